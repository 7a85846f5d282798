"""An outlook as JSON, which is a value of the hash `outlooks` and what `aftercast show --json` prints."""

from math import isnan
from typing import Any

from aftercast.engine.views import SeriesView
from aftercast.outlook.request import quantile_name
from aftercast.outlook.result import OutlookColumns


def outlook_record(outlook: OutlookColumns, view: SeriesView, ahead: int | str) -> dict[str, Any]:
    """`view` is of the state that the outlook was made from. An unknown time is None."""
    return {
        "series": outlook.series,
        "origin": {"ts": _time(view.ts), "value": view.value, "n": view.n},
        "ahead": ahead,
        "level": outlook.level,
        "ts": list(map(_time, outlook.ts.tolist())),
        "step": list(range(1, len(outlook) + 1)),
        "forecast": outlook.forecast.tolist(),
        "lower": outlook.lower.tolist(),
        "upper": outlook.upper.tolist(),
        **{quantile_name(level): column.tolist() for level, column in outlook.quantiles.items()},
    }


def _time(milliseconds: float) -> int | None:
    """JSON encoders stop at 64 bits, which only a time from an absurd entry ID can pass."""
    return None if isnan(milliseconds) or abs(milliseconds) >= 2**63 else int(milliseconds)
