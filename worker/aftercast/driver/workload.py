"""What a batch's kept outlooks and limit checks are likely to cost, so that it can be cut into short commits.

Costs are in steps of an outlook. They are estimates, and decide only where a commit ends.
"""

from collections.abc import Iterator
from itertools import islice
from math import floor, inf, isnan

from aftercast.compiled.kernel import as_python
from aftercast.engine.clock import clock
from aftercast.engine.clock.calendar import DAY
from aftercast.engine.core import Engine
from aftercast.engine.intake.open_buckets import ADDITIVE
from aftercast.engine.profile import Profile
from aftercast.engine.sections.kept_outlook import MAX_STEPS, KeptOutlook
from aftercast.engine.sections.limit import FEWEST, MOST_SPANS
from aftercast.engine.state.header import CLOCK, COUNT, HELD, TICK, TS
from aftercast.engine.state.series_table import stagger_of
from aftercast.engine.step.order import NEAR_STEPS
from aftercast.engine.step.refresh import checks_between, starts_period, steps_in
from aftercast.entries.batch import Batch
from aftercast.entries.duration import Step

#: Starting an outlook costs this many steps, and one more for so many cells of the series, which are copied.
STARTING_STEPS, CELLS_PER_STEP = 100, 200

_checks_between = as_python(checks_between)
_starts_period = as_python(starts_period)
_steps_in = as_python(steps_in)


def costs(engine: Engine, batch: Batch, start: int) -> Iterator[tuple[int, float]]:
    """The rows from `start` on that would cost something if they were learned now, and what each would."""
    followed: dict[str, _Series | None] = {}
    rows = zip(batch.series, batch.ts.tolist(), batch.arrival.tolist(), strict=True)
    for row, (name, ts, arrival) in enumerate(islice(rows, start, None), start):
        if name not in followed:
            profile = engine.profile_of(name)
            costly = profile and (profile.outlook or profile.limit)
            followed[name] = _Series(engine, name, profile) if profile and costly else None
        if (series := followed[name]) and (cost := series.take(ts, 1000 * arrival)):
            yield row, cost


class _Series:
    """Follows a series' clock through its entries' times alone."""

    def __init__(self, engine: Engine, name: str, profile: Profile) -> None:
        self._profile, self._stagger = profile, stagger_of(name)
        self._count = self._tick = self._time = 0.0
        self._step = Step.parse(profile.step).microseconds
        self._settled, self._holds, self._start = bool(self._step), False, float(STARTING_STEPS)
        #: What its kept outlook has been counted for. A commit computes only the last refresh.
        self._counted = 0.0
        #: The count, tick and time before its latest gap. An entry that falls into it may withdraw the other.
        self._before_gap = (0.0, 0.0, inf)
        if name in engine:
            block = engine.state_of(name)[0]
            head = block[: HELD + 1].tolist()
            self._count, self._tick, self._time = head[COUNT], head[TICK], 1000 * head[TS]
            self._step = self._step or head[CLOCK + clock.STEP]
            self._settled = self._settled or bool(head[CLOCK + clock.SETTLED])
            self._holds = bool(head[HELD])
            self._start += len(block) / CELLS_PER_STEP

    def take(self, ts: float, arrival: float) -> float:
        """The cost of the series' next entry. Times are in microseconds."""
        if self._before_gap[2] < ts < self._time:
            (self._count, self._tick, self._time), self._holds = self._before_gap, True
            self._before_gap = (0.0, 0.0, inf)
        tick, time, profile, cost = self._tick, self._time, self._profile, 0.0
        if not self._advance(ts, arrival):
            return 0.0
        # If a held entry is withdrawn, everything is due.
        held, self._holds = self._holds, False
        if profile.outlook:
            observations, every = profile.outlook.period
            length = DAY if every.months else every.microseconds
            if held or _starts_period(self._count, time, self._time, observations, length):
                steps = self._steps(profile.outlook)
                more = max(self._start + steps * (steps <= MAX_STEPS) - self._counted, 0.0)
                cost, self._counted = cost + more, self._counted + more
        if profile.limit and self._count >= FEWEST:
            steps = min(self._steps(profile.limit.outlook), MAX_STEPS + MOST_SPANS)
            checks = _checks_between(tick, self._tick, steps, self._step, self._stagger) if steps else 0.0
            if checks > 1 and profile.bucket not in ADDITIVE:  # A gap is not filled, so it has one check.
                waiting = 1e6 * profile.grace / self._step
                checks = min(checks, 1 + _checks_between(0.0, waiting, steps, self._step, self._stagger))
            cost += (checks + held) * (self._start + steps)
        return cost

    def _advance(self, ts: float, arrival: float) -> bool:
        """Move on to the latest observation that the entry gives. False if it gives none."""
        profile = self._profile
        timed = bool(profile.bucket) or not isnan(ts)
        time, ticks = arrival if isnan(ts) else ts, 1
        if timed:
            time -= 1e6 * profile.grace + self._step * bool(profile.bucket)
        if timed and self._count and not isnan(gap := time - self._time):
            if gap <= 0:
                return False
            self._step = self._step if self._settled else min(self._step or inf, gap)
            ticks = floor(gap / self._step + 0.5)
            if ticks >= NEAR_STEPS:
                self._before_gap = (self._count, self._tick, self._time)
            if profile.bucket or profile.grace:
                if not ticks:
                    return False
                self._count += ticks - 1
                time = self._time + ticks * self._step
        self._count, self._tick, self._time = self._count + 1, self._tick + ticks, time
        return True

    def _steps(self, outlook: KeptOutlook) -> float:
        return _steps_in(*outlook.distance, self._step)
