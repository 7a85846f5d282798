"""The scores of the totals that a backtest's outlooks gave, described in docs/evaluation.md."""

import numpy as np

from aftercast.backtest.summary import Record
from aftercast.compiled.arrays import Floats
from aftercast.evaluation.distances import DECILES, quantile_loss
from aftercast.outlook.result import OutlookColumns

#: The outlook's first periods are scored singly, and any further ones with the last of these.
PERIODS = 6
#: The quantiles that an outlook must have.
LEVELS = (*DECILES, 0.25, 0.75)
#: The sums for a period.
COUNT, ACTUAL, EXPECTED, ABSOLUTE, QUANTILE_LOSS, INSIDE_50, INSIDE_80, INSIDE, SUMS = range(9)


def total_sums(totals: OutlookColumns, values: Floats) -> Floats:
    """A row of sums for each period. `values` are the steps'. A period that lacks one is left out."""
    actual, quantiles = np.add.reduceat(values, totals.step - 1), totals.quantiles
    bands = (quantiles[0.25], quantiles[0.75]), (quantiles[0.1], quantiles[0.9]), (totals.lower, totals.upper)
    terms = [
        np.ones(len(actual)),
        actual,
        totals.mean,
        np.abs(actual - totals.forecast),
        quantile_loss(totals, actual),
    ]
    terms += [(low <= actual) & (actual <= high) for low, high in bands]
    known, sums = np.flatnonzero(~np.isnan(actual)), np.zeros((PERIODS, SUMS))
    np.add.at(sums, np.minimum(known, PERIODS - 1), np.array(terms).T[known])
    return sums


def total_records(sums: Floats) -> Record:
    """Of all periods together, and of each by its place in the outlook."""
    periods = [{"period": number} | _record(row) for number, row in enumerate(sums, 1) if row[COUNT]]
    return _record(sums.sum(axis=0)) | {"periods": periods}


def _record(sums: Floats) -> Record:
    means = (sums / (sums[COUNT] or np.nan)).tolist()
    return {
        "n": int(sums[COUNT]),
        "actual": means[ACTUAL],
        "mae": means[ABSOLUTE],
        "bias": means[ACTUAL] - means[EXPECTED],
        "quantile_loss": means[QUANTILE_LOSS],
        "coverage_50": means[INSIDE_50],
        "coverage_80": means[INSIDE_80],
        "coverage": means[INSIDE],
    }
