"""Running sums from which every measure and test follows, so that no error has to be kept.

A tally belongs to one model or rule of one series, at one distance. It also sums the errors of the published
rule and of the naive forecast over the same values, so a model that sleeps is compared like for like.
The steps that it sleeps through are skipped, so its tests take the steps on either side for neighbours.
"""

from math import erfc, isnan, sqrt

from aftercast.compiled.kernel import helper, inlined, kernel
from aftercast.compiled.pointers import Cells, at

# A tally: these, then a comparison for each of LOSSES.
(
    COUNT,
    SUM,
    ABSOLUTE,
    SQUARE,
    PUBLISHED_ABSOLUTE,
    PUBLISHED_SQUARE,
    PAIRED_ABSOLUTE,  # where there was a naive forecast too
    NAIVE_ABSOLUTE,
    PERCENTAGES,  # how many values were not zero
    PERCENTAGE,
    SYMMETRICS,
    SYMMETRIC,
    RIGHT_SIGNS,
    DIRECTIONS,
    RIGHT_DIRECTIONS,
    UNIT,  # the first error that was not zero: losses are measured in it, to keep their fourth powers finite
    COMPARISONS,
) = range(17)
LOSSES = ("absolute", "square")

# A comparison holds sums of d, this method's loss less the published rule's, at h steps ahead. The first
# three cells are over the pairs of d that lie 1 to h − 1 steps apart: their count, products and sums.
# Z = (d, d·d[t − h]) is Giacomini and White's; OMEGA is its Newey-West second moment.
# A ring of the latest 2h values of d starts at RECENT.
PAIRS, PRODUCTS, ENDS, D, D_SQUARE, Z1, Z2, OMEGA11, OMEGA12, OMEGA22, RECENT = range(11)

# The checks are sums for tests of one series' published forecasts, at one distance. PIT is a histogram of
# the probability integral transform: the quantile of the forecast's distribution at which each value fell.
PIT_BINS = LAGS = 10
ERRORS, ERROR_SUM, ERROR_SQUARE, CHANGE_SQUARE, INTERVALS, INSIDE, INTERVAL_SCORE, PIT = range(8)
LAG_PRODUCTS = PIT + PIT_BINS
LAG_ENDS = LAG_PRODUCTS + LAGS
LAST_ERRORS = LAG_ENDS + LAGS
CHECK_CELLS = LAST_ERRORS + LAGS

# A row of `add_rows`: these cells, the forecasts with the published one first, then their tallies' numbers.
VALUE, NAIVE, LOWER, UPPER, SERIES, FORECASTS = range(6)

#: Where the forecasts start in a row of `naive_rows`.
NAIVES = 3

#: Forecasts that agree to this share of their size differ only by rounding.
ROUNDING = 1e-14


def comparison_cells(ahead: int) -> int:
    return RECENT + 2 * ahead


@helper
def sign(x: float) -> int:
    return int(x > 0.0) - int(x < 0.0)


@helper
def before(place: int, lag: int, size: int) -> int:
    """The place in a ring that is `lag` before this one. A remainder would take a division, which is slow."""
    return place - lag if place >= lag else place - lag + size


@inlined
def compare(sums: Cells, t: int, now: int, ahead: int, d: float) -> None:
    """Add the loss difference number t, counted from 0, whose place in the ring is `now`."""
    ring, size = at(sums, RECENT), 2 * ahead
    ring[now] = d
    sums[D] += d
    sums[D_SQUARE] += d * d
    for lag in range(1, min(ahead, t + 1)):
        d_then = ring[before(now, lag, size)]
        sums[PAIRS] += 1.0
        sums[PRODUCTS] += d * d_then
        sums[ENDS] += d + d_then
    if t >= ahead:
        z = d * ring[before(now, ahead, size)]
        sums[Z1] += d
        sums[Z2] += z
        for lag in range(min(ahead, t - ahead + 1)):
            weight = 1.0 - lag / ahead if lag else 0.5
            d_then = ring[before(now, lag, size)]
            z_then = d_then * ring[before(now, lag + ahead, size)]
            sums[OMEGA11] += 2.0 * weight * d * d_then
            sums[OMEGA12] += weight * (d * z_then + z * d_then)
            sums[OMEGA22] += 2.0 * weight * z * z_then


@inlined
def compare_losses(tally: Cells, t: int, now: int, ahead: int, error: float, other: float) -> None:
    compare(at(tally, COMPARISONS), t, now, ahead, error - other)
    compare(at(tally, COMPARISONS + RECENT + 2 * ahead), t, now, ahead, error * error - other * other)


@helper
def measure(tally: Cells, ahead: int, y: float, x: float, published: float, naive: float) -> None:
    """Add the forecast x of the value y to its tally."""
    error, other = abs(y - x), abs(y - published)
    tally[SUM] += y - x
    tally[ABSOLUTE] += error
    tally[SQUARE] += error * error
    tally[PUBLISHED_ABSOLUTE] += other
    tally[PUBLISHED_SQUARE] += other * other
    tally[RIGHT_SIGNS] += sign(x) == sign(y)
    if y != 0.0:
        tally[PERCENTAGES] += 1.0
        tally[PERCENTAGE] += 100.0 * error / abs(y)
    if y != 0.0 or x != 0.0:
        tally[SYMMETRICS] += 1.0
        tally[SYMMETRIC] += 200.0 * error / (abs(y) + abs(x))
    if not isnan(naive):
        tally[PAIRED_ABSOLUTE] += error
        tally[NAIVE_ABSOLUTE] += abs(y - naive)
        tally[DIRECTIONS] += 1.0
        tally[RIGHT_DIRECTIONS] += sign(x - naive) == sign(y - naive)
    if abs(x - published) <= ROUNDING * abs(x):
        error = other = 0.0
    else:
        tally[UNIT] = tally[UNIT] if tally[UNIT] else max(error, other)
        error, other = error / tally[UNIT], other / tally[UNIT]
    t = int(tally[COUNT])
    if ahead == 1:  # With the constant, the compiler drops the loops over lags.
        compare_losses(tally, t, t & 1, 1, error, other)
    else:
        compare_losses(tally, t, t % (2 * ahead), ahead, error, other)
    tally[COUNT] += 1.0


@helper
def check(sums: Cells, row: Cells, level: float, z: float) -> None:
    """Add a row's published forecast and interval to the checks. `z` is the normal quantile of `level`."""
    y, lower, upper = row[VALUE], row[LOWER], row[UPPER]
    error, t = y - row[FORECASTS], int(sums[ERRORS])
    for lag in range(1, min(LAGS, t) + 1):
        then = sums[LAST_ERRORS + (t - lag) % LAGS]
        sums[LAG_PRODUCTS + lag - 1] += error * then
        sums[LAG_ENDS + lag - 1] += error + then
        if lag == 1:
            sums[CHANGE_SQUARE] += (error - then) * (error - then)
    sums[LAST_ERRORS + t % LAGS] = error
    sums[ERRORS] += 1.0
    sums[ERROR_SUM] += error
    sums[ERROR_SQUARE] += error * error
    if lower <= upper:
        sums[INTERVALS] += 1.0
        sums[INSIDE] += lower <= y <= upper
        sums[INTERVAL_SCORE] += upper - lower + 2.0 / (1.0 - level) * max(lower - y, y - upper, 0.0)
        # For the PIT, each side of the forecast is half a normal distribution, scaled to fit its bound.
        half = upper - row[FORECASTS] if error > 0.0 else row[FORECASTS] - lower
        if half > 0.0:
            pit = 0.5 * erfc(-z * error / (half * sqrt(2.0)))
            sums[PIT + min(int(pit * PIT_BINS), PIT_BINS - 1)] += 1.0


@kernel
def add_rows(
    rows: Cells,
    count: int,
    width: int,
    ahead: int,
    level: float,
    z: float,
    tallies: Cells,
    cells: int,
    checks: Cells,
) -> None:
    """Add each row's `width` forecasts to their tallies, which are `cells` long."""
    for i in range(count):
        row = at(rows, i * (FORECASTS + 2 * width))
        if isnan(row[FORECASTS]):
            continue
        check(at(checks, row[SERIES] * CHECK_CELLS), row, level, z)
        for k in range(width):
            if not isnan(row[FORECASTS + k]):
                tally = at(tallies, row[FORECASTS + width + k] * cells)
                measure(tally, ahead, row[VALUE], row[FORECASTS + k], row[FORECASTS], row[NAIVE])


@kernel
def naive_rows(rows: Cells, count: int, horizon: int, recent: Cells) -> None:
    """Each row has a series' number, a tick and a value. Write its naive forecasts after them.

    For each series, `recent` has its latest value and then a ring of its values by tick.
    """
    for i in range(count):
        row = at(rows, i * (NAIVES + horizon))
        own, tick = at(recent, row[0] * (1 + horizon)), int(row[1])
        row[NAIVES] = own[0]
        for ahead in range(2, horizon + 1):
            row[NAIVES + ahead - 1] = own[1 + (tick + horizon - ahead) % horizon]
        own[0] = own[1 + tick % horizon] = row[2]
