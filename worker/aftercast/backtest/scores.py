"""Errors over a whole backtest. (The output's own `mae`, `rmse` and `mase` cover recent steps only.)"""

from math import nan
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.entries.batch import Batch
from aftercast.entries.results import Results, Trace
from aftercast.evaluation import tally
from aftercast.evaluation.medians import Medians

#: How many percentage errors are kept for medians, over all distances.
MEDIAN_CAPACITY = 2_000_000


class ScoredMethod(NamedTuple):
    """A rule or a model whose forecasts are scored."""

    #: "published", "shadow" or "model".
    role: str
    name: str


class DistanceScores:
    """The sums for one distance ahead, laid out as in `evaluation/tally.py`.

    `tallies` has a row for each method of each series, and `checks` one for each series. Both have spare
    rows at the end.
    """

    def __init__(self, ahead: int, medians: Medians | None) -> None:
        self.ahead, self.medians = ahead, medians
        self.tallies = np.zeros((0, tally.COMPARISONS + len(tally.LOSSES) * tally.comparison_cells(ahead)))
        self.checks = np.zeros((0, tally.CHECK_CELLS))

    def reserve(self, tallies: int, series: int) -> None:
        self.tallies, self.checks = _grown(self.tallies, tallies), _grown(self.checks, series)


def _grown(array: Floats, rows: int) -> Floats:
    if rows <= len(array):
        return array
    grown = np.zeros((2 * rows, array.shape[1]))
    grown[: len(array)] = array
    return grown


class Scores:
    """Running sums for each model and rule of each series, added in input order."""

    def __init__(self, horizon: int, medians: bool) -> None:
        self.distances = [
            DistanceScores(ahead, Medians(MEDIAN_CAPACITY // horizon) if medians else None)
            for ahead in range(1, horizon + 1)
        ]
        #: Series and methods are numbered in order of first appearance.
        self.series: dict[str, int] = {}
        self.methods: dict[ScoredMethod, int] = {}
        #: By series.
        self.observations: list[int] = []
        self.levels: list[float] = []
        #: By series, if it has any: the values that came when none was due, and the sum of their errors.
        self.unexpected: dict[int, tuple[int, float]] = {}
        #: By tally: its series' number and its method's.
        self.series_of: list[int] = []
        self.method_of: list[int] = []
        #: By series: its latest value, then a ring of its values by tick.
        self._recent: list[list[float]] = []
        #: By series: its latest methods, their rows in `tallies`, and the rows of all that it has had.
        self._tally_rows: dict[int, tuple[tuple[int, ...], Floats, Floats]] = {}

    def __len__(self) -> int:
        return len(self.series)

    def add(self, batch: Batch, results: Results) -> None:
        """Score a batch. `results` must come from `Engine.process` with `trace=True`."""
        numbers, naive = self._naive_forecasts(batch, results.ticks(len(batch)))
        for trace in results.traces:
            series = numbers[trace.rows]
            tally_rows = self._rows_for(series.astype(int).tolist(), trace)
            rows = np.empty((len(series), tally.FORECASTS + 2 * tally_rows.shape[1]))
            rows[:, tally.VALUE], rows[:, tally.SERIES] = batch.value[trace.rows], series
            rows[:, -tally_rows.shape[1] :] = tally_rows
            for sums in self.distances[: trace.lower.shape[1]]:
                rows[:, tally.NAIVE] = naive[trace.rows, sums.ahead - 1]
                self._add_to(sums, trace, rows, tally_rows)

    def _naive_forecasts(self, batch: Batch, ticks: list[int]) -> tuple[Floats, Floats]:
        """Each row's series by number, and the naive forecasts of its value. Unscored rows have tick 0."""
        horizon = len(self.distances)
        found = [[nan] * (horizon + 1)] * len(batch)
        for row, (name, value, tick) in enumerate(
            zip(batch.series, batch.value.tolist(), ticks, strict=True)
        ):
            if not tick:
                continue
            number = self.series.setdefault(name, len(self.series))
            if number == len(self._recent):
                self._recent.append([nan] * (horizon + 1))
                self.observations.append(0)
                self.levels.append(nan)
            recent = self._recent[number]
            found[row] = [number, recent[0]]
            if horizon > 1:
                found[row] += [recent[1 + (tick - ahead) % horizon] for ahead in range(2, horizon + 1)]
            recent[0] = recent[1 + tick % horizon] = value
            self.observations[number] += 1
        table = np.array(found)
        return table[:, 0], table[:, 1:]

    def _rows_for(self, series: list[int], trace: Trace) -> Floats:
        """The row in `tallies` for each of the trace's forecasts. A model keeps its row in a new bank."""
        listed = [ScoredMethod("shadow" if r else "published", name) for r, name in enumerate(trace.rules)]
        listed += [ScoredMethod("model", name) for name in trace.models]
        bank = tuple(self.methods.setdefault(method, len(self.methods)) for method in listed)
        for number in dict.fromkeys(series):
            last_bank, _, had = self._tally_rows.get(number) or ((), None, np.empty(0))
            if last_bank == bank:
                continue
            known = {self.method_of[int(tally_row)]: tally_row for tally_row in had}
            for method in bank:
                if method not in known:
                    known[method] = len(self.series_of)
                    self.series_of.append(number)
                    self.method_of.append(method)
            tally_rows = np.array([known[method] for method in bank], float)
            self._tally_rows[number] = bank, tally_rows, np.array(list(known.values()), float)
            self.levels[number] = trace.level
        for sums in self.distances:
            sums.reserve(len(self.series_of), len(self.series))
        return np.array([self._tally_rows[number][1] for number in series])

    def _set_apart(self, rows: Floats, forecasts: Floats) -> None:
        """Count values that came when none was due. Their forecasts were made only as they arrived."""
        for (series, value), forecast in zip(
            rows[:, [tally.SERIES, tally.VALUE]].tolist(), forecasts.tolist(), strict=True
        ):
            count, errors = self.unexpected.get(int(series), (0, 0.0))
            self.unexpected[int(series)] = count + 1, errors + abs(value - forecast)

    def _add_to(self, sums: DistanceScores, trace: Trace, rows: Floats, tally_rows: Floats) -> None:
        h, width = sums.ahead - 1, tally_rows.shape[1]
        forecasts = np.hstack([trace.combined[:, h], trace.forecasts[:, h]])
        if not h:
            self._set_apart(rows[~trace.expected], forecasts[~trace.expected, 0])
            forecasts[~trace.expected] = nan
        rows[:, tally.LOWER], rows[:, tally.UPPER] = trace.lower[:, h], trace.upper[:, h]
        rows[:, tally.FORECASTS : tally.FORECASTS + width] = forecasts
        interval = trace.level, NormalDist().inv_cdf(0.5 + trace.level / 2)
        arrays = sums.tallies, sums.tallies.shape[1], sums.checks
        tally.add_rows.call(rows, len(rows), width, sums.ahead, *interval, *arrays)
        if sums.medians:
            values = rows[:, [tally.VALUE]]
            with np.errstate(all="ignore"):
                sums.medians.add(100 * np.abs((values - forecasts) / values), tally_rows, trace.ticks)
