"""Straight lines through stretches of a history, by least squares. In logarithms, they compound."""

from math import sqrt

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells
from aftercast.outlook.features.tracks import COUNT, LOGGED, MOMENT, SLOW, SQUARE, SUM, track

#: The views that lines are drawn in.
LINED = (SLOW, LOGGED)
#: A stretch is straight while its values stray from its line by at most this many times their noise.
STRAYING = 1.15


@helper
def prepare_lines(history: Cells) -> None:
    """Fill the running sums of each adjusted value times its step from the end, and of its square."""
    count = int(history[COUNT])
    for view in LINED:
        sums, logged = track(history, SUM + view), view == LOGGED
        moments, squares = track(history, MOMENT + logged), track(history, SQUARE + logged)
        moments[count] = squares[count] = moment = square = 0.0
        for i in range(count - 1, -1, -1):
            y = sums[i + 1] - sums[i]
            moment, square = moment - (i - count) * y, square - y * y
            moments[i], squares[i] = moment, square


@helper
def line_of(history: Cells, view: int, length: int, end: int) -> tuple[float, float]:
    """The line through so many steps before `end`, or all of them: its level at the last, and its slope."""
    first = max(end - length, 0)
    sums, moments, n = track(history, SUM + view), track(history, MOMENT + (view == LOGGED)), end - first
    total, middle = sums[end] - sums[first], 0.5 * (first + end - 1) - history[COUNT]
    slope = (moments[end] - moments[first] - middle * total) * 12.0 / max(n * (n * n - 1.0), 1.0)
    return total / n + slope * 0.5 * (n - 1), slope


@helper
def scatter_of(history: Cells, view: int, length: int) -> float:
    """The standard deviation of the latest values from their line."""
    count, squares = int(history[COUNT]), track(history, SQUARE + (view == LOGGED))
    n = min(length, count)
    level, slope = line_of(history, view, n, count)
    mean = level - slope * 0.5 * (n - 1)
    left = -squares[count - n] - n * (mean * mean + slope * slope * (n * n - 1.0) / 12.0)
    return sqrt(max(left, 0.0) / max(n - 2, 1)) + 1e-6


@helper
def noise_of(history: Cells, view: int, length: int) -> float:
    """The standard deviation that independent noise would have, to bend the latest values as they do."""
    count, sums, total = int(history[COUNT]), track(history, SUM + view), 0.0
    first = max(count - length, 2)
    for i in range(first, count):
        total += (sums[i + 1] - 3.0 * sums[i] + 3.0 * sums[i - 1] - sums[i - 2]) ** 2
    return sqrt(total / max(6 * (count - first), 1)) + 1e-6


@helper
def straight_stretch(history: Cells, view: int, noise: float) -> int:
    """The length of the longest stretch, up to the latest value, that is a line and noise."""
    count, length, longest = int(history[COUNT]), 4, 4
    while length < count:
        length = min(length + length // 8 + 1, count)
        if scatter_of(history, view, length) < STRAYING * noise * (1.0 + 1.0 / sqrt(length)):
            longest = length
    return min(longest, count)
