"""A layout: where everything sits in the blocks of the series that share a profile and a season.

It has two other forms. `cells` is the constant table that kernels read, and `stored` goes into snapshots.
"""

from collections.abc import Callable, Iterator, Sequence
from math import inf, nan
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from aftercast.compiled import checked, running, spec
from aftercast.compiled.arrays import Floats
from aftercast.compiled.bounds import Limit, read_only
from aftercast.compiled.checked import address_of
from aftercast.compiled.kernel import Kernel
from aftercast.engine.clock import closing
from aftercast.engine.clock.holidays import holiday_table
from aftercast.engine.clock.zone import zone_table
from aftercast.engine.profile import Profile
from aftercast.engine.state import cells, counter, interval, special_days, wild
from aftercast.engine.state.anomalies import cells as detector
from aftercast.engine.state.anomalies import episode, warning
from aftercast.engine.state.anomalies.detect import detect
from aftercast.engine.state.envelope import confine_kernel
from aftercast.engine.state.gathering.gatherer import Gatherer
from aftercast.engine.state.gathering.open_buckets import OpenBuckets, buckets_part
from aftercast.engine.state.gathering.waiting import WaitingEntries, waiting_part
from aftercast.engine.state.history import history_size
from aftercast.engine.state.sampling import sampling
from aftercast.engine.state.stored_layout import (
    ANNOUNCED_PART,
    FITS_PART,
    FLAG_PART,
    HEADER_PART,
    HISTORY_PART,
    HOLIDAY_PART,
    PENDING_PART,
    Part,
    StoredLayout,
)
from aftercast.entries.duration import Step
from aftercast.models.base import FitSchedule, Node, Shape
from aftercast.rules.base import Member, RuleNode
from aftercast.rules.bias import with_bias_correction


class TopNode(NamedTuple):
    """A node that is under no transform, with the offsets of its spec and of each state in its `walk`."""

    node: Node
    spec: int
    states: tuple[int, ...]


class _Calls(NamedTuple):
    """The two kernels that the spec at `start` points to."""

    start: int
    owner: str
    kernels: tuple[Kernel, Kernel]
    #: The cells that each may use, given the steps that are forecast.
    limits: Callable[[int], Sequence[dict[str, Limit]]]


class _Scratch(NamedTuple):
    """Working memory, which keeps nothing between calls."""

    size: int
    per_step: int
    #: The layout's cells that hold its address.
    users: list[int]


def part_name(node: Node) -> str:
    return f"model {node.name}" + (f" /{node.period}" if node.period > 1 else "")


class Layout:
    """Making one is cheap and compiles nothing. Call `link` before any kernel uses it."""

    def __init__(
        self,
        profile: Profile,
        season: int,
        number: int,
        first_name: int,
        sources: Sequence[str],
        keep_all: bool = False,
    ) -> None:
        """`keep_all` keeps every forecast until its value comes, to be traced. It changes no output."""
        assert profile.horizon is not None and profile.level is not None  # noqa: PT018
        self.profile, self.season, self.horizon, self.number = profile, season, profile.horizon, number
        bank = profile.bank(Shape(season, self.horizon))
        self.leaves = [leaf for node in bank for leaf in node.leaves()]
        self.names = tuple(leaf.name for leaf in self.leaves)
        self.rule_names = tuple(profile.rule_names)
        self.pending_cells = cells.MEANS + 2 * len(self.names) + len(self.rule_names) * (len(self.names) + 1)
        self._parts: list[Part] = []
        self._size = 0
        self._cells: list[float] = [0.0] * cells.LAYOUT_CELLS
        self._scratches: dict[str, _Scratch] = {}
        self._calls: list[_Calls] = []
        self._states: dict[str, int] = {}
        self._specs: dict[str, int] = {}

        # Cells that every observation touches come first, and the history last.
        self._add_part(Part(HEADER_PART, cells.HEADER))
        self._add_part(Part(episode.PART, episode.CELLS))
        self.errors_at = self._size
        for name in (
            *(f"rule {name}" for name in self.rule_names),
            *(f"model {name}" for name in self.names),
        ):
            self._add_part(Part(f"errors of {name}", running.CELLS))
        self.wild_at = self._add_part(Part(wild.PART, wild.CELLS)) if any(n.screened for n in bank) else 0
        self.counter_at = self._add_part(Part(counter.PART, counter.CELLS)) if profile.counter else 0
        self._add_detector()
        self.tops = self._add_bank(bank)
        self._confines = self.horizon > 1 and any(node.confined for node in bank)
        self.pending_at = self._add_distances(keep_all)
        self.schedules = {
            schedule: self._add_part(
                Part(f"{FITS_PART} {tuple(schedule)}", cells.FIT_VALUES + schedule.window)
            )
            for schedule in dict.fromkeys(node.schedule for node in bank)
            if schedule
        }
        #: The tolerance's measure and limit, and the cell that is 1 while the series is over it.
        self.tolerance = profile.tolerance.bound if profile.tolerance else None
        self.flag_at = self._add_part(Part(FLAG_PART, 1)) if self.tolerance else None
        announces = "anomaly" in profile.alerts
        self.announced_at = self._add_part(Part(ANNOUNCED_PART, episode.FLAG_CELLS)) if announces else 0
        self.warning_at = self._add_part(Part(warning.PART, warning.CELLS)) if profile.limit else 0
        self.gatherer, self.gatherer_part = self._add_gatherer()
        self._add_calendar()
        holidays = self._add_holidays()
        self._add_history(bank)
        self._fill_cells(profile.level, first_name, sources)
        self.stored = StoredLayout(season, self.names, tuple(self._parts), holidays)

    @property
    def kernels(self) -> list[Kernel]:
        own = [kernel for calls in self._calls for kernel in calls.kernels]
        return [*own, *([confine_kernel] if self._confines else []), detect]

    def link(self) -> None:
        """Load the kernels, and make `cells`."""
        self.cells = np.array(self._cells, dtype=np.float64)
        self._link(self.cells, self.horizon)
        self.cells[cells.DETECT] = detect.link("the anomaly detector", {})
        if self._confines:
            self.cells[cells.CONFINE] = confine_kernel.link("the envelope", {})
        if self.profile.holidays:
            self.cells[cells.HOLIDAYS] = address_of(holiday_table(self.profile.holidays).days)
        self.cells, self._buffers = self.private_cells(self.horizon)
        self.address = address_of(self.cells)

    def private_cells(self, steps: int) -> tuple[Floats, list[Floats]]:
        """A copy of `cells` whose models forecast `steps`, and its own working memory, to be kept alive."""
        table, buffers = self.cells.copy(), []
        for start in self._specs.values():
            table[start + spec.HORIZON] = steps
        for size, per_step, users in self._scratches.values():
            buffers.append(np.zeros(size + per_step * steps))
            address = address_of(buffers[-1])
            for cell in users:
                table[cell] = address
        if checked.active:  # There a kernel's address carries its limits, which depend on the steps.
            self._link(table, steps)
        return table, buffers

    def fitted_on(self, schedule: FitSchedule) -> list[TopNode]:
        return [top for top in self.tops if top.node.schedule == schedule]

    def _link(self, table: Floats, steps: int) -> None:
        for start, owner, kernels, limits in self._calls:
            own = {"spec": read_only(int(table[start + spec.SPAN]))}
            for cell, kernel, limit in zip((spec.UPDATE, spec.FORECAST), kernels, limits(steps), strict=True):
                table[start + cell] = kernel.link(owner, limit | own)

    def _add_part(self, part: Part) -> int:
        self._parts.append(part)
        self._size += part.size(len(self.names))
        return self._size - part.size(len(self.names))

    def _add_table(self, values: Sequence[float]) -> int:
        self._cells += values
        return len(self._cells) - len(values)

    def _add_scratch(self, name: str, cell: int, size: int, per_step: int = 0) -> None:
        """Have `cell` point to the working memory of this name."""
        if size or per_step:
            self._scratches.setdefault(name, _Scratch(size, per_step, [])).users.append(cell)

    def _add_spec(self, fields: dict[int, float], params: Sequence[float]) -> int:
        length = spec.PARAMS + len(params)
        fields = {spec.SEASON: self.season, spec.LENGTH: length, spec.SPAN: length, **fields}
        return self._add_table([*(fields.get(field, 0.0) for field in range(spec.PARAMS)), *params])

    def _close(self, start: int) -> int:
        """Make the spec at `start` span all that was added after it."""
        self._cells[start + spec.SPAN] = len(self._cells) - start
        return start

    def _add_bank(self, bank: tuple[Node, ...]) -> list[TopNode]:
        root = self._cells[cells.BANK_FROM] = self._specs[""] = self._add_spec({}, ())
        specs = [self._add_node(node) for node in bank]
        self._close(root)
        return [
            TopNode(node, start, tuple(self._states[inner.name] for inner in node.walk()))
            for node, start in zip(bank, specs, strict=True)
        ]

    def _add_node(self, node: Node) -> int:
        self._states[node.name] = self._add_part(Part(part_name(node), node.size))
        fields: dict[int, float] = {
            spec.STATE: self._states[node.name],
            spec.SIZE: node.size,
            spec.KEPT: node.fitted,
            spec.WIDTH: len(node.leaves()),
        }
        start = self._specs[node.name] = self._add_spec(fields, node.params)
        self._add_scratch(f"model {node.name}", start + spec.SCRATCH, node.scratch, node.scratch_per_step)
        self._calls.append(_Calls(start, f"model {node.name}", (node.update, node.forecast), node.limits))
        for child in node.children:
            self._add_node(child)
        return self._close(start)

    def _add_distances(self, keep_all: bool) -> int:
        members = tuple(Member(leaf.name, leaf.prior, self._states[leaf.name]) for leaf in self.leaves)
        rules = {
            rule.label: with_bias_correction(rule, members)
            for rule in (self.profile.rule, *self.profile.shadow)
        }
        distances: list[float] = []
        for ahead in range(1, self.horizon + 1):
            kept = sampling(ahead, keep_all)
            part = f"{PENDING_PART} {ahead}" + (f" by {kept.spacing}" if kept.spacing > 1 else "")
            pending = self._add_part(Part(part, kept.slots * self.pending_cells))
            calibration = self._add_part(Part(f"interval {ahead} at {self.profile.level}", interval.CELLS))
            specs = [
                self._add_rule(name, f"rule {name} {ahead}", rule, ahead) for name, rule in rules.items()
            ]
            distances += [pending, calibration, specs[0], *kept]
        self._cells[cells.DISTANCES_FROM], self._cells[cells.DISTANCES_END] = (
            self._add_table(distances),
            self._size,
        )
        return int(distances[cells.PENDING_AT])

    def _add_rule(self, name: str, part_name: str, rule: RuleNode, ahead: int) -> int:
        part = Part(part_name, rule.shared, rule.columns, rule.matrices)
        fields: dict[int, float] = {
            spec.STATE: self._add_part(part),
            spec.SIZE: part.size(len(self.names)),
            spec.KEPT: rule.shared,
            spec.WIDTH: len(self.names),
            spec.HORIZON: ahead,
        }
        start = self._add_spec(fields, rule.params)
        owner, limits = f"rule {name}", rule.limits(len(self.names))
        self._add_scratch(f"{owner} wrapper" if rule.inner else owner, start + spec.SCRATCH, rule.scratch)
        self._calls.append(_Calls(start, owner, (rule.update, rule.combine), lambda _: limits))
        if rule.inner:
            self._add_rule(name, f"{part_name} inner", rule.inner, ahead)
        return self._close(start)

    def _add_gatherer(self) -> tuple[Gatherer | None, str]:
        """What keeps the entries that wait, and the name of its part."""
        aggregate, step, grace = self.profile.bucket, Step.parse(self.profile.step), self.profile.grace
        if aggregate:
            part = buckets_part(aggregate, step, grace, self.profile.timezone)
            return OpenBuckets(aggregate, step, grace, self.profile.timezone, self._add_part(part)), part.name
        if grace:
            part = waiting_part(grace, step, [leaf.source for leaf in self.leaves if leaf.source])
            return WaitingEntries(part, self._add_part(part), grace), part.name
        return None, ""

    def _add_detector(self) -> None:
        if sensitivity := self.profile.sensitivity:
            self._cells[cells.DETECTOR_AT] = self._add_part(Part(detector.PART, detector.CELLS))
            self._cells[cells.FLAG_RATIO] = episode.ratio_at(1 - sensitivity)
            self._cells[cells.DIRECTION] = {"up": 1, "both": 0, "down": -1}[self.profile.direction]
            self._add_scratch("signals", cells.SIGNALS_ROOM, detector.WORKING_CELLS)

    def _periods(self) -> Iterator[float]:
        """The cells that `step/refresh.py` describes."""
        outlook, limit = self.profile.outlook, self.profile.limit
        observations, period = outlook.period if outlook else (0, Step())
        yield from (observations, *period, self.warning_at)
        if limit:
            side, bound = limit.bound
            yield from (*limit.outlook.distance, 1 if side == "above" else -1, bound)

    def _add_calendar(self) -> None:
        """The time zone, the closing times and the special days."""
        profile, table = self.profile, self._cells
        table[cells.ZONED], table[cells.ZONE_FROM] = (
            bool(profile.timezone),
            self._add_table(zone_table(profile.timezone)),
        )
        table[cells.CLOSING_AT] = self._add_part(Part(closing.PART, closing.part_cells(self.season)))
        table[cells.CLOSING_SET] = closing.set_cells(self.season)
        table[cells.MONTH_DAYS] = bool(self.wild_at) and self.season == 7
        if table[cells.MONTH_DAYS] or profile.holidays:
            table[cells.SPECIAL_AT] = self._add_part(Part(special_days.PART, special_days.CELLS))

    def _add_holidays(self) -> tuple[tuple[str, tuple[int, ...]], ...]:
        """A part for each holiday. Returns `StoredLayout.holidays`."""
        self._cells[cells.HOLIDAYS_AT] = self._size
        if not self.profile.holidays:
            return ()
        table = holiday_table(self.profile.holidays)
        names = [HOLIDAY_PART + name for name in table.names]
        for name in names:
            self._add_part(Part(name, special_days.HOLIDAY_CELLS))
        return tuple(zip(names, table.samples, strict=True))

    def _add_history(self, bank: tuple[Node, ...]) -> None:
        needs = [node.history for top in bank for node in top.walk()]
        needs += [schedule.window + schedule.refit_delay for schedule in self.schedules]
        #: The latest values that the models read, and enough for new ones to start from.
        self.models_history = max(16, *needs)
        size = history_size(self.season)
        capacity = max(size.values, *needs)
        #: The part that holds the history's span means.
        self.spans = Part(f"means of {size.span} steps", size.spans)
        self._cells[cells.SPANS_AT] = self._add_part(self.spans)
        self._cells[cells.SPANS], self._cells[cells.SPAN_STEPS] = size.spans, size.span
        history = self._add_part(Part(HISTORY_PART, capacity))
        for start in self._specs.values():
            self._add_scratch("prefetch", start + spec.PREFETCH, 1)
            self._cells[start + spec.HISTORY], self._cells[start + spec.CAPACITY] = history, capacity

    def _anchors(self) -> Iterator[int]:
        """The cells of each anchor that `wild.py` describes."""
        for top in self.tops:
            for node, state in zip(top.node.walk(), top.states, strict=True):
                # Under a listed model's transform, such as a logarithm, a level is in other units.
                for level in node.levels if top.node.screened or not top.node.children else ():
                    yield from (state + level, top.spec if top.node.multiplicative else 0)

    def _fill_cells(self, level: float, first_name: int, sources: Sequence[str]) -> None:
        step = Step.parse(self.profile.step)
        offered = {leaf.source: self._states[leaf.name] for leaf in self.leaves if leaf.source}
        leaves = [self._specs[leaf.name] * (-1 if leaf.source else 1) for leaf in self.leaves]
        confined = [top.node.confined for top in self.tops for _ in top.node.leaves()]
        starts = [rule.start for rule in (self.profile.rule, *self.profile.shadow)]
        self._add_scratch("output", cells.MODEL_OUTPUT, 0, 2 * len(self.names))
        self._add_scratch("spare", cells.SPARE, self.pending_cells)
        self._add_scratch("path", cells.PATH, cells.PATH_CELLS * self.horizon)
        self._add_scratch("uncounted", cells.UNCOUNTED, cells.TOTAL_CELLS)
        self._add_scratch("opening", cells.OPENING, self._size)
        if not self.gatherer:
            self._add_scratch("trial", cells.TRIAL, self._size)
        for cell, value in {
            cells.NUMBER: self.number,
            cells.MODELS: len(self.names),
            cells.RULES: len(self.rule_names),
            cells.DISTANCES: self.horizon,
            cells.PENDING_CELLS: self.pending_cells,
            cells.FIXED_STEP: step.microseconds,
            cells.FIXED_MONTHS: step.months,
            cells.AUTO_SEASON: self.profile.season == "auto",
            cells.HAS_FITS: bool(self.schedules),
            cells.LEVEL: level,
            cells.Z: NormalDist().inv_cdf(0.5 + level / 2),
            cells.FIRST_NAME: first_name,
            cells.ERRORS_AT: self.errors_at,
            cells.LEAVES_FROM: self._add_table(leaves),
            cells.CONFINED_FROM: self._add_table(confined) if any(confined) else 0,
            cells.SOURCES_FROM: self._add_table([offered.get(source, 0) for source in sources]),
            cells.STARTS_FROM: self._add_table(starts),
            cells.FLOOR: nan if self.profile.floor is None else self.profile.floor,
            cells.CEILING: inf if self.profile.ceiling is None else self.profile.ceiling,
            cells.COUNTER_AT: self.counter_at,
            cells.WILD_AT: self.wild_at,
            cells.ANCHORS_FROM: self._add_table([*self._anchors(), 0.0]),
            cells.MULTIPLYING_FROM: self._add_table(
                [*(t.spec for t in self.tops if t.node.multiplicative), 0]
            ),
            cells.BLOCK_CELLS: self._size,
            cells.PERIODS_FROM: self._add_table(list(self._periods())),
        }.items():
            self._cells[cell] = value
