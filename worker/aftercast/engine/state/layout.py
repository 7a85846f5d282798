"""A layout: where everything sits in the blocks of one profile and `Kind`.

The modules of `part_list` fill it in, and it knows none of them. It has two other forms. `cells` is the
constant table that kernels read, and `stored` goes into snapshots. In the names of the table's cells, "AT"
marks an offset into the block, and "FROM" an offset into the table.
"""

from collections.abc import Callable, Mapping, MutableMapping, Sequence
from importlib import import_module
from math import inf
from typing import NamedTuple, Self

import numpy as np

from aftercast.compiled import checked, spec
from aftercast.compiled.arrays import Floats
from aftercast.compiled.bounds import Limit, read_only
from aftercast.compiled.checked import address_of
from aftercast.compiled.kernel import Kernel
from aftercast.compiled.pointers import Cells
from aftercast.engine.clock.spacing import LONGEST_SEASON, inferred_season
from aftercast.engine.profile import Profile
from aftercast.engine.state.gatherer import Gatherer
from aftercast.engine.state.header import COUNT, HEADER, TICK
from aftercast.engine.state.part_list import PART_MODULES, SHARE
from aftercast.engine.state.stored_layout import HEADER_PART, Part, StoredLayout
from aftercast.entries.duration import Step
from aftercast.models.base import FitSchedule, Node, Shape

(
    NUMBER,  # among the engine's layouts
    FIRST_NAME,  # the number of the first model's name, among all the engine's
    BLOCK_CELLS,
    OBSERVERS_FROM,  # the addresses of the kernels of `add_observer`, and a 0
) = range(4)

#: The ticks that the smallest size class has room for. Each further class has four times as many.
FIRST_ROOM = 128


def room_for(season: int, ticks: float) -> int:
    """The room of the smallest size class for so many ticks. From two seasons on it is 0: a whole block."""
    room = FIRST_ROOM
    while room < min(ticks, 2 * season):
        room *= 4
    return room if room < 2 * season else 0


def room_kept(layout: StoredLayout, block: Floats) -> float:
    """The ticks that a series keeps room for when it leaves this layout. A seasonal block never shrinks."""
    return layout.room or (inf if layout.season > 1 else max(block.item(TICK), block.item(COUNT)))


def observer(block: Cells, layout: Cells, y: float, ts: float, steps: int, late: int, special: int) -> None:
    """The signature of a kernel that sees each observation once it is scored, and before it is learned.

    `y` is its baseline, or NaN if it has none. `ts` is in milliseconds, and it came so many `steps` after the
    last value. `late` is 1 if it did not come when it was due, and `special` if an effect withholds it.
    """


class Kind(NamedTuple):
    """What sets apart the layouts of one profile."""

    #: The one that is given, or that the step suggests.
    season: int
    #: See `spacing.is_daily`.
    daily: bool = False
    #: What `room_for` gives.
    room: int = 0
    #: One that was found in the values, or 0. If it is `alone`, it takes the season's place.
    period: int = 0
    alone: bool = False
    #: The rows that its plan has room for.
    plan: int = 0


class TopNode(NamedTuple):
    """A node that is under no transform, with the offsets of its spec and of each state in its `walk`."""

    node: Node
    spec: int
    states: tuple[int, ...]


class Calls(NamedTuple):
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
    #: The table's cells that hold its address.
    users: list[int]


#: Working memory by its name and size.
Buffers = MutableMapping[tuple[str, int], Floats]


class Layout:
    """Making one compiles nothing, and allocates no block. Call `link` before any kernel uses it."""

    def __init__(
        self, profile: Profile, kind: Kind, fields: Mapping[str, int] = {}, keep_all: bool = False
    ) -> None:
        """`fields` numbers all that the entries of the whole engine can know beside their values.

        `keep_all` keeps every forecast until its value comes, to be traced. It changes no output.
        """
        assert profile.horizon is not None
        self.profile, self.kind, self.horizon, self.fields = profile, kind, profile.horizon, fields
        self.daily, self.room, self.keep_all = kind.daily, kind.room, keep_all
        #: The series' season, and a period that it has besides, or 0.
        self.season, self.second_period = (kind.period, 0) if kind.alone else (kind.season, kind.period)
        self.bank = profile.bank(Shape(self.season, self.horizon, self.daily, self.second_period))
        self.leaves = [leaf for node in self.bank for leaf in node.leaves()]
        self.names = tuple(leaf.name for leaf in self.leaves)
        #: Whether wild values are kept from the bank. A bank of listed models alone gets every value.
        self.screened = any(node.screened for node in self.bank)
        self.rule_names = tuple(profile.rule_names)
        #: The cells in a block, so far.
        self.size = 0
        self._parts: list[Part] = []
        self._omitted: list[tuple[str, int]] = []
        self._offsets: dict[str, int] = {}
        self._table: list[float] = [0.0] * SHARE * (1 + len(PART_MODULES))
        self._scratches: dict[str, _Scratch] = {}
        self._spare_blocks: list[int] = []
        self._arrays: dict[int, Floats] = {}
        self._kernels: dict[int, tuple[Kernel, str]] = {}
        self._observers: list[tuple[Kernel, str]] = []

        # What some modules leave here, for later ones and for the engine.
        self.tops: list[TopNode] = []
        #: The specs of the bank's nodes by name, and of its root under "".
        self.specs: dict[str, int] = {}
        self.calls: list[Calls] = []
        self.pending_cells = 0
        #: Where each fit schedule's state lies.
        self.schedules: dict[FitSchedule, int] = {}
        #: What keeps the entries that wait, and the name of its part.
        self.gatherer: Gatherer | None = None
        self.gatherer_part = ""
        self.holidays: tuple[tuple[str, tuple[int, ...]], ...] = ()

        self.add_part(Part(HEADER_PART, HEADER))
        for module in PART_MODULES:
            import_module(f"aftercast.engine.{module}").lay_out(self)
        self._finish()
        self.stored = StoredLayout(
            self.season, self.names, tuple(self._parts), self.holidays, self.room, tuple(self._omitted)
        )

    @classmethod
    def largest(cls, profile: Profile) -> Self:
        """The profile's layout at the longest season that it can have."""
        if profile.season != "auto":
            return cls(profile, Kind(profile.season, daily=True))
        step = Step.parse(profile.step)
        return cls(profile, Kind(inferred_season(step) if step.microseconds else LONGEST_SEASON, daily=True))

    def at(self, part: str) -> int:
        """Where a part starts in the block, or 0 if there is none of that name."""
        return self._offsets.get(part, 0)

    def __setitem__(self, cell: int, value: float) -> None:
        self._table[cell] = value

    def add_part(self, part: Part, used: int | None = None) -> int:
        """Add cells to the block, which start as zeros. Returns where they lie.

        A young series gets only the first few, if no more are `used` up to the tick `room`.
        """
        return self.add_growing_part(part, used if self.room and used is not None else part.cells)

    def add_growing_part(self, part: Part, used: int) -> int:
        """Add only the first cells of a part. The rest come with a larger `Kind`."""
        if used < part.cells:
            self._omitted.append((part.name, part.cells - used))
            part = part._replace(cells=used)
        self._parts.append(part)
        self._offsets[part.name] = start = self.size
        self.size += part.size(len(self.names))
        return start

    def add_table(self, values: Sequence[float]) -> int:
        """Add constants to the table. Returns where they lie."""
        self._table += values
        return len(self._table) - len(values)

    def add_spec(self, fields: dict[int, float], params: Sequence[float]) -> int:
        length = spec.PARAMS + len(params)
        fields = {spec.SEASON: self.season, spec.LENGTH: length, spec.SPAN: length, **fields}
        return self.add_table([*(fields.get(field, 0.0) for field in range(spec.PARAMS)), *params])

    def close_spec(self, start: int) -> int:
        """Make the spec at `start` span all that was added after it."""
        self[start + spec.SPAN] = len(self._table) - start
        return start

    def add_scratch(self, name: str, cell: int, size: int, per_step: int = 0) -> None:
        """Have `cell` hold the address of the working memory of this name."""
        if size or per_step:
            self._scratches.setdefault(name, _Scratch(size, per_step, [])).users.append(cell)

    def add_spare_block(self, cell: int) -> None:
        """Have `cell` hold the address of room for a copy of a block."""
        self._spare_blocks.append(cell)

    def add_array(self, cell: int, array: Floats) -> None:
        """Have `cell` hold the address of constants that several layouts share."""
        self._arrays[cell] = array

    def add_kernel(self, cell: int, kernel: Kernel, owner: str) -> None:
        """Have `cell` hold the kernel's address. Errors name the `owner`."""
        self._kernels[cell] = kernel, owner

    def add_observer(self, kernel: Kernel, owner: str) -> None:
        """Have the step call a kernel with the signature of `observer`."""
        kernel.require(observer, owner)
        self._observers.append((kernel, owner))

    @property
    def kernels(self) -> list[Kernel]:
        own = [kernel for calls in self.calls for kernel in calls.kernels]
        return [*own, *(kernel for kernel, _ in self._kernels.values())]

    def link(self, number: int = 0, first_name: int = 0, shared: Buffers | None = None) -> None:
        """Load the kernels, and make `cells`. Working memory can be `shared` within one engine."""
        self.number, self[NUMBER], self[FIRST_NAME] = number, number, first_name
        self.cells = np.array(self._table, dtype=np.float64)
        self._link(self.cells, self.horizon)
        for cell, (kernel, owner) in self._kernels.items():
            self.cells[cell] = kernel.link(owner, {})
        for cell, array in self._arrays.items():
            self.cells[cell] = address_of(array)
        self.cells, self._buffers = self.private_cells(self.horizon, shared)
        self.address = address_of(self.cells)

    def private_cells(self, steps: int, shared: Buffers | None = None) -> tuple[Floats, list[Floats]]:
        """A copy of `cells` whose models forecast `steps`, and its own working memory, to be kept alive."""
        table, buffers = self.cells.copy(), []
        for start in self.specs.values():
            table[start + spec.HORIZON] = steps
        for name, (size, per_step, users) in self._scratches.items():
            buffer = np.zeros(size + per_step * steps)
            buffers.append(buffer if shared is None else shared.setdefault((name, len(buffer)), buffer))
            address = address_of(buffers[-1])
            for cell in users:
                table[cell] = address
        if checked.active:  # There a kernel's address carries its limits, which depend on the steps.
            self._link(table, steps)
        return table, buffers

    def _finish(self) -> None:
        self[BLOCK_CELLS] = self.size
        self[OBSERVERS_FROM] = first = self.add_table([0.0] * (len(self._observers) + 1))
        self._kernels.update(enumerate(self._observers, first))
        for cell in self._spare_blocks:
            self.add_scratch(f"block {cell}", cell, self.size)

    def _link(self, table: Floats, steps: int) -> None:
        for start, owner, kernels, limits in self.calls:
            own = {"spec": read_only(int(table[start + spec.SPAN]))}
            for cell, kernel, limit in zip((spec.UPDATE, spec.FORECAST), kernels, limits(steps), strict=True):
                table[start + cell] = kernel.link(owner, limit | own)
