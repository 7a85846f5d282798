"""Errors over a whole backtest. (The output's own `mae`, `rmse` and `mase` cover recent steps only.)"""

from collections import Counter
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

Ints = np.typing.NDArray[np.int64]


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


def _grown(array: Floats, rows: int, blank: float = 0.0) -> Floats:
    if rows <= len(array):
        return array
    grown = np.full((2 * rows, array.shape[1]), blank)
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
        self._recent = np.zeros((0, 1 + horizon))
        #: By series: its latest methods, their rows in `tallies`, and the rows of all that it has had.
        self._tally_rows: dict[int, tuple[tuple[int, ...], Floats, Floats]] = {}

    def __len__(self) -> int:
        return len(self.series)

    def add(self, batch: Batch, results: Results) -> None:
        """Score a batch. `results` must come from `Engine.process` with `trace=True`."""
        numbers, naive = self._naive_forecasts(batch, results.ticks(len(batch)))
        for trace in results.traces:
            series = numbers[trace.rows]
            tally_rows = self._rows_for(series, trace)
            rows = np.empty((len(series), tally.FORECASTS + 2 * tally_rows.shape[1]))
            rows[:, tally.VALUE], rows[:, tally.SERIES] = batch.value[trace.rows], series
            rows[:, -tally_rows.shape[1] :] = tally_rows
            for sums in self.distances[: trace.lower.shape[1]]:
                rows[:, tally.NAIVE] = naive[trace.rows, sums.ahead - 1]
                self._add_to(sums, trace, rows, tally_rows)

    def _naive_forecasts(self, batch: Batch, ticks: Ints) -> tuple[Ints, Floats]:
        """Each row's series by number, and the naive forecasts of its value. Unscored rows have tick 0."""
        scored, horizon = np.flatnonzero(ticks), len(self.distances)
        names = batch.series if len(scored) == len(batch) else [batch.series[row] for row in scored.tolist()]
        for name, count in Counter(names).items():
            if (number := self.series.setdefault(name, len(self.series))) == len(self.levels):
                self.observations.append(0)
                self.levels.append(nan)
            self.observations[number] += count
        self._recent = _grown(self._recent, len(self.series), nan)
        numbers, naive = np.zeros(len(batch), np.int64), np.full((len(batch), horizon), nan)
        numbers[scored] = np.fromiter(map(self.series.__getitem__, names), np.int64, len(names))
        rows = np.empty((len(scored), tally.NAIVES + horizon))
        rows[:, 0], rows[:, 1], rows[:, 2] = numbers[scored], ticks[scored], batch.value[scored]
        if len(rows):
            tally.naive_rows.call(rows, len(rows), horizon, self._recent)
        naive[scored] = rows[:, tally.NAIVES :]
        return numbers, naive

    def _rows_for(self, series: Ints, trace: Trace) -> Floats:
        """The row in `tallies` for each of the trace's forecasts. A model keeps its row in a new bank."""
        listed = [ScoredMethod("shadow" if r else "published", name) for r, name in enumerate(trace.rules)]
        listed += [ScoredMethod("model", name) for name in trace.models]
        bank = tuple(self.methods.setdefault(method, len(self.methods)) for method in listed)
        different, firsts, places = np.unique(series, return_index=True, return_inverse=True)
        for number in different[np.argsort(firsts)].tolist():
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
        return np.array([self._tally_rows[number][1] for number in different.tolist()])[places]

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
