"""A layout as snapshots store it: the names and sizes of a block's parts. The names never change."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

HISTORY_PART = "history"
#: The prefix of the rings of values and regressors as they were given, which a series with regressors keeps.
GIVEN_PART = "history of "
GIVEN_VALUES = GIVEN_PART + "value"
#: A plan's times, and the prefix of its columns.
PLAN_PART, PLAN_COLUMN = "plan", "plan of "
SPANS_PART = "means of {} steps"
HEADER_PART = "header"
#: The prefix of the parts that hold pending forecasts.
PENDING_PART = "panels"
#: The prefix of the parts that each hold one holiday's effects.
HOLIDAY_PART = "holiday "


class Part(NamedTuple):
    """`cells`, then `columns` of one cell a model, then `matrices` of one cell a pair of models."""

    name: str
    cells: int
    columns: int = 0
    matrices: int = 0

    def size(self, models: int) -> int:
        return self.cells + self.columns * models + self.matrices * models * models


@dataclass(frozen=True)
class StoredLayout:
    """All that is needed to make sense of a block."""

    season: int
    models: tuple[str, ...]
    parts: tuple[Part, ...]
    #: Each holiday's part, and a sample of its days. They tell which it is if the library renames it.
    holidays: tuple[tuple[str, tuple[int, ...]], ...] = ()
    #: In a young series' block, the last tick that it has cells for.
    room: int = 0
    #: How many cells a part lacks at its end, in a young series or a short plan.
    omitted: tuple[tuple[str, int], ...] = ()

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Kept, because a recovery looks the layout up for every series."""
        return hash((self.season, self.models, self.parts))

    @cached_property
    def _spans(self) -> dict[str, slice]:
        ends = accumulate((part.size(len(self.models)) for part in self.parts), initial=0)
        return {part.name: slice(*span) for part, span in zip(self.parts, pairwise(ends), strict=True)}

    @cached_property
    def offsets(self) -> dict[str, int]:
        return {name: span.start for name, span in self._spans.items()}

    @cached_property
    def whole_parts(self) -> dict[Part, Part]:
        """Each part, by the shape that it has in a whole block."""
        omitted = dict(self.omitted)
        return {part._replace(cells=part.cells + omitted.get(part.name, 0)): part for part in self.parts}

    @cached_property
    def size(self) -> int:
        return sum(part.size(len(self.models)) for part in self.parts)

    @cached_property
    def history(self) -> slice:
        return self.span(HISTORY_PART)

    @cached_property
    def rings(self) -> list[str]:
        """The parts that have a cell for each of the latest ticks."""
        return [name for name in self.offsets if name == HISTORY_PART or name.startswith(GIVEN_PART)]

    @cached_property
    def means(self) -> tuple[slice, int]:
        """Where the means of spans lie, and the steps in a span. The first release kept none."""
        found = (re.fullmatch(SPANS_PART.format("([1-9][0-9]{0,5})"), name) for name in self.offsets)
        return next(((self.span(match[0]), int(match[1])) for match in found if match), (slice(0, 0), 1))

    def cells(self, name: str) -> int:
        """The size of a part, or 0 if there is none of that name."""
        span = self._spans.get(name, slice(0, 0))
        return int(span.stop - span.start)

    def span(self, name: str) -> slice:
        """Where a part lies in the block."""
        return self._spans[name]
