"""An outlook as columns. Nothing here imports numba."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.entries.zones import local_dates
from aftercast.outlook.request import explaining_names, quantile_name


@dataclass(frozen=True, slots=True)
class OutlookColumns:
    """Each array has a cell for each step ahead, from step 1, or for each period. Only `ts` can be NaN."""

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
    #: The expected value.
    mean: Floats
    #: The series' time zone, and whether its steps are days or longer. Both are for showing its times.
    zone: str | None = None
    dated: bool = False
    #: What each effect adds to the forecast, if that was asked for.
    effects: dict[str, Floats] | None = None
    #: For each regressor whose plan ends too soon, the first step after its end.
    unplanned: dict[str, int] = field(default_factory=dict)
    #: The outside sources whose plans count for nothing, since none of their forecasts has been scored.
    unproved: list[str] = field(default_factory=list)
    #: If `per` was asked for: the periods' totals. Those have the `counts` of their steps.
    totals: "OutlookColumns | None" = None
    counts: NDArray[np.int64] | None = None

    def __len__(self) -> int:
        return len(self.ts)

    @property
    def rows(self) -> "OutlookColumns":
        """What was asked for: the periods, or else the steps."""
        return self if self.totals is None else self.totals

    @property
    def step(self) -> NDArray[np.int64]:
        """The number of each step, or of each period's first."""
        counts = np.ones(len(self), np.int64) if self.counts is None else self.counts
        return np.cumsum(counts) - counts + 1

    def dates(self) -> list[str | None]:
        """Each row's local date, such as "2025-06-01"."""
        return local_dates(self.zone, self.ts)

    def numbers(self, effects: Iterable[str] | None = None) -> dict[str, NDArray[Any]]:
        """The columns after `step`, as `column_names` has them. `effects` is as for `explained`."""
        columns: dict[str, NDArray[Any]] = {
            "forecast": self.forecast,
            "lower": self.lower,
            "upper": self.upper,
        }
        columns |= {quantile_name(level): column for level, column in self.quantiles.items()}
        columns |= {"mean": self.mean} | ({} if self.counts is None else {"steps": self.counts})
        return columns | self.explained(effects)

    def explained(self, names: Iterable[str] | None = None) -> dict[str, Floats]:
        """The columns that add up to the forecast: these effects' or else its own, and the rest."""
        if self.effects is None:
            return {}
        parts = {
            name: self.effects.get(name, np.zeros(len(self))) + 0.0
            for name in (self.effects if names is None else names)
        }
        columns = [*parts.values(), self.forecast - sum(parts.values())]
        return dict(zip(explaining_names(parts), columns, strict=True))

    def warnings(self) -> list[str]:
        """For people. They leave out the series' name."""
        ends = ", ".join(f"{name!r} from step {step:,}" for name, step in self.unplanned.items())
        found = [f"the outlook runs past its plan, and has to assume values for {ends}"] * bool(ends)
        cause = "counts for nothing after step 1, until some of its forecasts have been scored"
        return found + [f"the plan of f.{source} {cause}" for source in self.unproved]

    def record(self) -> dict[str, Any]:
        """The columns for JSON, to be written with orjson's OPT_SERIALIZE_NUMPY. An unknown time is None."""
        # JSON encoders stop at 64 bits, which only a time from an absurd entry ID can pass.
        timed = (np.abs(self.ts) < 2**63).all()
        optional = {"date": self.dated and self.zone and self.dates(), "warnings": self.warnings()}
        return {
            "series": self.series,
            "level": self.level,
            "ts": self.ts.astype(np.int64).tolist() if timed else [None] * len(self),
            "step": self.step.tolist(),
            **{name: np.ascontiguousarray(column) for name, column in self.numbers().items()},
            **{name: texts for name, texts in optional.items() if texts},
        }
