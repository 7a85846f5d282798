"""A layout: where everything sits in the blocks of the series that share a profile and a season.

It has two other forms. `cells` is the constant table that kernels read, and `stored` goes into snapshots.
"""

from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from aftercast.compiled import running, spec
from aftercast.compiled.bounds import Limit, read_only
from aftercast.compiled.checked import address_of
from aftercast.compiled.kernel import Kernel
from aftercast.engine import interval
from aftercast.engine.profile import Profile
from aftercast.engine.state import cells, open_bucket
from aftercast.engine.state.history import history_size
from aftercast.engine.state.stored_layout import (
    FITS_PART,
    HEADER_PART,
    HISTORY_PART,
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


class _Call(NamedTuple):
    """One of the two kernels that a spec points to."""

    #: Where the spec starts, and which of its cells holds the kernel's address.
    start: int
    cell: int
    kernel: Kernel
    owner: str
    limits: dict[str, Limit]


def part_name(node: Node) -> str:
    return f"model {node.name}" + (f" /{node.period}" if node.period > 1 else "")


class Layout:
    """Making one is cheap and compiles nothing. Call `link` before any kernel uses it."""

    def __init__(
        self, profile: Profile, season: int, number: int, first_name: int, sources: Sequence[str]
    ) -> None:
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
        self._buffers: list[np.ndarray] = []
        self._kernels: list[_Call] = []
        self._states: dict[str, int] = {}
        self._specs: dict[str, int] = {}

        # Cells that every observation touches come first, and the history last.
        self._add_part(Part(HEADER_PART, cells.HEADER))
        self.errors_at = self._size
        for name in (
            *(f"rule {name}" for name in self.rule_names),
            *(f"model {name}" for name in self.names),
        ):
            self._add_part(Part(f"errors of {name}", running.CELLS))
        self.tops = self._add_bank(bank)
        self.pending_at = self._add_distances()
        self.schedules = {
            schedule: self._add_part(
                Part(f"{FITS_PART} {tuple(schedule)}", cells.FIT_VALUES + schedule.window)
            )
            for schedule in dict.fromkeys(node.schedule for node in bank)
            if schedule
        }
        #: The tolerance's measure and limit, and the cell that is 1 while the series is over it.
        self.tolerance = profile.tolerance.bound if profile.tolerance else None
        self.flag_at = self._add_part(Part("over tolerance", 1)) if self.tolerance else None
        self.bucket = self._add_bucket()
        self._add_history(bank)
        self._fill_cells(profile.level, first_name, sources)
        self.stored = StoredLayout(season, self.names, tuple(self._parts))

    @property
    def kernels(self) -> list[Kernel]:
        return [call.kernel for call in self._kernels]

    def link(self) -> None:
        """Load the kernels, and make `cells`."""
        for start, cell, kernel, owner, limits in self._kernels:
            own = {"spec": read_only(int(self._cells[start + spec.SPAN]))}
            self._cells[start + cell] = kernel.link(owner, limits | own)
        self.cells = np.array(self._cells, dtype=np.float64)
        self.address = address_of(self.cells)

    def fitted_on(self, schedule: FitSchedule) -> list[TopNode]:
        return [top for top in self.tops if top.node.schedule == schedule]

    def _add_part(self, part: Part) -> int:
        self._parts.append(part)
        self._size += part.size(len(self.names))
        return self._size - part.size(len(self.names))

    def _add_table(self, values: Sequence[float]) -> int:
        self._cells += values
        return len(self._cells) - len(values)

    def _scratch(self, size: int) -> int:
        self._buffers.append(np.zeros(size))
        return address_of(self._buffers[-1])

    def _add_spec(self, fields: dict[int, float], params: Sequence[float]) -> int:
        length = spec.PARAMS + len(params)
        fields = {spec.SEASON: self.season, spec.LENGTH: length, spec.SPAN: length, **fields}
        return self._add_table([*(fields.get(field, 0.0) for field in range(spec.PARAMS)), *params])

    def _add_kernels(
        self, start: int, owner: str, kernels: Sequence[Kernel], limits: Sequence[dict[str, Limit]]
    ) -> None:
        for cell, kernel, limit in zip((spec.UPDATE, spec.FORECAST), kernels, limits, strict=True):
            self._kernels.append(_Call(start, cell, kernel, owner, limit))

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
            spec.HORIZON: self.horizon,
            spec.SCRATCH: self._scratch(node.scratch),
        }
        start = self._specs[node.name] = self._add_spec(fields, node.params)
        self._add_kernels(
            start, f"model {node.name}", (node.update, node.forecast), node.limits(self.horizon)
        )
        for child in node.children:
            self._add_node(child)
        return self._close(start)

    def _add_distances(self) -> int:
        members = tuple(Member(leaf.name, leaf.prior, self._states[leaf.name]) for leaf in self.leaves)
        rules = {
            rule.label: with_bias_correction(rule, members)
            for rule in (self.profile.rule, *self.profile.shadow)
        }
        distances: list[float] = []
        for ahead in range(1, self.horizon + 1):
            pending = self._add_part(Part(f"{PENDING_PART} {ahead}", ahead * self.pending_cells))
            calibration = self._add_part(Part(f"interval {ahead} at {self.profile.level}", interval.CELLS))
            specs = [
                self._add_rule(name, f"rule {name} {ahead}", rule, ahead) for name, rule in rules.items()
            ]
            distances += [pending, calibration, specs[0]]
        self._cells[cells.DISTANCES_FROM] = self._add_table(distances)
        return int(distances[cells.PENDING_AT])

    def _add_rule(self, name: str, part_name: str, rule: RuleNode, ahead: int) -> int:
        part = Part(part_name, rule.shared, rule.columns, rule.matrices)
        fields: dict[int, float] = {
            spec.STATE: self._add_part(part),
            spec.SIZE: part.size(len(self.names)),
            spec.KEPT: rule.shared,
            spec.WIDTH: len(self.names),
            spec.HORIZON: ahead,
            spec.SCRATCH: self._scratch(rule.scratch),
        }
        start = self._add_spec(fields, rule.params)
        self._add_kernels(start, f"rule {name}", (rule.update, rule.combine), rule.limits(len(self.names)))
        if rule.inner:
            self._add_rule(name, f"{part_name} inner", rule.inner, ahead)
        return self._close(start)

    def _add_bucket(self) -> open_bucket.OpenBucket | None:
        """The part is named for its aggregate and step, since an open bucket means nothing under others."""
        if (aggregate := self.profile.bucket) is None:
            return None
        step = Step.parse(self.profile.step)
        at = self._add_part(Part(f"bucket {aggregate} of {step}", open_bucket.CELLS))
        return open_bucket.OpenBucket(aggregate, step, at)

    def _add_history(self, bank: tuple[Node, ...]) -> None:
        needs = [node.history for top in bank for node in top.walk()]
        needs += [schedule.window + schedule.refit_delay for schedule in self.schedules]
        size = history_size(self.season)
        capacity = max(size.values, *needs)
        #: The part that holds the history's span means.
        self.spans = Part(f"means of {size.span} steps", size.spans)
        self._cells[cells.SPANS_AT] = self._add_part(self.spans)
        self._cells[cells.SPANS], self._cells[cells.SPAN_STEPS] = size.spans, size.span
        history = self._add_part(Part(HISTORY_PART, capacity))
        prefetch = self._scratch(1)
        for start in self._specs.values():
            self._cells[start + spec.PREFETCH] = prefetch
            self._cells[start + spec.HISTORY], self._cells[start + spec.CAPACITY] = history, capacity

    def _fill_cells(self, level: float, first_name: int, sources: Sequence[str]) -> None:
        step = Step.parse(self.profile.step)
        offered = {leaf.source: self._states[leaf.name] for leaf in self.leaves if leaf.source}
        leaves = [self._specs[leaf.name] * (-1 if leaf.source else 1) for leaf in self.leaves]
        starts = [rule.start for rule in (self.profile.rule, *self.profile.shadow)]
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
            cells.MODEL_OUTPUT: self._scratch(2 * len(self.names) * self.horizon),
            cells.ERRORS_AT: self.errors_at,
            cells.LEAVES_FROM: self._add_table(leaves),
            cells.SOURCES_FROM: self._add_table([offered.get(source, 0) for source in sources]),
            cells.STARTS_FROM: self._add_table(starts),
        }.items():
            self._cells[cell] = value
