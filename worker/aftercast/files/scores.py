"""Errors over a whole backtest. (The output's own `mae`, `rmse` and `mase` cover recent steps only.)"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from aftercast.engine.batch import NUMBERS, Batch, Results

_COLUMNS = [NUMBERS.index(name) for name in ("value", "error", "lower", "upper")]


class Score(NamedTuple):
    """Unknown numbers are NaN."""

    observations: int
    mae: float
    rmse: float
    #: The MAE over that of the naive forecast (the last value) on the same observations.
    mase: float
    #: The share of observations inside the interval last published for their series.
    coverage: float


@dataclass(slots=True)
class _Sums:
    observations: int = 0
    forecasts: int = 0
    absolute: float = 0.0
    squared: float = 0.0
    #: Our errors and the naive forecast's, where both forecasts stood.
    paired: float = 0.0
    naive: float = 0.0
    intervals: int = 0
    covered: int = 0
    last: float = math.nan
    lower: float = math.nan
    upper: float = math.nan

    def observe(self, value: float, error: float) -> None:
        self.observations += 1
        if not math.isnan(error):
            self.forecasts += 1
            self.absolute += abs(error)
            self.squared += error * error
            if self.observations > 1:
                self.paired += abs(error)
                self.naive += abs(value - self.last)
        if self.lower <= self.upper:
            self.intervals += 1
            self.covered += self.lower <= value <= self.upper
        self.last = value


class Scores:
    """Running sums for each series, added in input order so that batch size changes no digit."""

    def __init__(self) -> None:
        self._sums: dict[str, _Sums] = {}

    def __len__(self) -> int:
        return len(self._sums)

    def add(self, batch: Batch, results: Results) -> None:
        rows = zip(batch.series, results.numbers[:, _COLUMNS].tolist(), strict=True)
        for row, (series, (value, error, lower, upper)) in enumerate(rows):
            if row in results.refused:
                continue
            sums = self._sums.get(series) or self._sums.setdefault(series, _Sums())
            if not math.isnan(value):
                sums.observe(value, error)
            sums.lower, sums.upper = lower, upper

    def by_series(self) -> dict[str, Score]:
        """In order of first appearance."""
        return {series: _pool([sums]) for series, sums in self._sums.items()}

    def overall(self) -> Score:
        """Pooled over observations, except MASE, which is the mean over the series that have one."""
        return _pool(list(self._sums.values()))


def _pool(group: list[_Sums]) -> Score:
    forecasts = sum(sums.forecasts for sums in group)
    ratios = [sums.paired / sums.naive for sums in group if sums.naive]
    return Score(
        observations=sum(sums.observations for sums in group),
        mae=_ratio(sum(sums.absolute for sums in group), forecasts),
        rmse=math.sqrt(_ratio(sum(sums.squared for sums in group), forecasts)),
        mase=_ratio(sum(ratios), len(ratios)),
        coverage=_ratio(sum(sums.covered for sums in group), sum(sums.intervals for sums in group)),
    )


def _ratio(total: float, count: int) -> float:
    return total / count if count else math.nan
