"""Read pending forecasts back out: as traces for evaluation, and as the output's `models` and `path`."""

from collections.abc import Iterator, Sequence
from math import isnan
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.engine.parts.distances import LOWER, MEANS, PATH_CELLS, TARGET, UPPER
from aftercast.engine.state.layout import Layout
from aftercast.engine.step.kernels import TRACE_EXPECTED, TRACE_LAYOUT, TRACE_PENDING, TRACE_TICK
from aftercast.entries.results import Results, Trace

#: The most text that a model adds to `models`, beside its name, and that a step adds to `path`.
_MODEL_TEXT, _STEP_TEXT = 76, 104
#: An entry's pending forecasts and text are each held in about this many forms on the way to a commit.
_COPIES = 4


def row_bytes(layouts: Sequence[Layout], *, scored: bool = False) -> int:
    """The working memory for each entry's `models`, `path` and traces. All take as much as the widest."""
    verbose = any(layout.profile.detail or layout.horizon != 1 for layout in layouts)
    issued = max(map(_issued_bytes, layouts)) if verbose else 0
    return issued + (8 * max(_cells(layout, scored) for layout in layouts) if scored else 0)


def with_room(traced: Floats, layouts: Sequence[Layout], *, scored: bool) -> Floats:
    """The array, with rows long enough for any of the layouts. A row that is not written has no layout."""
    cells = TRACE_PENDING + max((_cells(layout, scored) for layout in layouts), default=0)
    if traced.shape[1] >= cells:
        return traced
    wider = np.empty((len(traced), cells))
    wider[:, TRACE_LAYOUT], wider[:, : traced.shape[1]] = np.nan, traced
    return wider


def read_pending(layout: Layout, rows: Any, ticks: Floats, pending: Floats, expected: Any = None) -> Trace:
    """`pending` has the shape (rows, distances, cells)."""
    assert layout.profile.level is not None
    models = len(layout.names)
    outputs = pending[..., MEANS + 2 * models :].reshape(*pending.shape[:2], -1, models + 1)
    return Trace(
        rows=rows,
        models=layout.names,
        rules=layout.rule_names,
        forecasts=pending[..., MEANS : MEANS + models],
        weights=outputs[:, :, 0, 1:],
        combined=outputs[..., 0],
        lower=pending[..., LOWER],
        upper=pending[..., UPPER],
        level=layout.profile.level,
        ticks=ticks,
        expected=expected,
    )


def read_scored(traced: Floats, slots: Floats, layouts: Sequence[Layout]) -> Iterator[Trace]:
    """The forecasts made for each row's value. They are NaN where a distance has kept none."""
    for turn in _in_turns(traced, slots):
        for layout, rows, cells in _by_layout(traced, turn, layouts, scored=True):
            ticks = traced[rows, TRACE_TICK]
            pending = cells.reshape(len(rows), layout.horizon, layout.pending_cells)
            pending[pending[..., TARGET] != ticks[:, None]] = np.nan
            yield read_pending(layout, rows, ticks, pending, traced[rows, TRACE_EXPECTED] > 0)


def write_issued(traced: Floats, layouts: Sequence[Layout], results: Results) -> None:
    """Fill in the `models` and `path` of results that have those."""
    for layout, rows, cells in _by_layout(traced, _written(traced), layouts, scored=False):
        pending, paths = cells[:, None, : layout.pending_cells], cells[:, layout.pending_cells :]
        if results.models and layout.profile.detail:
            _write_models(read_pending(layout, rows, traced[rows, TRACE_TICK], pending), results.models)
        if results.path:
            _write_paths(rows, paths.reshape(len(rows), layout.horizon, PATH_CELLS), results.path)


def _issued_bytes(layout: Layout) -> int:
    text = layout.horizon * _STEP_TEXT
    if layout.profile.detail:
        text += sum(len(name.encode()) + _MODEL_TEXT for name in layout.names)
    return _COPIES * (8 * _cells(layout, scored=False) + text)


def _cells(layout: Layout, scored: bool) -> int:
    if scored:
        return layout.horizon * layout.pending_cells
    return layout.pending_cells + layout.horizon * PATH_CELLS


def _written(traced: Floats) -> NDArray[np.intp]:
    return np.flatnonzero(~np.isnan(traced[:, TRACE_LAYOUT]))


def _in_turns(traced: Floats, slots: Floats) -> Iterator[NDArray[np.intp]]:
    """The written rows, in parts within which no series moves to a layout of a lower number."""
    rows, numbers = _written(traced), traced[:, TRACE_LAYOUT].copy()
    while len(rows) and np.ptp(numbers[rows]):
        ordered = rows[np.argsort(slots[rows], kind="stable")]
        same = np.append(False, np.diff(slots[ordered]) == 0)
        falls = np.cumsum(same & (np.diff(numbers[ordered], prepend=0) < 0))
        waits = falls > np.maximum.accumulate(np.where(same, 0, falls))
        yield np.sort(ordered[~waits])
        rows = np.sort(ordered[waits])
    yield rows


def _by_layout(
    traced: Floats, among: NDArray[np.intp], layouts: Sequence[Layout], *, scored: bool
) -> Iterator[tuple[Layout, Any, Floats]]:
    """Each layout's rows `among` these, by its number, and their cells from TRACE_PENDING on."""
    numbers, numbered = traced[among, TRACE_LAYOUT], {layout.number: layout for layout in layouts}
    for number in np.unique(numbers):
        layout, rows = numbered[int(number)], among[numbers == number]
        own = traced[:, TRACE_PENDING : TRACE_PENDING + _cells(layout, scored)]
        yield layout, rows, own if len(rows) == len(traced) else own[rows]


def _write_models(trace: Trace, out: list[bytes]) -> None:
    for row, forecasts, weights in zip(
        trace.rows, trace.forecasts[:, 0].tolist(), trace.weights[:, 0].tolist(), strict=True
    ):
        listed = zip(trace.models, forecasts, weights, strict=True)
        out[row] = orjson.dumps({name: {"forecast": _number(x), "weight": w} for name, x, w in listed})


def _write_paths(rows: Any, paths: Floats, out: list[bytes]) -> None:
    for row, path in zip(rows, paths.tolist(), strict=True):
        out[row] = orjson.dumps(
            [{"forecast": _number(x), "lower": _number(low), "upper": _number(up)} for x, low, up in path]
        )


def _number(x: float) -> float | str:
    """JSON has no NaN. The string reads as one through Python's `float` and JavaScript's `Number`."""
    return "NaN" if isnan(x) else x
