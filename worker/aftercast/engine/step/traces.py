"""Read pending forecasts back out: as traces for evaluation, and as the output's `models` and `path`."""

from collections.abc import Iterator, Sequence
from math import isnan
from typing import Any

import numpy as np
import orjson

from aftercast.compiled.arrays import Floats
from aftercast.engine.state.cells import LOWER, MEANS, TARGET, UPPER
from aftercast.engine.state.layout import Layout
from aftercast.engine.step.kernels import TRACE_LAYOUT, TRACE_PENDING, TRACE_TICK
from aftercast.entries.results import Trace


def with_room(traced: Floats, layouts: Sequence[Layout]) -> Floats:
    """The array, with rows long enough for any of the layouts. NaN marks what the kernel has not written."""
    cells = TRACE_PENDING + max((layout.horizon * layout.pending_cells for layout in layouts), default=0)
    if traced.shape[1] >= cells:
        return traced
    return np.pad(traced, ((0, 0), (0, cells - traced.shape[1])), constant_values=np.nan)


def read_pending(layout: Layout, rows: Any, ticks: Floats, pending: Floats) -> Trace:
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
    )


def read_traces(traced: Floats, layouts: Sequence[Layout], *, scored: bool) -> Iterator[tuple[Layout, Trace]]:
    numbers = traced[:, TRACE_LAYOUT]
    for number in np.unique(numbers[~np.isnan(numbers)]):
        layout, rows = layouts[int(number)], np.flatnonzero(numbers == number)
        pending = traced[rows, TRACE_PENDING : TRACE_PENDING + layout.horizon * layout.pending_cells]
        pending = pending.reshape(len(rows), layout.horizon, layout.pending_cells)
        if scored:
            pending[pending[..., TARGET] != traced[rows, TRACE_TICK, None]] = np.nan
        yield layout, read_pending(layout, rows, traced[rows, TRACE_TICK], pending)


def write_models(trace: Trace, out: list[bytes]) -> None:
    for row, forecasts, weights in zip(
        trace.rows, trace.forecasts[:, 0].tolist(), trace.weights[:, 0].tolist(), strict=True
    ):
        listed = zip(trace.models, forecasts, weights, strict=True)
        out[row] = orjson.dumps({name: {"forecast": _number(x), "weight": w} for name, x, w in listed})


def write_path(trace: Trace, out: list[bytes]) -> None:
    steps = np.stack([trace.combined[..., 0], trace.lower, trace.upper], axis=-1).tolist()
    for row, path in zip(trace.rows, steps, strict=True):
        out[row] = orjson.dumps(
            [{"forecast": _number(x), "lower": _number(low), "upper": _number(up)} for x, low, up in path]
        )


def _number(x: float) -> float | str:
    """JSON has no NaN. The string reads as one through Python's `float` and JavaScript's `Number`."""
    return "NaN" if isnan(x) else x
