"""Yearly peaks and dips of daily and weekly series: dates that have stood out in every year of the record.

Nothing is stored. A step's *excess* is its value less the median of the weeks around it. A week does not
cover the same dates each year, so a weekly peak is first split into the days that best explain all years.
"""

from math import inf, isnan, nan, sqrt

from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at, cells_at, run
from aftercast.compiled.spec import CAPACITY, fill, insert
from aftercast.engine.clock import clock
from aftercast.engine.clock.calendar import DAY, month_of, month_start
from aftercast.engine.parts.bank import BANK_FROM
from aftercast.engine.parts.screen import as_it_came
from aftercast.engine.state.header import CLOCK, NEGATIVE, TICK
from aftercast.engine.state.layout import Layout
from aftercast.engine.state.part_list import layout_cells

#: A step is compared with the same weekday in this many weeks on each side, and in at most so many years.
WEEKS, YEARS = 5, 5
#: It stands out at this many times those weeks' median distance from their median, and so many usual errors.
DEVIATIONS, USUAL_ERRORS = 8.0, 3.0
#: Of last year's steps with as large an excess, this share must have had one the year before. And they must
#: be no more than that share of the year.
RECURRING, RARE = 0.5, 0.15
#: A day's least excess must be this share of its mean one.
ALIKE = 0.6
#: A weekly peak is split over DAYS, of which the week in question starts at OWN_WEEK.
DAYS, OWN_WEEK, ROUNDS = 35, 13, 20

# Working memory: the result; the weeks around a step; each earlier week's first day and excess; and three
# sets of DAYS.
SHARE, AMOUNT, MISS, AROUND = range(4)
EARLIER = AROUND + 2 * WEEKS
SPLIT = EARLIER + 8 * YEARS

(
    YEARLY_ROOM,  # its address; 0 if the series can have no yearly peaks
    FIND_PEAK,  # address of that kernel
) = layout_cells(__name__, 2)


def lay_out(layout: Layout) -> None:
    if has_yearly_peaks(layout):
        layout.add_scratch("yearly peaks", YEARLY_ROOM, SPLIT + 3 * DAYS)
        layout.add_kernel(FIND_PEAK, find_peak, "yearly peaks")


def has_yearly_peaks(layout: Layout) -> bool:
    return layout.screened and (layout.daily or layout.kind.season == 52)


@helper
def usual_at(block: Cells, layout: Cells, tick: int) -> tuple[float, float]:
    """The median of the weeks around a tick, and their median distance from it. NaN if few are known."""
    around, count = at(cells_at(layout[YEARLY_ROOM]), AROUND), 0
    week = 7 if block[CLOCK + clock.STEP] == DAY else 1
    for other in range(tick - WEEKS * week, tick + WEEKS * week + 1, week):
        y = as_it_came(block, layout, other)
        if other != tick and not isnan(y):
            insert(around, count, y)
            count += 1
    if count < 3:
        return nan, nan
    median = 0.5 * (around[count // 2] + around[(count - 1) // 2])
    for i in range(count):
        insert(around, i, abs(around[i] - median))
    return median, around[(count - 1) // 2]


@helper
def excess_at(block: Cells, layout: Cells, place: float) -> tuple[float, float, float]:
    """A tick's excess, and what `usual_at` gives. Between two weeks it is the larger of theirs."""
    level, spread = usual_at(block, layout, round(place))
    excess = as_it_came(block, layout, int(place // 1.0)) - level
    later = as_it_came(block, layout, int(place // 1.0) + 1) - level if place % 1.0 else nan
    return later if abs(later) > abs(excess) else excess, level, spread


@helper
def excess_around(block: Cells, layout: Cells, place: float) -> tuple[float, float, float]:
    """`excess_at`, but for a day without a value, such as a Sunday, the lesser of those on its two sides."""
    found = before = after = excess_at(block, layout, place)
    for days in range(1, 3 if block[CLOCK + clock.STEP] == DAY and isnan(found[0]) else 1):
        before = excess_at(block, layout, place - days) if isnan(before[0]) else before
        after = excess_at(block, layout, place + days) if isnan(after[0]) else after
    return before if abs(before[0]) < abs(after[0]) else found if isnan(before[0]) else after


@helper
def place_in(block: Cells, tick: int, day: int, years: int) -> float:
    """The tick, which may lie between two, of the same date so many years later."""
    month = month_of(day)
    return tick + (month_start(month + 12 * years) - month_start(month)) * DAY / block[CLOCK + clock.STEP]


@helper
def recurs_yearly(block: Cells, layout: Cells, year: float, least: float) -> bool:
    """Whether excesses beyond `least` are rare, and fall on the same dates too often to be chance."""
    large = both = 0.0
    for tick in range(int(block[TICK] - year) + 1, int(block[TICK]) + 1):
        if excess_at(block, layout, tick)[0] / least > 1.0:
            before = excess_around(block, layout, tick - year)[0]
            large, both = large + (not isnan(before)), both + (before / least > 0.5)
    return 0.0 < RECURRING * large <= both and large < RARE * year


@helper
def note_weeks(block: Cells, layout: Cells, place: float, level: float, sign: float, out: Cells) -> int:
    """Write the first day and the excess of each of the four weeks around a place. Returns their number."""
    count = 0
    for tick in range(int(place // 1.0) - 1, int(place // 1.0) + 3):
        excess = sign * (as_it_came(block, layout, tick) - level)
        if not isnan(excess):
            out[2 * count], out[2 * count + 1] = OWN_WEEK + round(7.0 * (tick - place)), max(excess, 0.0)
            count += 1
    return count


@helper
def week_total(days: Cells, first: float) -> float:
    total = 0.0
    for day in range(int(first), int(first) + 7):
        total += days[day]
    return total


@helper
def own_week(work: Cells, weeks: int, size: float) -> float:
    """Split the noted weeks into days, by Richardson (1972) and Lucy's (1974) method, and add up one week's.

    Where the weeks leave it open, a peak is taken to be short and smooth.
    """
    days, ratios, counts = at(work, SPLIT), at(work, SPLIT + DAYS), at(work, SPLIT + 2 * DAYS)
    fill(days, DAYS, 1.0)
    for left in range(ROUNDS, 0, -1):
        fill(ratios, 2 * DAYS, 0.0)
        for i in range(EARLIER, EARLIER + 2 * weeks, 2):
            ratio = work[i + 1] / size / week_total(days, work[i])
            for day in range(int(work[i]), int(work[i]) + 7):
                ratios[day], counts[day] = ratios[day] + ratio, counts[day] + 1.0
        for day in range(DAYS):
            ratios[day] = days[day] = days[day] * ratios[day] / max(counts[day], 1.0) + 1e-12
        for day in range(1, DAYS - 1 if left > 3 else 1):
            smooth = 0.76 * ratios[day] + 0.12 * (ratios[day - 1] + ratios[day + 1])
            days[day] = smooth * sqrt(sqrt(sqrt(smooth)))
    return size * week_total(days, OWN_WEEK)


@kernel
def find_peak(block: Cells, layout: Cells, tick: int, local: float, usual: float) -> None:
    """Write the SHARE, the AMOUNT and the MISS, if this is a peak."""
    step, last, work = block[CLOCK + clock.STEP], block[TICK], cells_at(layout[YEARLY_ROOM])
    day, oldest = int(local // DAY), max(last - at(layout, layout[BANK_FROM])[CAPACITY], 0.0)
    years, weeks, weakest = int((last - tick) * step // (365.0 * DAY)), 0, inf
    count = total = squares = levels = strengths = sign = 0.0
    while count < YEARS and place_in(block, tick, day, years) > oldest:
        place = place_in(block, tick, day, years)
        (excess, level, spread), years = excess_around(block, layout, place), years - 1
        if isnan(excess):
            continue
        sign = sign or (1.0 if excess > 0.0 else -1.0)
        strength = sign * excess / max(DEVIATIONS * spread, USUAL_ERRORS * usual, 1e-300)
        if not strength > 0.5:
            return
        count, total, squares, levels = count + 1.0, total + excess, squares + excess * excess, levels + level
        weakest, strengths = min(weakest, abs(excess)), strengths + min(strength, 2.0)
        if step > DAY:
            weeks += note_weeks(block, layout, place, level, sign, at(work, EARLIER + 2 * weeks))
    year = tick - place_in(block, tick, day, -1)
    alike = step > DAY or weakest * count > ALIKE * abs(total)
    if not (2.0 <= count <= strengths and alike and recurs_yearly(block, layout, year, 0.7 * sign * weakest)):
        return
    mean = total / count
    miss = sqrt(max(squares / count - mean * mean, 0.0)) + usual
    if weeks:
        mean, whole = sign * own_week(work, weeks, abs(mean)), abs(mean)
        miss += 0.25 * sqrt(abs(mean) * whole)
    scales = not block[NEGATIVE] and levels > 0.1 * abs(total)
    work[SHARE], work[AMOUNT], work[MISS] = (
        scales * mean * count / (levels or 1.0),
        0.0 if scales else mean,
        miss,
    )


@helper
def yearly_effect(
    block: Cells, layout: Cells, tick: int, local: float, usual: float
) -> tuple[float, float, float]:
    """The share and the amount to add to a tick's usual level, and the error to expect; or NaN for no peak.

    `local` is its time, and `usual` the bank's usual error.
    """
    step, work = block[CLOCK + clock.STEP], cells_at(layout[YEARLY_ROOM])
    suits = layout[YEARLY_ROOM] > 0.0 and step in (DAY, 7.0 * DAY) and abs(local) < 1e18
    if not (suits and block[TICK] * step > 365.0 * DAY):
        return nan, nan, nan
    fill(work, AROUND, nan)
    run(layout[FIND_PEAK], (block, layout, tick, local, usual))
    return work[SHARE], work[AMOUNT], work[MISS]
