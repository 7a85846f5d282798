"""A layout: where everything sits in the blocks of the series that share a profile and a season."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from aftercast.compiled import record
from aftercast.compiled.kernel import Kernel
from aftercast.engine import buckets, cells
from aftercast.engine.duration import Step
from aftercast.engine.parts import HISTORY_PART, PANELS_PART, Manifest, Part
from aftercast.engine.profile import Profile
from aftercast.evaluation import interval, running
from aftercast.models.base import Node, Schedule, Shape
from aftercast.rules.base import Member, RuleNode

#: Enough for the seasonal models to catch up once the season has been inferred.
SHORTEST_HISTORY = 16
#: A schedule's state: these, then the values that the fit in progress was given.
NEXT_REQUEST, DUE, FIRST_TICK, VALUES_COUNT, VALUES = range(5)


class Placed(NamedTuple):
    """A top node of the bank, with where its record and each of its nodes' state begins."""

    node: Node
    record: int
    states: tuple[int, ...]


def part_name(node: Node) -> str:
    return f"model {node.name}" + (f" /{node.period}" if node.period > 1 else "")


class Layout:
    """Builds the manifest, for storage, and the plan, for the kernel."""

    def __init__(
        self, profile: Profile, season: int, number: int, first_name: int, sources: Sequence[str]
    ) -> None:
        assert profile.horizon is not None and profile.level is not None  # noqa: PT018
        self.profile, self.season, self.horizon, self.number = profile, season, profile.horizon, number
        bank = profile.bank(Shape(season, self.horizon))
        self.leaves = [leaf for node in bank for leaf in node.leaves()]
        self.names = tuple(leaf.name for leaf in self.leaves)
        self.rule_names = tuple(profile.rule_names)
        self.panel_cells = cells.MEANS + 2 * len(self.names) + len(self.rule_names) * (len(self.names) + 1)
        self._parts: list[Part] = []
        self._size = 0
        self._plan: list[float] = [0.0] * cells.PLAN_CELLS
        self._buffers: list[np.ndarray] = []
        self._kernels: list[tuple[int, Kernel]] = []
        self._states: dict[str, int] = {}
        self._records: dict[str, int] = {}

        # Cells that every observation touches come first, and the history last.
        self._add_part(Part("header", cells.HEADER))
        self.errors_at = self._size
        for name in (
            *(f"rule {name}" for name in self.rule_names),
            *(f"model {name}" for name in self.names),
        ):
            self._add_part(Part(f"errors of {name}", running.CELLS))
        self.tops = self._add_bank(bank)
        self.panels_at = self._add_lanes()
        self.schedules = {
            schedule: self._add_part(Part(f"fits {tuple(schedule)}", VALUES + schedule.window))
            for schedule in dict.fromkeys(node.schedule for node in bank)
            if schedule
        }
        #: The tolerance's measure and limit, and the cell that is 1 while the series is over it.
        self.bound = profile.tolerance.bound if profile.tolerance else None
        self.flag_at = self._add_part(Part("over tolerance", 1)) if self.bound else None
        self.buckets = self._add_buckets()
        self._add_history(bank)
        self._fill_plan(profile.level, first_name, sources)
        self.manifest = Manifest(season, self.names, tuple(self._parts))

    @property
    def kernels(self) -> list[Kernel]:
        return [kernel for _, kernel in self._kernels]

    def link(self) -> None:
        """Load the kernels, and make the plan."""
        for cell, kernel in self._kernels:
            self._plan[cell] = kernel.address
        self.plan = np.array(self._plan, dtype=np.float64)
        self.address: int = self.plan.ctypes.data

    def fitted_on(self, schedule: Schedule) -> list[Placed]:
        return [top for top in self.tops if top.node.schedule == schedule]

    def _add_part(self, part: Part) -> int:
        self._parts.append(part)
        self._size += part.size(len(self.names))
        return self._size - part.size(len(self.names))

    def _add_table(self, values: Sequence[float]) -> int:
        self._plan += values
        return len(self._plan) - len(values)

    def _scratch(self, size: int) -> int:
        self._buffers.append(np.zeros(size))
        return int(self._buffers[-1].ctypes.data)

    def _add_record(self, fields: dict[int, float], params: Sequence[float], *kernels: Kernel) -> int:
        length = record.PARAMS + len(params)
        fields = {record.SEASON: self.season, record.LENGTH: length, record.SPAN: length, **fields}
        start = self._add_table([*(fields.get(field, 0.0) for field in range(record.PARAMS)), *params])
        self._kernels += zip((start + record.UPDATE, start + record.FORECAST), kernels, strict=False)
        return start

    def _close(self, start: int) -> int:
        """Make the record at `start` span all that was added after it."""
        self._plan[start + record.SPAN] = len(self._plan) - start
        return start

    def _add_bank(self, bank: tuple[Node, ...]) -> list[Placed]:
        root = self._plan[cells.BANK_FROM] = self._records[""] = self._add_record({}, ())
        records = [self._add_node(node) for node in bank]
        self._close(root)
        return [
            Placed(node, start, tuple(self._states[inner.name] for inner in node.walk()))
            for node, start in zip(bank, records, strict=True)
        ]

    def _add_node(self, node: Node) -> int:
        self._states[node.name] = self._add_part(Part(part_name(node), node.size))
        fields: dict[int, float] = {
            record.STATE: self._states[node.name],
            record.SIZE: node.size,
            record.KEPT: node.fitted,
            record.WIDTH: len(node.leaves()),
            record.HORIZON: self.horizon,
            record.SCRATCH: self._scratch(node.scratch),
        }
        start = self._records[node.name] = self._add_record(fields, node.params, node.update, node.forecast)
        for child in node.children:
            self._add_node(child)
        return self._close(start)

    def _add_lanes(self) -> int:
        members = tuple(Member(leaf.name, leaf.prior, self._states[leaf.name]) for leaf in self.leaves)
        rules = {rule.label: rule.build(members) for rule in (self.profile.rule, *self.profile.shadow)}
        lanes: list[float] = []
        for ahead in range(1, self.horizon + 1):
            panels = self._add_part(Part(f"{PANELS_PART} {ahead}", ahead * self.panel_cells))
            calibration = self._add_part(Part(f"interval {ahead} at {self.profile.level}", interval.CELLS))
            records = [self._add_rule(f"rule {name} {ahead}", rule, ahead) for name, rule in rules.items()]
            lanes += [panels, calibration, records[0]]
        self._plan[cells.LANES_FROM] = self._add_table(lanes)
        return int(lanes[cells.PANELS_AT])

    def _add_rule(self, name: str, rule: RuleNode, ahead: int) -> int:
        part = Part(name, rule.shared, rule.columns, rule.matrices)
        fields: dict[int, float] = {
            record.STATE: self._add_part(part),
            record.SIZE: part.size(len(self.names)),
            record.KEPT: rule.shared,
            record.WIDTH: len(self.names),
            record.HORIZON: ahead,
            record.SCRATCH: self._scratch(rule.scratch),
        }
        start = self._add_record(fields, rule.params, rule.update, rule.combine)
        if rule.inner:
            self._add_rule(f"{name} inner", rule.inner, ahead)
        return self._close(start)

    def _add_buckets(self) -> buckets.Buckets | None:
        """The part is named for its aggregate and step, since an open bucket means nothing under others."""
        if (aggregate := self.profile.bucket) is None:
            return None
        step = Step.parse(self.profile.step)
        at = self._add_part(Part(f"bucket {aggregate} of {step}", buckets.CELLS))
        return buckets.Buckets(aggregate, step, at)

    def _add_history(self, bank: tuple[Node, ...]) -> None:
        needs = [node.history for top in bank for node in top.walk()]
        needs += [schedule.window + schedule.refit_delay for schedule in self.schedules]
        capacity = max(SHORTEST_HISTORY, *needs)
        history = self._add_part(Part(HISTORY_PART, capacity))
        ahead = self._scratch(1)
        for start in self._records.values():
            self._plan[start + record.AHEAD] = ahead
            self._plan[start + record.HISTORY], self._plan[start + record.CAPACITY] = history, capacity

    def _fill_plan(self, level: float, first_name: int, sources: Sequence[str]) -> None:
        step = Step.parse(self.profile.step)
        offered = {leaf.source: self._states[leaf.name] for leaf in self.leaves if leaf.source}
        leaves = [self._records[leaf.name] * (-1 if leaf.source else 1) for leaf in self.leaves]
        starts = [rule.start for rule in (self.profile.rule, *self.profile.shadow)]
        for cell, value in {
            cells.LAYOUT: self.number,
            cells.MODELS: len(self.names),
            cells.RULES: len(self.rule_names),
            cells.LANES: self.horizon,
            cells.PANEL_CELLS: self.panel_cells,
            cells.FIXED_STEP: step.microseconds,
            cells.FIXED_MONTHS: step.months,
            cells.AUTO_SEASON: self.profile.season == "auto",
            cells.HAS_FITS: bool(self.schedules),
            cells.LEVEL: level,
            cells.Z: NormalDist().inv_cdf(0.5 + level / 2),
            cells.FIRST_NAME: first_name,
            cells.BOARD: self._scratch(2 * len(self.names) * self.horizon),
            cells.ERRORS_AT: self.errors_at,
            cells.LEAVES_FROM: self._add_table(leaves),
            cells.SOURCES_FROM: self._add_table([offered.get(source, 0) for source in sources]),
            cells.STARTS_FROM: self._add_table(starts),
        }.items():
            self._plan[cell] = value
