"""A copy of one series' state, which can be read at leisure and on any thread while the engine goes on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.compiled.counts import whole
from aftercast.compiled.kernel import as_python
from aftercast.engine.clock import clock
from aftercast.engine.clock.calendar import add_months_each
from aftercast.engine.describe import describe
from aftercast.engine.state import wild
from aftercast.engine.state.cells import CLOCK, COUNT, LOWER, MEANS, SPAN_STEPS, TARGET_TS, TICK, TS, UPPER
from aftercast.engine.state.layout import Layout
from aftercast.engine.state.limits import limits_of
from aftercast.engine.state.stored_layout import recent_values
from aftercast.engine.views import SeriesView
from aftercast.entries.duration import Step


@dataclass(frozen=True)
class SeriesCopy:
    series: str
    block: Floats
    layout: Layout

    @cached_property
    def view(self) -> SeriesView:
        return describe(self.series, self.block, self.layout)

    @property
    def published(self) -> tuple[float, float, float]:
        """The next step's forecast, lower bound and upper bound. Much quicker than `view`."""
        pending = self.block[self.layout.pending_at :]
        return (
            float(pending[MEANS + 2 * len(self.layout.names)]),
            float(pending[LOWER]),
            float(pending[UPPER]),
        )

    @property
    def limits(self) -> tuple[float, float]:
        """The floor and the ceiling."""
        return as_python(limits_of)(self.block, self.layout.cells)

    @property
    def count(self) -> int:
        """The observations learned."""
        return int(self.block[COUNT])

    @property
    def step(self) -> Step:
        return Step(float(self.block[CLOCK + clock.STEP]), int(self.block[CLOCK + clock.MONTHS]))

    def exact_values(self) -> Floats:
        """The latest steps' values as they came, NaN where one was missing."""
        return self._recent(wild.LISTED)[0]

    def history(self) -> tuple[Floats, int]:
        """One value for each step up to the latest, NaN where it was missing, and how many are exact.

        Before those, each step has the mean of its span. A run of wild values that has ended is missing.
        """
        block, layout, tick = self.block, self.layout, int(self.block[TICK])
        exact, first = self._recent(as_python(whole)(block[layout.wild_at + wild.RUN], wild.LISTED))
        means, steps = block[layout.stored.span(layout.spans.name)], int(layout.cells[SPAN_STEPS])
        oldest = max(tick // steps - len(means), 0)
        spans = np.arange(oldest, -((1 - first) // steps))
        older = np.repeat(means[spans % len(means)], steps)[: max(first - 1 - oldest * steps, 0)]
        return np.concatenate([older, exact]), len(exact)

    def times(self, first: int, last: int) -> Floats:
        """The epoch milliseconds of the steps from `first` to `last`, where the latest value's is step 0.

        Step 1's is the published `target_ts`. They are NaN while the series' step or time is unknown.
        """
        steps, step = np.arange(first, last + 1), self.step
        latest, target = self.block[[TS, TARGET_TS]] if self.count else (np.nan, np.nan)
        if np.isnan(target):
            return np.where(steps == 0, latest, np.nan)
        if step.months:
            day = int(np.clip(self.block[CLOCK + clock.MONTH_DAY], 1, 31))
            times = add_months_each(1000 * target, (steps - 1) * step.months, day) // 1000
        else:
            times = target + (steps - 1) * step.microseconds // 1000
        return np.where(steps == 0, latest, np.where(steps == 1, target, times))

    def _recent(self, wild_values: int) -> tuple[Floats, int]:
        """The history's values, with the latest few wild ones put back, and the tick of the first."""
        values, first = recent_values(self.block, self.layout.stored, int(self.block[TICK]))
        if self.layout.wild_at:
            listed = self.block[self.layout.wild_at + wild.LIST :][: 2 * wild.LISTED].reshape(-1, 2)
            for tick, value in sorted(listed.tolist())[wild.LISTED - wild_values :]:
                if first <= tick < first + len(values) and np.isnan(values[int(tick) - first]):
                    values[int(tick) - first] = value
        return values, first
