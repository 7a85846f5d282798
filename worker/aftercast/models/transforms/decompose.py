"""Seasonal indices by a classical decomposition that resists outliers and distrusts weak evidence.

1. A huge change that does not repeat a season away, a spike or a jump, is taken out.
2. The trend is a centred moving average over one season, carried straight on at both ends.
3. Each phase's index is a mean of its detrended values, clipped around their median, that favours the
   recent ones.
4. The indices are split into a smooth curve and the rest. Each is shrunk by the share of its variance
   that noise would explain (James-Stein), measured on changes, since those drive a one-step forecast.
"""

from math import isnan, nan

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.spec import fill

#: A change is huge at this many median changes.
HUGE = 10.0
#: Detrended values are clipped at this many median deviations from their phase's median.
CLIP = 3.0
#: Each earlier season counts this much of the one after it.
DECAY = 0.85
#: The smooth curve averages over this share of the season.
SMOOTHING = 1 / 24


def scratch_cells(count: int, period: int) -> int:
    return 3 * count


@helper
def partition(values: Cells, low: int, high: int, pivot: float, with_equal: bool) -> int:
    """Move the values below the pivot to the front, and return where they end (Lomuto).

    It has no branch on the values, which would be mispredicted half the time.
    """
    end = low
    for i in range(low, high):
        x = values[i]
        values[i], values[end] = values[end], x
        end += not x > pivot if with_equal else x < pivot
    return end


@helper
def median(values: Cells, count: int) -> float:
    """The median, by Hoare's selection. Reorders the values."""
    middle, low, high = count // 2, 0, count
    while high - low > 1:
        pivot = values[middle]
        end = partition(values, low, high, pivot, False)
        if end == low:  # The pivot is the least.
            end = partition(values, low, high, pivot, True)
            if middle < end:
                break
        low, high = (low, end) if middle < end else (end, high)
    if count % 2:
        return values[middle]
    below = values[0]
    for i in range(1, middle):
        below = max(below, values[i])
    return 0.5 * (below + values[middle])


@helper
def remove_one_offs(values: Cells, count: int, period: int, change: Cells, work: Cells) -> None:
    """Step 1. The values end at the level that they had, unless the very last is the one-off."""
    found, previous, largest = 0, nan, 0.0
    for i in range(count):
        change[i] = values[i] - previous
        if not isnan(values[i]):
            previous = values[i]
        if not isnan(change[i]):
            work[found] = abs(change[i])
            found, largest = found + 1, max(largest, work[found])
    bound = HUGE * median(work, found) if found else largest
    if largest <= bound:
        return
    removed = 0.0
    for i in range(count):
        if abs(change[i]) > bound:
            repeats = False
            for j in range(i % period, count, period):
                repeats |= j != i and 0.25 < change[j] / change[i] < 4.0
            if not repeats:
                removed += change[i]
        values[i], work[i] = values[i] - removed, removed
    removed = median(at(work, count - 3), 3)
    for i in range(count):
        values[i] += removed


@helper
def moving_average(values: Cells, count: int, period: int, trend: Cells) -> None:
    """Step 2. Missing values are left out of each average."""
    half, origin = period // 2, values[count - 1]
    edge = 0.0 if period % 2 else 0.5  # An even season spans period + 1 values, the outer two at half weight.
    total = present = 0.0
    for i in range(count):
        if not isnan(values[i]):
            total, present = total + (values[i] - origin), present + 1.0
        if i < 2 * half:
            continue
        inner, weight, oldest = total, present, values[i - 2 * half]
        if not isnan(values[i]):
            inner, weight = inner - edge * (values[i] - origin), weight - edge
        if not isnan(oldest):
            inner, weight = inner - edge * (oldest - origin), weight - edge
            total, present = total - (oldest - origin), present - 1.0
        trend[i - half] = origin + inner / weight if weight > 0.5 * period else nan
    first, last = half, count - 1 - half
    reach = min(period, last - first)
    early, late = (trend[first + reach] - trend[first]) / reach, (trend[last] - trend[last - reach]) / reach
    for i in range(1, half + 1):
        trend[first - i], trend[last + i] = trend[first] - i * early, trend[last] + i * late


@helper
def phase_means(values: Cells, count: int, period: int, index: Cells, work: Cells) -> float:
    """Step 3. Turns `values` into clipped residuals, and returns the mean count per phase."""
    for phase in range(period):
        found = 0
        for i in range(phase, count, period):
            if not isnan(values[i]):
                work[found] = values[i]
                found += 1
        index[phase] = median(work, found) if found else 0.0
    present = deviating = 0
    for phase in range(period):
        for i in range(phase, count, period):
            values[i] -= index[phase]
            present += not isnan(values[i])
            if abs(values[i]) > 0.0:
                work[deviating] = abs(values[i])
                deviating += 1
    bound = CLIP * median(work, deviating) if 3 * deviating > present else 0.0
    for phase in range(period):
        total = seen = 0.0
        for i in range(phase, count, period):
            if not isnan(values[i]):
                values[i] = min(max(values[i], -bound), bound)
                total, seen = DECAY * total + values[i], DECAY * seen + 1.0
        if seen:
            index[phase] += total / seen
            for i in range(phase, count, period):
                values[i] -= total / seen
    return present / period


@helper
def roughness(values: Cells, count: int, lag: int, circular: bool) -> float:
    """The mean square of the changes over `lag` steps."""
    total = seen = 0.0
    for i in range(0 if circular else lag, count):
        change = values[i] - values[i - lag if i >= lag else i - lag + count]
        if not isnan(change):
            total, seen = total + change * change, seen + 1.0
    return total / seen if seen else 0.0


@helper
def smooth(values: Cells, count: int, half: int, out: Cells) -> None:
    """A circular moving average over 2·half + 1 cells that counts missing values as zero."""
    total = 0.0
    for i in range(-half, count + half):
        entering = values[i + count if i < 0 else i - count if i >= count else i]
        total += 0.0 if isnan(entering) else entering
        if i >= half:
            out[i - half] = total / (2 * half + 1)
            leaving = values[i - 2 * half if i >= 2 * half else i - 2 * half + count]
            total -= 0.0 if isnan(leaving) else leaving


@helper
def credibility(signal: float, noise: float) -> float:
    return 1.0 - noise / signal if signal > noise else 0.0


@helper
def decompose(values: Cells, count: int, period: int, doubt: float, index: Cells) -> bool:
    """Fill `index`, whose phase 0 is that of values[0], with indices that sum to zero.

    `doubt` scales the shrinkage. The last value must not be
    missing, `values` is overwritten, and the cells after it are working space. False if too few are present.
    """
    work = at(values, count)
    curve = at(work, count)
    remove_one_offs(values, count, period, work, curve)
    moving_average(values, count, period, work)
    for i in range(count):
        values[i] -= work[i]
    cycles = phase_means(values, count, period, index, work)
    if cycles < 1.25:
        return False
    noise = doubt / (cycles - 1.0)
    half = int(0.5 * SMOOTHING * period)
    fill(curve, period, 0.0)
    keep_curve = 0.0
    if half:
        smooth(index, period, half, curve)
        smooth(values, count, half, work)
        lag = 2 * half + 1
        keep_curve = credibility(
            roughness(curve, period, lag, True), noise * roughness(work, count, lag, False)
        )
    for phase in range(period):
        index[phase] -= curve[phase]
    keep_rest = credibility(roughness(index, period, 1, True), noise * roughness(values, count, 1, False))
    total = 0.0
    for phase in range(period):
        index[phase] = max(keep_curve, keep_rest) * curve[phase] + keep_rest * index[phase]
        total += index[phase]
    for phase in range(period):
        index[phase] -= total / period
    return True
