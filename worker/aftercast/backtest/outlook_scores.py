"""The scores of the outlooks that a backtest takes, described in docs/evaluation.md."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple

import numpy as np

from aftercast.backtest import total_scores
from aftercast.backtest.summary import WIDEST_RATIO, Record
from aftercast.backtest.total_scores import total_records
from aftercast.compiled.arrays import Floats
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.state.header import TICK
from aftercast.entries.batch import Batch
from aftercast.entries.results import Results
from aftercast.evaluation import distances
from aftercast.evaluation.distances import DECILES, RANGE_ENDS, Forecasts, seasonal_naive
from aftercast.evaluation.measures import divide
from aftercast.outlook.compute import compute_outlook
from aftercast.outlook.request import OutlookError, Per, Request

#: Each ratio's sums, above and below the line.
_RATIOS = {
    "vs_naive": (distances.ABSOLUTE, distances.NAIVE_ABSOLUTE),
    "vs_seasonal_naive": (distances.ABSOLUTE, distances.SEASONAL_ABSOLUTE),
    "quantiles_vs_seasonal_naive": (distances.QUANTILE_LOSS, distances.SEASONAL_ABSOLUTE),
}
_MEANS = {"mae": distances.ABSOLUTE, "quantile_loss": distances.QUANTILE_LOSS, "coverage": distances.INSIDE}


class _Open(NamedTuple):
    """An outlook that was taken at `tick`, and the values of its steps as they come."""

    tick: int
    forecasts: Forecasts
    values: Floats
    #: Each step's place, by its ticks after `tick`.
    steps: dict[int, int]


@dataclass(slots=True)
class _Series:
    origins: int = 0
    steps: int = 0
    #: The series' observations at its latest origin.
    count: int = 0
    #: Why an origin gave no outlook.
    problem: str | None = None
    open: deque[_Open] = field(default_factory=deque)
    #: Whole outlooks are added, oldest first, so that batch size cannot change the rounding.
    closed: Floats = field(default_factory=lambda: np.zeros((len(RANGE_ENDS), distances.SUMS)))
    closed_totals: Floats = field(default_factory=lambda: np.zeros((total_scores.PERIODS, total_scores.SUMS)))

    def take(self, tick: int, value: float) -> None:
        while self.open and tick > self.open[0].tick + self.open[0].forecasts.outlook.ticks[-1]:
            _, forecasts, values, _ = self.open.popleft()
            self.closed += forecasts.error_sums(values)
            self.closed_totals += _total_sums(forecasts, values)
        for origin, _, values, steps in self.open:
            if (step := steps.get(tick - origin)) is not None:
                values[step] = value

    def sums(self) -> Floats:
        return sum((forecasts.error_sums(values) for _, forecasts, values, _ in self.open), self.closed)

    def total_sums(self) -> Floats:
        return sum(
            (_total_sums(forecasts, values) for _, forecasts, values, _ in self.open), self.closed_totals
        )


def _total_sums(forecasts: Forecasts, values: Floats) -> Floats:
    totals = forecasts.outlook.totals
    return np.zeros(1) if totals is None else total_scores.total_sums(totals, values)


class OutlookScores:
    """Holds each outlook until its series has passed its last step, and from then on only sums."""

    def __init__(self, ask: Callable[[SeriesCopy], Request], per: Per | None = None) -> None:
        """`ask` says how far ahead to look from a series' first origin. Its others look as many steps."""
        self._ask, self._per = ask, per
        self._series: dict[str, _Series] = {}

    def issue(self, copy: SeriesCopy) -> None:
        """Take the outlook of a series that is at an origin, unless it has learned nothing since the last."""
        series = self._series.setdefault(copy.series, _Series())
        if copy.count == series.count or copy.latest_is_ignored:
            return
        series.count = copy.count
        try:
            request = Request(series.steps) if series.steps else self._ask(copy)
            levels = total_scores.LEVELS if self._per else DECILES
            outlook = compute_outlook(copy, request._replace(quantiles=levels, per=self._per, explain=False))
        except OutlookError as error:
            series.problem = str(error)
            return
        history = copy.values()
        seasonal = seasonal_naive(history, copy.layout.season, int(outlook.ticks.max()))[outlook.ticks - 1]
        forecasts = Forecasts(outlook, history[-1], seasonal)
        steps = {tick: step for step, tick in enumerate(outlook.ticks.tolist())}
        series.open.append(_Open(int(copy.block[TICK]), forecasts, np.full(len(outlook), np.nan), steps))
        series.origins, series.steps = series.origins + 1, len(outlook)

    def add(self, batch: Batch, results: Results) -> None:
        """`results` must be traced."""
        waiting = {
            name: series for name in set(batch.series) if (series := self._series.get(name)) and series.open
        }
        rows = list(compress(range(len(batch)), map(waiting.__contains__, batch.series))) if waiting else []
        ticks, values = results.ticks(len(batch))[rows].tolist(), batch.value[rows].tolist()
        for row, tick, value in zip(rows, ticks, values, strict=True):
            if tick:
                waiting[batch.series[row]].take(tick, value)

    def summarise(self, names: Sequence[str], listed: int | None = None) -> Record:
        """The named series together, and singly the first `listed` of them that came to an origin."""
        found = {name: self._series[name] for name in names if name in self._series}
        sums = {name: series.sums() for name, series in found.items()}
        singly: list[Record] = [
            {
                "series": name,
                "origins": series.origins,
                "problem": series.problem,
                "distances": _distances([sums[name]], series.steps),
            }
            for name, series in list(found.items())[:listed]
        ]
        overall: Record = {
            "series": sum(bool(table.any()) for table in sums.values()),
            "origins": sum(series.origins for series in found.values()),
            "distances": _distances(list(sums.values()), max((s.steps for s in found.values()), default=0)),
        }
        if self._per:
            totals = {name: series.total_sums() for name, series in found.items()}
            none = np.zeros((total_scores.PERIODS, total_scores.SUMS))
            overall["totals"] = {"per": str(self._per)} | total_records(sum(totals.values(), none))
            for one in singly:
                one["totals"] = total_records(totals[one["series"]])
        return {"overall": overall, "series": singly}

    def problems(self) -> dict[str, str]:
        """By series, why an origin gave no outlook."""
        return {name: series.problem for name, series in self._series.items() if series.problem}


def _distances(tables: list[Floats], steps: int) -> list[Record]:
    """A record for each range in which some of the series had a value."""
    records = []
    for k, (before, last) in enumerate(zip((0, *RANGE_ENDS), RANGE_ENDS, strict=False)):
        sums = np.array([table[k] for table in tables]).reshape(-1, distances.SUMS).T
        if not (n := int(sums[distances.COUNT].sum())):
            continue
        record: Record = {"first": before + 1, "last": min(last, steps), "n": n}
        record |= {name: float(sums[column].sum() / n) for name, column in _MEANS.items()}
        record |= {name: _ratio(sums[above], sums[below]) for name, (above, below) in _RATIOS.items()}
        records.append(record)
    return records


def _ratio(above: Floats, below: Floats) -> float:
    """One series' ratio, or the geometric mean of several."""
    with np.errstate(over="ignore"):
        ratios = divide(above, below)
    known = ratios[~np.isnan(ratios)]
    if len(known) < 2:
        return float(known[0]) if len(known) else np.nan
    return float(np.exp(np.log(np.clip(known, 1 / WIDEST_RATIO, WIDEST_RATIO)).mean()))
