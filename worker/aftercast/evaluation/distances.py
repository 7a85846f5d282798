"""An outlook's errors, summed over ranges of distances, beside those of two naive forecasts."""

from typing import NamedTuple

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.engine.sections.kept_outlook import MAX_STEPS
from aftercast.outlook.result import OutlookColumns

#: The quantiles whose loss is measured.
DECILES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
#: Each range of distances ends at one of these steps, and starts after the one before.
RANGE_ENDS = (1, 3, 7, 14, 31, 100, 300, 1440, MAX_STEPS)

#: The sums for a range. The last name is their count.
COUNT, ABSOLUTE, NAIVE_ABSOLUTE, SEASONAL_ABSOLUTE, QUANTILE_LOSS, INSIDE, SUMS = range(7)


class Forecasts(NamedTuple):
    """All that was forecast at one origin. The outlook has the `DECILES`."""

    outlook: OutlookColumns
    naive: float
    #: One cell for each step ahead.
    seasonal: Floats

    def error_sums(self, values: Floats) -> Floats:
        """A row of sums for each range. `values` has a cell for each step ahead, NaN if it had no value."""
        outlook, terms = self.outlook, np.zeros((SUMS, len(values)))
        terms[COUNT] = 1
        terms[ABSOLUTE] = np.abs(values - outlook.forecast)
        terms[NAIVE_ABSOLUTE] = np.abs(values - self.naive)
        terms[SEASONAL_ABSOLUTE] = np.abs(values - self.seasonal)
        terms[QUANTILE_LOSS] = quantile_loss(outlook, values)
        terms[INSIDE] = (outlook.lower <= values) & (values <= outlook.upper)
        known, sums = np.flatnonzero(~np.isnan(values)), np.zeros((len(RANGE_ENDS), SUMS))
        np.add.at(sums, np.searchsorted(RANGE_ENDS, known + 1), terms.T[known])
        return sums


def quantile_loss(outlook: OutlookColumns, values: Floats) -> Floats:
    """Twice the deciles' mean pinball loss, so that a forecast with no spread scores its absolute error."""
    loss = np.zeros(len(values))
    for level in DECILES:
        error = values - outlook.quantiles[level]
        loss += 2 * np.maximum(level * error, (level - 1) * error) / len(DECILES)
    return loss


def seasonal_naive(history: Floats, season: int, steps: int) -> Floats:
    """For each step ahead, the latest value of the same phase, or the last value if that phase has none."""
    cycles = np.pad(history, (-len(history) % season, 0), constant_values=np.nan).reshape(-1, season)[::-1]
    latest = cycles[np.argmax(~np.isnan(cycles), axis=0), np.arange(season)]
    return np.resize(np.where(np.isnan(latest), history[-1], latest), steps)
