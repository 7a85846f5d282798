"""Leaves the grossest spikes out of simulated histories, as the engine's screen does out of real ones."""

import numpy as np

from aftercast.compiled.arrays import Floats

#: A value is wild this many times the usual range, from the 10th to the 90th percentile, outside that range.
WILD = 12.0
#: A longer run of wild values is part of the series. So is one this long that is still going on.
LONGEST_RUN, LASTING_RUN = 10, 2
#: The range is taken from a sample of about this many values, and of no fewer than that.
SAMPLE, FEWEST = 64, 8


def without_one_offs(values: Floats, exact: int, span: int, periods: tuple[int, ...]) -> Floats:
    """The values with NaN for short, rare runs of wild ones that do not recur a period away.

    All but the last `exact` values are the means of spans. The last value is not left missing.
    """
    sample = values[:: len(values) // SAMPLE | 1]
    sample = np.sort(sample[~np.isnan(sample)])
    if len(sample) < FEWEST:
        return values
    tenth = max(len(sample) // 10, 1)
    low, high = sample[tenth], sample[-1 - tenth]
    wild = (values < low - WILD * (high - low)) | (values > high + WILD * (high - low))
    if low == high or not wild.any():
        return values
    runs = np.flatnonzero(np.diff(wild, prepend=False, append=False)).reshape(-1, 2).tolist()
    if len(runs) > 3 + len(values) // 500:
        return values
    values, count = values.copy(), len(values)
    for start, end in runs:
        longest = LASTING_RUN - 1 if end == count else LONGEST_RUN + 2 * span * (start < count - exact)
        shifts = (sign * period for period in periods if period > 1 for sign in (-1, 1))
        recurs = any(
            wild[max(start + shift, 0) : max(end + shift, 0)].any()
            for shift in shifts
            if abs(shift) >= end - start
        )
        if end - start <= longest and not recurs:
            values[start:end] = np.nan
    if np.isnan(values[-1]):
        values[-1] = values[~np.isnan(values)][-1]
    return values
