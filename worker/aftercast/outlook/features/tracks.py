"""Prepare a history so that any simple forecast, from any past step, takes a few look-ups.

The values are scaled to lie within ±1 of the last, and their gaps are filled. Six *views* of them then
differ in the seasonal indices that they take out. A view has two tracks, with one cell a step: the index as
it was known after that step, and the running sum of the values less the index known a season before.

Like the rest of the outlook's kernels, this uses only + − × ÷ and √, which every CPU rounds alike.
"""

from math import isnan, sqrt

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.spec import fill
from aftercast.models.base import YEAR_OF_DAYS

#: No season; indices that adapt quickly; slowly; as factors; slowly, and with the long season's on top; and
#: slowly, in logarithms.
RAW, QUICK, SLOW, FACTOR, LONG, LOGGED, VIEWS = range(7)

# The first cells of the prepared history.
(
    COUNT,  # steps
    SHAPED,  # the first step that shows the season; those before it are means of whole seasons
    SEASON,
    LONG_SEASON,  # a week of days, or a year of weeks; 1 for none
    LAST,  # the last value, which is 0 here
    UNIT,  # what 1 stands for here
    BASE,  # the level that factors are measured from: zero, or else the lowest value
    LOG_BASE,  # the level that logarithms are measured from: that, or lower if any value comes near it
    TRACKS,
) = range(9)
#: Each has COUNT + 1 cells. SEEN is 0 where a value was missing.
VALUE, SEEN, SPARE, SPARE_SUM, LOG_SUM, INDEX = range(6)
SUM = INDEX + VIEWS
#: Two of each, for `lines.py`.
MOMENT, SQUARE, TRACK_COUNT = range(SUM + VIEWS, SUM + VIEWS + 5, 2)

#: The share of a surprise that moves an index, in each view.
RATES = (0.0, 0.35, 0.06, 0.2, 0.25, 0.08)
#: In the slow views, a surprise counts for at most CLIP usual ones, which are taken over MEMORY steps.
CLIP, MEMORY = 3.0, 200
#: Logarithms are measured from at least this share of the mean below the lowest value.
CLEARANCE = 0.05
#: Nothing compounds by more than this many times the history's range.
HIGHEST = 30.0


def history_cells(count: int) -> int:
    return TRACKS + TRACK_COUNT * (count + 1)


@helper
def track(history: Cells, number: int) -> Cells:
    return at(history, TRACKS + number * (history[COUNT] + 1.0))


@helper
def logarithm(x: float) -> float:
    """Within 1% of ln x, from 1e-8 to 1e8."""
    for _ in range(10):
        x = sqrt(x)
    return 1024.0 * (x - 1.0)


@helper
def exponential(x: float) -> float:
    """The inverse of `logarithm`, within bounds."""
    x = 1.0 + min(max(x, -20.0), 20.0) / 1024.0
    for _ in range(10):
        x *= x
    return x


@helper
def mean_of(sums: Cells, count: int, first: int, end: int) -> float:
    """The mean from step `first` up to `end`, as far as the history has them, or its nearest step."""
    first = min(max(first, 0), count - 1)
    end = min(max(end, first + 1), count)
    return (sums[end] - sums[first]) / (end - first)


@helper
def accumulate(values: Cells, count: int, sums: Cells) -> None:
    sums[0] = total = 0.0
    for i in range(count):
        total += values[i]
        sums[i + 1] = total


@helper
def rescale(values: Cells, history: Cells) -> None:
    """A missing value repeats that of a season before, or else the last. The first is not missing."""
    count, season, long = int(history[COUNT]), int(history[SEASON]), int(history[LONG_SEASON])
    y, seen, last = track(history, VALUE), track(history, SEEN), values[count - 1]
    low = high = last
    for i in range(count):
        low, high = values[i] if values[i] < low else low, values[i] if values[i] > high else high
    unit = max(high - last, last - low, 1e-300)
    for i in range(count):
        seen[i] = not isnan(values[i])
        shaped = i - history[SHAPED]
        lag = long if season > 7 and 1 < long <= shaped else season if season <= shaped else 1
        y[i] = (values[i] - last) / unit if seen[i] else y[i - lag]
    history[LAST], history[UNIT] = last, unit
    history[BASE] = max((min(low, 0.0) - last) / unit, -50.0)
    total, lowest = 0.0, (low - last) / unit
    for i in range(count):
        total += y[i] - history[BASE]
    history[LOG_BASE] = min(history[BASE], lowest - CLEARANCE * total / count)


@helper
def detrend(history: Cells, sums: Cells, first: int, period: int, factors: bool, out: Cells) -> None:
    """The values less, or over, their centred mean over a period, which goes straight on at the ends."""
    count, base = int(history[COUNT]), history[BASE]
    latest, reach = count - period, min(period, count - period - first)
    early = (sums[first + reach + period] - sums[first + reach] - sums[first + period] + sums[first]) / reach
    late = (sums[count] - sums[latest] - sums[count - reach] + sums[latest - reach]) / reach
    share = 1.0 / period
    for i in range(first, count):
        wanted = i - period // 2
        start = min(max(wanted, first), latest)
        total = sums[start + period] - sums[start]
        straight = total + (wanted - start) * (early if wanted < first else late)
        y = sums[i + 1] - sums[i]
        if factors:
            level = max(straight * share - base, 0.5 * (total * share - base))
            out[i] = (y - base) / level - 1.0 if level > 1e-6 else 0.0
        else:
            out[i] = y - straight * share


@helper
def learn_indices(history: Cells, view: int, source: Cells, first: int, period: int, blur: int) -> None:
    """Fill a view's tracks from the running sums `source`. An index is shared with `blur` steps each side."""
    count, index, sums = int(history[COUNT]), track(history, INDEX + view), track(history, SUM + view)
    effect, effects = track(history, SPARE), track(history, SPARE_SUM)
    first = first if period > 1 and count - first >= period + 2 else count
    fill(index, first, 0.0)
    fill(effect, first, 0.0)
    if first < count:
        detrend(history, source, first, period, view == FACTOR, effect)
    if blur:
        accumulate(effect, count, effects)
        for i in range(first, count):
            start, end = max(i - blur, first), min(i + blur + 1, count)
            effect[i] = (effects[end] - effects[start]) / (end - start)
    clipped = view in (SLOW, LONG, LOGGED)
    usual, total, sums[0] = 0.0, 0.0, 0.0
    seasons, next_season, rate, gain = 1.0, first + period, 1.0, 1.0
    for i in range(count):
        before = 0.0
        if i >= first + period:
            if i == next_season:
                seasons, next_season = seasons + 1.0, i + period
                rate = max(RATES[view], 1.0 / seasons)
            before = index[i - period]
            surprise = effect[i] - before
            if clipped:
                if i - first - period < MEMORY:
                    gain = 1.0 / (i - first - period + 1.0)
                usual += gain * (abs(surprise) - usual)
                bound = CLIP * usual
                surprise = bound if surprise > bound else -bound if surprise < -bound else surprise
            index[i] = before + rate * surprise
        elif i >= first:  # The first season has none before it, so the next one stands in.
            before, index[i] = effect[i + period if i + period < count else i], effect[i]
        # A level under factors is the sum of the values over the sum of their factors.
        total += 1.0 + before if view == FACTOR else source[i + 1] - source[i] - before
        sums[i + 1] = total


@helper
def prepare(values: Cells, count: int, shaped: int, season: int, long: int, history: Cells) -> None:
    history[COUNT], history[SHAPED], history[SEASON], history[LONG_SEASON] = count, shaped, season, long
    rescale(values, history)
    raw = track(history, SUM + RAW)
    accumulate(track(history, VALUE), count, raw)
    y, logs, base = track(history, VALUE), track(history, SPARE), history[LOG_BASE]
    for i in range(count):
        logs[i] = logarithm(1.0 - y[i] / base)
    accumulate(logs, count, track(history, LOG_SUM))
    for view in range(QUICK, VIEWS):
        source, first, period = track(history, LOG_SUM) if view == LOGGED else raw, shaped, season
        blur = (
            (season + 10) // 60
            if view == SLOW
            else (season + 40) // 48
            if view == LOGGED and season > 30
            else 0
        )
        if view == LONG:
            source, period, blur = track(history, SUM + SLOW), long, season // 24
            if long == YEAR_OF_DAYS:  # The means of weeks still show the year.
                first, blur = 0, 7
        learn_indices(history, view, source, first, period, blur)


@helper
def same_phase(origin: int, ahead: int, period: int) -> int:
    """The latest step, up to `origin`, that is a whole number of periods before origin + ahead."""
    return origin + ahead - (ahead + period - 1) // period * period


@helper
def level_of(history: Cells, view: int, first: int, end: int) -> float:
    """The mean of a view's adjusted values from step `first` up to `end`."""
    count = int(history[COUNT])
    mean = mean_of(track(history, SUM + view), count, first, end)
    if view != FACTOR:
        return mean
    # Steps whose factors are near zero say little of the level, so the season around them has a say too.
    raw, base, season = track(history, SUM + RAW), history[BASE], int(history[SEASON])
    doubt = max(0.5 - mean, 0.0)
    around = mean_of(raw, count, end - season, end) - base if doubt else 0.0
    return base + (mean_of(raw, count, first, end) - base + doubt * around) / (mean + doubt)


@helper
def seasoned(history: Cells, view: int, level: float, phase: int, long_phase: int) -> float:
    """A view's level with the indices put back that were known at these steps."""
    if view == RAW:
        return level
    index = track(history, INDEX + (SLOW if view == LONG else view))[phase] if phase >= 0 else 0.0
    if view == LOGGED:
        return min(history[LOG_BASE] * (1.0 - exponential(level + index)), HIGHEST)
    if view == FACTOR:
        return level + index * (level - history[BASE])
    return (
        level
        + index
        + (track(history, INDEX + LONG)[long_phase] if view == LONG and long_phase >= 0 else 0.0)
    )
