"""An outlook as columns. Nothing here imports numba."""

from dataclasses import dataclass

from aftercast.compiled.arrays import Floats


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

    def __len__(self) -> int:
        return len(self.ts)
