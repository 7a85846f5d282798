"""A profile's `limit`: a value that a series should not reach, and how far ahead to look for that."""

from functools import cached_property
from typing import Any, Self

from pydantic import field_validator, model_validator

from aftercast.engine.sections.kept_outlook import KeptOutlook, length_of
from aftercast.section import InlineTable

#: With fewer observations, a trend cannot be told from noise, so only the value itself can start a warning.
FEWEST = 20
#: Further than an outlook goes, at most this many spans of steps are checked. They thin out with distance.
MOST_SPANS = 1000


class WatchedLimit(InlineTable):
    """A warning is raised while the series is at the limit, or expected to reach it within this distance."""

    example = '{ above = 90, within = "24h" }'

    above: float | None = None
    below: float | None = None
    within: int | str
    """A number of steps, or a duration such as "24h"."""

    @field_validator("within", mode="before")
    @classmethod
    def _is_a_length(cls, given: Any) -> Any:
        length_of(given)
        return given

    @model_validator(mode="after")
    def _one_side(self) -> Self:
        if (self.above is None) == (self.below is None):
            raise ValueError("give exactly one of above and below")
        return self

    @cached_property
    def bound(self) -> tuple[str, float]:
        """The side, "above" or "below", and the value."""
        return next(iter(self.model_dump(exclude_none=True, exclude={"within"}).items()))

    @property
    def sign(self) -> int:
        """1 for above, and −1 for below."""
        return 1 if self.below is None else -1

    def is_reached(self, values: Any) -> Any:
        """Whether a number, or each of an array, is at or past the limit."""
        side, limit = self.bound
        return values >= limit if side == "above" else values <= limit

    @cached_property
    def outlook(self) -> KeptOutlook:
        """The outlook that is checked."""
        return KeptOutlook(ahead=self.within)
