"""An outlook as columns. Nothing here imports numba."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.outlook.request import quantile_name


@dataclass(frozen=True, slots=True)
class OutlookColumns:
    """Each array has a cell for each step ahead, from step 1. Only `ts` can be NaN."""

    series: str
    #: Whole epoch milliseconds; NaN while the series' step or time is unknown.
    ts: Floats
    #: The median, and the interval that should hold the share `level` of values.
    forecast: Floats
    lower: Floats
    upper: Floats
    level: float
    #: By level, in the order asked for.
    quantiles: dict[float, Floats]
    #: How many ticks each step lies after the latest value's. Closing times make that more than its number.
    ticks: NDArray[np.int64]
    #: The series' time zone, for showing its times.
    zone: str | None = None

    def __len__(self) -> int:
        return len(self.ts)

    def record(self) -> dict[str, Any]:
        """The columns for JSON, to be written with orjson's OPT_SERIALIZE_NUMPY. An unknown time is None."""
        # JSON encoders stop at 64 bits, which only a time from an absurd entry ID can pass.
        timed = (np.abs(self.ts) < 2**63).all()
        columns = {"forecast": self.forecast, "lower": self.lower, "upper": self.upper}
        columns |= {quantile_name(level): column for level, column in self.quantiles.items()}
        return {
            "series": self.series,
            "level": self.level,
            "ts": self.ts.astype(np.int64).tolist() if timed else [None] * len(self),
            "step": list(range(1, len(self) + 1)),
            **{name: np.ascontiguousarray(column) for name, column in columns.items()},
        }
