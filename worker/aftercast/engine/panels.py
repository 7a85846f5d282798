"""Read panels back out: as traces for evaluation, and as the output's `models` and `path` fields."""

from collections.abc import Iterator, Sequence
from math import isnan
from typing import Any

import numpy as np
import orjson

from aftercast.engine.batch import Floats, Trace
from aftercast.engine.cells import LOWER, MEANS, TARGET, UPPER
from aftercast.engine.layout import Layout

#: A row of a tape: the layout's number, the first tick forecast, then one panel a lane.
TAPE_LAYOUT, TAPE_TICK, TAPE_PANELS = range(3)


def tape_cells(layouts: Sequence[Layout]) -> int:
    return TAPE_PANELS + max((layout.horizon * layout.panel_cells for layout in layouts), default=0)


def widened(tape: Floats, cells: int) -> Floats:
    """The tape with room for `cells` in each row. NaN marks what the kernel has not written."""
    if tape.shape[1] >= cells:
        return tape
    return np.pad(tape, ((0, 0), (0, cells - tape.shape[1])), constant_values=np.nan)


def read_panels(layout: Layout, rows: Any, ticks: Floats, panels: Floats) -> Trace:
    """`panels` has the shape (rows, lanes, cells)."""
    assert layout.profile.level is not None
    models = len(layout.names)
    verdicts = panels[..., MEANS + 2 * models :].reshape(*panels.shape[:2], -1, models + 1)
    return Trace(
        rows=rows,
        models=layout.names,
        rules=layout.rule_names,
        forecasts=panels[..., MEANS : MEANS + models],
        weights=verdicts[:, :, 0, 1:],
        combined=verdicts[..., 0],
        lower=panels[..., LOWER],
        upper=panels[..., UPPER],
        level=layout.profile.level,
        ticks=ticks,
    )


def read_tape(tape: Floats, layouts: Sequence[Layout], *, scored: bool) -> Iterator[tuple[Layout, Trace]]:
    numbers = tape[:, TAPE_LAYOUT]
    for number in np.unique(numbers[~np.isnan(numbers)]):
        layout, rows = layouts[int(number)], np.flatnonzero(numbers == number)
        panels = tape[rows, TAPE_PANELS : TAPE_PANELS + layout.horizon * layout.panel_cells]
        panels = panels.reshape(len(rows), layout.horizon, layout.panel_cells)
        if scored:
            panels[panels[..., TARGET] != tape[rows, TAPE_TICK, None]] = np.nan
        yield layout, read_panels(layout, rows, tape[rows, TAPE_TICK], panels)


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
