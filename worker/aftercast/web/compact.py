"""A report's columns as short JSON: numbers with no more digits than the page shows, and times as steps."""

from math import ceil, log10
from typing import Any

import numpy as np

from aftercast.compiled.arrays import Floats

#: Numbers keep this many significant digits, or more where the interval is narrow beside them.
DIGITS = 5
_COUNTED = ("ts", "n", "step", "steps")


def compact(columns: dict[str, Any]) -> dict[str, Any]:
    """`report.js` undoes it. The columns include `lower` and `upper`; anything that is no column stays."""
    lower, upper = (np.asarray(columns[name], float) for name in ("lower", "upper"))
    with np.errstate(all="ignore"):
        ratios = np.maximum(np.abs(lower), np.abs(upper)) / (upper - lower)
    ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
    digits = min(max(DIGITS, ceil(log10(np.median(ratios))) + 4 if len(ratios) else 15), 15)
    short = dict(columns)
    for name, cells in columns.items():
        if isinstance(cells, np.ndarray) or (
            isinstance(cells, list) and not isinstance(cells[:1] and cells[0], str | dict)
        ):
            numbers = np.asarray(cells, float)
            short[name] = (
                _as_steps(numbers)
                if name in _COUNTED
                else _rounded(numbers, 2 if name == "anomaly_score" else digits)
            )
    return short


def _rounded(numbers: Floats, digits: int) -> list[float]:
    """Whole numbers keep every digit."""
    rounded = (
        x if abs(x) >= 10**digits and abs(x) < 1e15 else float(f"{x:.{digits}g}") for x in numbers.tolist()
    )
    return [round(x) if abs(x) < 1e15 and (x % 1 == 0 or abs(x) >= 10**digits) else x for x in rounded]


def _as_steps(numbers: Floats) -> Any:
    """The first, and runs of equal differences as pairs of the difference and their number."""
    if not (len(numbers) and (np.abs(numbers) < 2**53).all()):
        return numbers.tolist()
    changes = np.diff(numbers).astype(np.int64)
    starts = np.flatnonzero(np.diff(changes, prepend=changes[:1] + 1))
    runs = np.column_stack([changes[starts], np.diff(starts, append=len(changes))])
    return {"first": int(numbers[0]), "runs": runs.ravel().tolist()}
