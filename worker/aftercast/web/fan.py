"""An outlook as the pages draw it and as the API gives it. Nothing here imports numba."""

from typing import TYPE_CHECKING, Any

import numpy as np

from aftercast.outlook.request import Request, quantile_name
from aftercast.outlook.result import OutlookColumns

if TYPE_CHECKING:
    from aftercast.engine.series_copy import SeriesCopy

#: The edges of the fan's 80% and 50% bands.
FAN_QUANTILES = (0.1, 0.25, 0.75, 0.9)


def default_ahead(copy: "SeriesCopy") -> int:
    """Two seasons and at least 24 steps, but no further than half the series' past, or 6 steps."""
    return min(max(2 * copy.layout.season, 24), max(copy.count // 2, 6), 2880)


def fan_request(copy: "SeriesCopy") -> Request:
    """What to ask for, to draw a series' fan when nobody has chosen a distance."""
    return Request(default_ahead(copy), FAN_QUANTILES)


def outlook_record(outlook: OutlookColumns) -> dict[str, Any]:
    """For JSON, with NaN for an unknown time."""
    timed = not np.isnan(outlook.ts).any()
    return {
        "series": outlook.series,
        "level": outlook.level,
        "ts": (outlook.ts.astype(np.int64) if timed else outlook.ts).tolist(),
        "step": list(range(1, len(outlook) + 1)),
        "forecast": np.ascontiguousarray(outlook.forecast),
        "lower": np.ascontiguousarray(outlook.lower),
        "upper": np.ascontiguousarray(outlook.upper),
        **{quantile_name(level): np.ascontiguousarray(q) for level, q in outlook.quantiles.items()},
    }
