"""A copy of one series' state, which can be read at leisure and on any thread while the engine goes on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.compiled.kernel import as_python
from aftercast.engine.clock import clock, closing
from aftercast.engine.clock.calendar import DAY, add_months_each
from aftercast.engine.clock.zone import offsets_at
from aftercast.engine.describe import describe
from aftercast.engine.effects.special_days import SPECIAL_AT, effects_kernel
from aftercast.engine.parts import interval, plan, screen
from aftercast.engine.parts.distances import DISTANCES_FROM, INTERVAL_AT, LOWER, MEANS, NEXT_PENDING, UPPER
from aftercast.engine.parts.floor_ceiling import limits_of
from aftercast.engine.state.header import CLOCK, COUNT, ERROR, TICK, VALUE
from aftercast.engine.state.layout import Layout
from aftercast.engine.state.record import (
    Record,
    StepStatus,
    are_ignored,
    given_values,
    latest_cell,
    read_record,
    with_ignored,
)
from aftercast.engine.step.schedule import latest_time, schedule_kernel
from aftercast.engine.views import SeriesView
from aftercast.entries.duration import HALF_MONTH, Step

#: A value below this share of its forecast may cover only a part of its step.
PARTIAL = 0.6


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
        pending = self.block[self.layout.at(NEXT_PENDING) :]
        return pending.item(MEANS + 2 * len(self.layout.names)), pending.item(LOWER), pending.item(UPPER)

    @property
    def limits(self) -> tuple[float, float]:
        """The floor and the ceiling."""
        return as_python(limits_of)(self.block, self.layout.cells)

    @property
    def count(self) -> int:
        """Its observations, ignored ones included."""
        return int(self.block[COUNT])

    @property
    def step(self) -> Step:
        return Step(float(self.block[CLOCK + clock.STEP]), int(self.block[CLOCK + clock.MONTHS]))

    @property
    def dated(self) -> bool:
        """Whether its steps are days or longer, so that a date names each."""
        return self.step.microseconds >= DAY

    @property
    def odd_value(self) -> tuple[float, float] | None:
        """The latest value and its forecast, if it alone is wild or its step may not be over."""
        value, error, cells = self.block.item(VALUE), self.block.item(ERROR), self.layout.cells
        run = self.block.item(self.layout.at(screen.PART) + screen.RUN)
        spread = self.block[int(cells[int(cells[DISTANCES_FROM]) + INTERVAL_AT]) :]
        far_below = (
            -error > screen.TEMPERED * spread[interval.USUAL] and spread[interval.COUNT] > screen.WARM_UP
        )
        partial = far_below and not run and 0 <= value < PARTIAL * (value - error)
        return (value, value - error) if (run == 1 or partial) and not self.latest_is_ignored else None

    @property
    def latest_is_ignored(self) -> bool:
        return bool(are_ignored(latest_cell(self.block, self.layout.stored))[0])

    def record(self, *, older: bool = False) -> Record:
        """The latest steps' baselines. With `older`, also those of which only their span's mean is left."""
        record = read_record(self.block, self.layout.stored, older=older)
        record.status[self.closed(np.arange(1 - len(record.values), 1))] = StepStatus.CLOSED
        return record

    def values(self, *, ignored_too: bool = False) -> Floats:
        """The latest steps' values as they came, and NaN where none did or it is ignored."""
        cells = given_values(self.block, self.layout.stored)
        return with_ignored(cells) if ignored_too else cells

    def planned(self, times: Floats) -> dict[str, Floats]:
        """For each field that the profile uses, its cells in the plan at each of these times, or NaN."""
        rows = np.empty(len(times))
        plan.rows_kernel.call(self.block, self.layout.cells, times, len(times), rows)
        columns = plan.read_columns(self.block, self.layout)[1].items()
        return {
            name: np.pad(cells, ((0, 1), (0, 0)), constant_values=np.nan)[rows.astype(int)]
            for name, cells in columns
        }

    def plan_ends(self, field: str) -> float:
        """The last time for which a field is planned."""
        times, columns = plan.read_columns(self.block, self.layout)
        return float(times[~np.isnan(columns[field][:, plan.LATEST])].max(initial=-np.inf))

    def past_times(self, count: int) -> Floats:
        """In microseconds, of the latest few ticks: the latest's own, and the others' on the series' grid.

        They are NaN while the series' step or time is unknown.
        """
        (latest, timed), step, time = as_python(latest_time)(self.block), self.step, self.block[CLOCK:]
        back, zone = np.arange(count - 1, -1, -1), self.layout.profile.timezone
        if not (step.microseconds and abs(latest) < 1e18):
            return np.where(back == 0, latest, np.nan)
        offset = offsets_at(zone, np.array([latest]))[0]
        day, other = np.clip(time[[clock.MONTH_DAY, clock.OTHER_DAY]], 1, 31).astype(int).tolist()
        if step.months:
            local = add_months_each(latest + offset, -step.months * back, day)
        elif step.microseconds == HALF_MONTH:
            months = (-(back // 2), -((back + (other > day)) // 2))
            days = [
                add_months_each(latest + offset, *pair) for pair in zip(months, (day, other), strict=True)
            ]
            local = np.where(back % 2, days[1], days[0])
        else:
            local = np.round((time[clock.GRID] if timed else latest) + offset - back * step.microseconds)
        return np.where(back == 0, latest, local - offsets_at(zone, local - offsets_at(zone, local)))

    def coming(self, count: int) -> tuple[Floats, NDArray[np.int64]]:
        """The next steps at which values are due: their times in microseconds, and their ticks ahead.

        The first is the published `target_ts`. Times are NaN while the series' step or time is unknown.
        """
        times, ticks = np.empty((2, count))
        schedule_kernel.call(self.block, self.layout.cells, count, times, ticks)
        return times, ticks.astype(np.int64)

    @property
    def closing_week(self) -> int:
        """The ticks in a week, if some of them are closing times. Otherwise 0."""
        state = self.block[self.layout.stored.span(closing.PART)]
        week = as_python(closing.week_of)(self.block[CLOCK:])
        return int(week) if state[closing.ANY_CLOSED] and week == state[closing.WEEK] else 0

    def closed(self, ticks_ahead: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Whether each of these ticks, counted from the latest, is a closing time of the week."""
        if not self.closing_week:
            return np.zeros(len(ticks_ahead), bool)
        state = self.block[self.layout.stored.span(closing.PART)]
        return closing.closed_slots(state, int(self.block[TICK]) + ticks_ahead)

    def effects(self, times: Floats, ticks_ahead: NDArray[np.int64]) -> Floats | None:
        """For each step, a row of `effects_kernel`. None if the series can have no special days."""
        if not (self.layout.cells[SPECIAL_AT] and as_python(latest_time)(self.block)[1]):
            return None
        rows, local = np.empty((len(times), 4)), times + offsets_at(self.layout.profile.timezone, times)
        cells, _scratch = self.layout.private_cells(1)
        effects_kernel.call(self.block, cells, local, ticks_ahead.astype(float), len(times), rows)
        return rows
