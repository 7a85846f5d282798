"""Candidates for a period: the lags at which a series differs least from itself.

    dip(lag) = d(lag) / the mean of d up to that lag,    where d(lag) = the mean of (y[t] − y[t − lag])²

This is YIN's measure (de Cheveigné & Kawahara 2002). It is near 1 for noise and above 1 for a random walk.
All lags are had at once, from a Fourier transform that uses only + − × ÷ and √.
"""

from math import isnan, sqrt

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.spec import fill

#: No dip above this is a candidate.
SHALLOW = 0.85
#: The first candidate is at least this share as deep as the deepest.
NEARLY = 0.7


def dip_cells(count: int) -> int:
    """The working memory of `candidates`, for lags up to half the values."""
    return 3 << (count + count // 2).bit_length()


@helper
def fill_turns(size: int, turns: Cells) -> None:
    """The cosine and the sine of each multiple of 2π / size below π, in pairs."""
    cosine, sine, half = 0.0, 1.0, 2
    while 2 * half < size:
        cosine = sqrt(0.5 + 0.5 * cosine)
        sine, half = 0.5 * sine / cosine, 2 * half
    turns[0], turns[1] = 1.0, 0.0
    for i in range(2, size, 2):
        turns[i] = turns[i - 2] * cosine - turns[i - 1] * sine
        turns[i + 1] = turns[i - 2] * sine + turns[i - 1] * cosine


@helper
def autocorrelate(z: Cells, size: int, turns: Cells) -> None:
    """Turn `size` complex numbers, in pairs, into their circular sums of products, times `size`.

    The way there leaves the frequencies in bit-reversed order, which is what the way back needs.
    """
    reach = size
    while reach > 1:
        stride = 2 * size // reach
        for first in range(0, 2 * size, 2 * reach):
            a, b, turn = at(z, first), at(z, first + reach), turns
            for _ in range(reach // 2):
                real, imaginary = a[0] - b[0], a[1] - b[1]
                a[0], a[1] = a[0] + b[0], a[1] + b[1]
                b[0], b[1] = real * turn[0] + imaginary * turn[1], imaginary * turn[0] - real * turn[1]
                a, b, turn = at(a, 2), at(b, 2), at(turn, stride)
        reach //= 2
    for i in range(0, 2 * size, 2):
        z[i], z[i + 1] = z[i] * z[i] + z[i + 1] * z[i + 1], 0.0
    while reach < size:
        reach *= 2
        stride = 2 * size // reach
        for first in range(0, 2 * size, 2 * reach):
            a, b, turn = at(z, first), at(z, first + reach), turns
            for _ in range(reach // 2):
                real, imaginary = b[0] * turn[0] - b[1] * turn[1], b[1] * turn[0] + b[0] * turn[1]
                a[0], a[1], b[0], b[1] = a[0] + real, a[1] + imaginary, a[0] - real, a[1] - imaginary
                a, b, turn = at(a, 2), at(b, 2), at(turn, stride)


@helper
def measure_dips(values: Cells, count: int, longest: int, work: Cells) -> Cells:
    """The dip of each lag from 1 to `longest`. A missing value repeats the one before."""
    size = 4
    while size < count + longest:
        size *= 2
    z, turns, y = work, at(work, 2 * size), 0.0
    fill(z, 2 * size, 0.0)
    for i in range(count):
        z[2 * i] = y = y if isnan(values[i]) else values[i]
    fill_turns(size, turns)
    dips = turns
    autocorrelate(z, size, turns)
    squares, total, early, late = 2.0 * z[0] / size, 1e-12, 0.0, y
    for lag in range(1, longest + 1):
        early = early if isnan(values[lag - 1]) else values[lag - 1]
        late = late if isnan(values[count - lag]) else values[count - lag]
        squares -= early * early + late * late
        difference = max(squares - 2.0 * z[2 * lag] / size, 0.0) / (count - lag) + 1e-12
        total += difference
        dips[lag] = difference * lag / total
    return dips


@helper
def deepest(dips: Cells, first: int, last: int) -> int:
    found = first
    for lag in range(first, last + 1):
        found = lag if dips[lag] < dips[found] else found
    return found


@helper
def candidates(values: Cells, count: int, longest: int, work: Cells) -> tuple[int, int]:
    """The first deep dip and the deepest, which is often a multiple of it. Both are 0 if there is none."""
    dips = measure_dips(values, count, longest + 1, work)
    best = deepest(dips, 2, longest + 1)
    if not dips[best] < SHALLOW:
        return 0, 0
    first = 2
    while 1.0 - dips[first] < NEARLY * (1.0 - dips[best]):
        first += 1
    first = deepest(dips, first, min(first + first // 4, longest + 1))
    # A dip at the very end may go on falling.
    return first * (first <= longest), best * (best <= longest)
