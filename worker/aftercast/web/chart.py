"""One series' recent steps, as the charts draw them."""

from collections import deque
from collections.abc import Sequence
from math import isclose, isnan, nan
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aftercast.compiled.arrays import Floats
from aftercast.entries.results import ANOMALY_NUMBERS, NUMBERS, Trace

if TYPE_CHECKING:
    from aftercast.engine.series_copy import SeriesCopy

#: How many of a series' latest observations are kept.
MAX_POINTS = 2500
#: How many models get a band of their own in the chart of weights.
MAX_BANDS = 7

TS, VALUE, N, FORECAST, LOWER, UPPER, ERROR, SCORE, ANOMALY = map(
    NUMBERS.index, ("ts", "value", "n", "forecast", "lower", "upper", "error", *ANOMALY_NUMBERS)
)
_COLUMNS = ("n", "ts", "value", "forecast", "lower", "upper", *ANOMALY_NUMBERS)
_N, _TS, _VALUE = range(3)


def kept_points(copy: "SeriesCopy") -> Floats:
    """The values that a series' state holds exactly, as a chart's rows. They have no forecasts.

    Their times are those of the steps, and their numbers are counted back from the newest.
    """
    values = copy.values(ignored_too=True)
    seen = np.flatnonzero(~np.isnan(values))[-MAX_POINTS:]
    points = np.full((len(seen), len(_COLUMNS)), nan)
    points[:, _N] = np.arange(copy.count - len(seen), copy.count) + 1
    points[:, _TS], points[:, _VALUE] = copy.past_times(len(values))[seen] // 1000, values[seen]
    return points


class Chart:
    """Each value beside the forecast, interval and weights that were made for it."""

    def __init__(self, most: int = MAX_POINTS) -> None:
        self._most = most
        self._points: deque[tuple[float, ...]] = deque(maxlen=most)
        self._standing = (nan, nan, nan)
        self._weights: dict[int, tuple[tuple[str, ...], NDArray[np.float32]]] = {}

    @property
    def n(self) -> int:
        """The newest observation's number, or 0."""
        return int(self._points[-1][0]) if self._points else 0

    def add(self, outputs: Floats) -> None:
        """Take output entries, oldest first, with the columns of `NUMBERS`."""
        for row in outputs[-self._most - 1 :].tolist():
            if not isnan(value := row[VALUE]):
                # After a gap, the forecast that was scored is not the one last published.
                ignored = isnan(row[ERROR]) and row[N] > 1
                if not ignored and not isclose(value - self._standing[0], row[ERROR], rel_tol=1e-9):
                    self._standing = (value - row[ERROR], nan, nan)
                self._points.append((row[N], row[TS], value, *self._standing, row[SCORE], row[ANOMALY]))
            self._standing = (row[FORECAST], row[LOWER], row[UPPER])

    def weigh(self, n: int, models: tuple[str, ...], weights: ArrayLike) -> None:
        """Note the weights of the forecast made for observation `n`."""
        self._weights[n] = models, np.array(weights, np.float32)
        if len(self._weights) > 2 * self._most:
            self._weights = dict(sorted(self._weights.items())[-self._most - 1 :])

    def weigh_traced(self, trace: Trace, outputs: Floats, positions: Sequence[int]) -> None:
        """Note the weights at some positions of a trace. `outputs` are those of its whole batch."""
        for position in positions:
            self.weigh(int(outputs[trace.rows[position], N]), trace.models, trace.weights[position, 0])

    def meets(self, kept: Floats) -> bool:
        """Whether the chart still matches the series' state, given as `kept_points`. False after a reset."""
        # An ignored value is kept to ten digits.
        same = np.isclose(kept[:, _VALUE], self._points[-1][_VALUE], rtol=1e-9, atol=0)
        return bool(same.any()) and self.n <= kept[-1, _N]

    def columns(self, kept: Floats | None = None) -> dict[str, Any]:
        """Columns of equal length, with NaN for an unknown number. `kept_points` extend both ends."""
        points = np.array(self._points).reshape(-1, len(_COLUMNS))
        if kept is not None:
            points = _extended(points, kept)[-MAX_POINTS:]
        chart: dict[str, Any] = dict(zip(_COLUMNS, points.T.tolist(), strict=True))
        return chart | {"weights": self._bands([int(n) for n in chart["n"]])}

    def _bands(self, numbers: list[int]) -> list[dict[str, Any]]:
        """The models with the most weight over these observations, heaviest first."""
        known = {i: self._weights[n] for i, n in enumerate(numbers) if n in self._weights}
        banks = dict.fromkeys(models for models, _ in known.values())
        names = list(dict.fromkeys(name for bank in banks for name in bank))
        places = {bank: np.array([names.index(name) for name in bank], int) for bank in banks}
        table = np.full((len(numbers), len(names)), nan)
        for i, (models, weights) in known.items():
            if weights.sum() > 0:
                table[i] = 0
                table[i, places[models]] = weights
        totals = np.nansum(np.abs(table), axis=0)
        heaviest = [j for j in np.argsort(-totals, kind="stable")[:MAX_BANDS] if totals[j] > 0]
        return [{"model": names[j], "weight": table[:, j].round(3).tolist()} for j in heaviest]


def _extended(points: Floats, kept: Floats) -> Floats:
    if not len(points):
        return kept
    # A kept point's number and time are estimates, so it is added only if both lie outside the chart.
    # If its time is unknown, the number decides.
    before = (kept[:, _N] < points[0, _N]) & ~(kept[:, _TS] >= points[0, _TS])
    after = (kept[:, _N] > points[-1, _N]) & ~(kept[:, _TS] <= points[-1, _TS])
    return np.concatenate([kept[before], points, kept[after]])
