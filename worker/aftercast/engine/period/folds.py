"""Folding values at a period: the pattern that repeats, and how well it would have forecast them.

Values may be missing. They are folded less their mean over the period around each, so a level that wanders
does no harm.
"""

from math import inf, isnan, nan

from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.spec import fill

#: A value is clipped at this many times the largest of a usual repeat.
CLIP = 2.0
#: A phase's forecast is the mean of about this many of its latest values, and a pattern of at most that many.
FORECAST_REPEATS, PATTERN_REPEATS = 7.0, 30.0


def fold_cells(count: int) -> int:
    """The working memory of anything here, for periods up to the number of values."""
    return 3 * count


@helper
def detrend(values: Cells, count: int, period: int, out: Cells, peaks: Cells) -> None:
    """The values less their mean over the period around each, with the rare and large ones clipped."""
    total = seen = peak = 0.0
    start, end, repeats, next_repeat = 0, 0, 0, period
    for i in range(count):
        while end < min(max(i + period - period // 2, period), count):
            if not isnan(values[end]):
                total, seen = total + values[end], seen + 1.0
            if end - start == period:
                if not isnan(values[start]):
                    total, seen = total - values[start], seen - 1.0
                start += 1
            end += 1
        out[i] = values[i] - total / seen
        peak = abs(out[i]) if abs(out[i]) > peak else peak
        if i + 1 == next_repeat:
            peaks[repeats], repeats, next_repeat, peak = peak, repeats + (peak > 0.0), i + 1 + period, 0.0
    bound = inf
    for _ in range(6 if repeats else 0):
        total = 0.0
        for i in range(repeats):
            total += min(peaks[i], bound)
        bound = CLIP * total / repeats
    total = seen = 0.0
    for i in range(count):
        if not isnan(out[i]):
            out[i] = min(max(out[i], -bound), bound)
            total, seen = total + out[i], seen + 1.0
    for i in range(count):  # A slope leaves an offset.
        out[i] -= total / seen


@helper
def fold(values: Cells, count: int, period: int, repeats: float, work: Cells) -> tuple[float, float]:
    """Leave the pattern in `work`, and the detrended values after two sets of `count` cells.

    Returns how many values had an earlier one at their phase, and their squared errors by those.
    """
    pattern, seen, rest = work, at(work, count), at(work, 2 * count)
    detrend(values, count, period, rest, seen)
    fill(pattern, period, 0.0)
    fill(seen, period, 0.0)
    tried, squares, phase = 0.0, 0.0, 0
    for i in range(count):
        if not isnan(rest[i]):
            error = rest[i] - pattern[phase]
            if seen[phase]:
                tried, squares = tried + 1.0, squares + error * error
            seen[phase] = min(seen[phase] + 1.0, repeats)
            pattern[phase] += error / seen[phase]
        phase = phase + 1 if phase + 1 < period else 0
    return tried, squares


@helper
def take_out(values: Cells, count: int, pattern: Cells, period: int, out: Cells) -> None:
    for first in range(0, count, period):
        for phase in range(min(period, count - first)):
            out[first + phase] = values[first + phase] - pattern[phase]


@helper
def without(values: Cells, source: Cells, count: int, period: int, work: Cells, out: Cells) -> None:
    """The values less the pattern that `source` has at this period."""
    fold(source, count, period, PATTERN_REPEATS, work)
    take_out(values, count, work, period, out)


@helper
def mean_square(values: Cells, count: int) -> float:
    total = seen = 0.0
    for i in range(count):
        if not isnan(values[i]):
            total, seen = total + values[i] * values[i], seen + 1.0
    return total / seen


@helper
def independent_share(rest: Cells, count: int, period: int) -> float:
    """How much each detrended value is worth as evidence, where one of normal white noise is worth 1.

    Slow swings and rare spikes have few ways to differ, so they often repeat by chance.
    """
    length = max(period // 4, 2)
    squares = fourths = sums = total = seen = 0.0
    for i in range(count):
        if not isnan(rest[i]):
            square = rest[i] * rest[i]
            squares, fourths, total, seen = (
                squares + square,
                fourths + square * square,
                total + rest[i],
                seen + 1.0,
            )
        if (i + 1) % length == 0:
            sums, total = sums + total * total, 0.0
    slow = min(max(sums / squares - 1.0, 0.0) / (length - 1.0), 1.0)
    kurtosis = fourths * seen / (squares * squares)
    return 1.0 / max(1.0 + slow * slow * (length - 1.0), kurtosis / 3.0)


@helper
def unexplained(values: Cells, count: int, period: int, work: Cells) -> tuple[float, float, float]:
    """Forecast each detrended value by the earlier ones at its phase.

    Returns the mean squared error, the values' mean square, and how many independent ones they are worth.
    """
    tried, squares = fold(values, count, period, FORECAST_REPEATS, work)
    rest = at(work, 2 * count)
    whole = mean_square(rest, count)
    if not (tried and whole > 1e-16):
        return nan, nan, 0.0
    return squares / tried, whole, tried * independent_share(rest, count, period)


@kernel
def second_pattern(values: Cells, count: int, period: int, season: int, work: Cells) -> None:
    """Leave in `work` the pattern at a period, apart from the season's. It needs `count` more cells."""
    rest = at(work, 3 * count)
    if 1 < season <= count // 2:
        without(values, values, count, period, work, rest)
        without(values, rest, count, season, work, rest)
        values = rest
    fold(values, count, period, PATTERN_REPEATS, work)
