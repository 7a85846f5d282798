"""Monitoring (Simmons 1985): flag a series while its recent error is above the user's tolerance."""

from typing import Self

from pydantic import Field, model_validator

from aftercast.section import Section

#: A series is judged from this many observations on. Before that, one error is most of the mean.
SETTLED = 10
#: A flagged series is cleared at this share of its limit, so one that hovers at the limit does not flap.
RECOVERY = 0.9


class Tolerance(Section):
    """A limit on one of the output's recent errors."""

    mae: float | None = Field(None, gt=0)
    rmse: float | None = Field(None, gt=0)
    mase: float | None = Field(None, gt=0)

    @model_validator(mode="before")
    @classmethod
    def _is_a_table(cls, given: object) -> object:
        if not isinstance(given, dict | cls):
            raise ValueError("expected a table such as { mae = 5 }, { rmse = 8 } or { mase = 1.2 }")
        return given

    @model_validator(mode="after")
    def _one_limit(self) -> Self:
        if len(self.model_dump(exclude_none=True)) != 1:
            raise ValueError("give exactly one of mae, rmse and mase")
        return self

    @property
    def bound(self) -> tuple[str, float]:
        """The measure's name, and its limit."""
        return next(iter(self.model_dump(exclude_none=True).items()))


def is_over(was_over: bool, recent: float, limit: float) -> bool:
    """An unknown error changes nothing."""
    return not recent <= RECOVERY * limit if was_over else recent > limit
