"""Special days: holidays, the days beside them, a daily series' ends of months, and `yearly_peaks`.

Each has a learned effect: a share of the bank's forecast, or for a series that has been negative an amount.
While an effect is in use the value is withheld, so the day does not spoil what follows.

A step of several days, up to a week, has a record for each holiday in it or in the step on either side. Those
cover a peak that comes early, and weeks that are dated by their last day. The clearest one is used.
"""

from math import isnan, nan

from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at, cells_at
from aftercast.engine.clock import clock
from aftercast.engine.clock.calendar import DAY, month_of, month_start
from aftercast.engine.clock.holidays import (
    DAY_AFTER,
    DAY_BEFORE,
    END_DAY,
    FIRST_DAY,
    KINDS,
    ON_WEEKDAY,
    ON_WEEKEND,
    holiday_table,
)
from aftercast.engine.effects.yearly_peaks import has_yearly_peaks, usual_at, yearly_effect
from aftercast.engine.parts import screen
from aftercast.engine.state.header import CLOCK, NEGATIVE, PEAK, TICK
from aftercast.engine.state.layout import Layout
from aftercast.engine.state.part_list import layout_cells
from aftercast.engine.state.stored_layout import HOLIDAY_PART, Part

PART = "special days"

# A record of one special day. Its sums fade as they grow.
(
    DAYS,  # seen
    ERRORS,  # the bank's, summed
    SQUARES,  # of those errors
    PRODUCTS,  # of those errors and the bank's forecasts
    FORECAST_SQUARES,
    MISS,  # the mean absolute error that is left with the effect
    CLOSED,  # 1 if the series had no entry on it last time
    RECORD,
) = range(8)

(
    TIME,  # local, of the next tick
    EXPECTED,  # the bank's own forecast for it
    USUAL,  # the bank's usual error
    CARRIED,  # the part of the latest error that the effect left, if it was on
    CARRIED_DAY,  # this day
    FIRST_OF_MONTH,
) = range(6)
LAST_OF_MONTH = FIRST_OF_MONTH + RECORD
#: The records of all holidays together: on weekdays, and on the weekend.
POOLED = LAST_OF_MONTH + RECORD
CELLS = POOLED + 2 * RECORD
HOLIDAY_CELLS = KINDS * RECORD

#: A record remembers about this many of its days.
MEMORY = 12.0
#: A holiday's effect starts from that of all holidays, which counts as this many of its days.
POOLED_DAYS = 0.3
#: Any other day needs two occurrences, and a mean error of this many standard errors.
SIGNIFICANT = 3.5

(
    SPECIAL_AT,  # 0 unless there are special days
    MONTH_DAYS,  # 1 if a month's first and last day are among them
    HOLIDAYS,  # address of the table of days, or 0
    HOLIDAYS_AT,
) = layout_cells(__name__, 4)


def lay_out(layout: Layout) -> None:
    """One part for all special days, and one for each holiday."""
    layout[MONTH_DAYS] = layout.daily and layout.screened
    if has_yearly_peaks(layout) or layout.profile.holidays:
        layout[SPECIAL_AT] = layout.add_part(Part(PART, CELLS))
    if layout.profile.holidays:
        table = holiday_table(layout.profile.holidays)
        layout.add_array(HOLIDAYS, table.days)
        layout[HOLIDAYS_AT] = layout.size
        layout.holidays = tuple(
            zip((HOLIDAY_PART + name for name in table.names), table.samples, strict=True)
        )
        for name, _ in layout.holidays:
            layout.add_part(Part(name, HOLIDAY_CELLS))


@helper
def holiday_on(layout: Cells, day: int) -> int:
    """The number of the day's record among the holidays', or −1."""
    if not (layout[HOLIDAYS] and FIRST_DAY <= day < END_DAY):
        return -1
    return int(cells_at(layout[HOLIDAYS])[day - FIRST_DAY]) - 1


@helper
def days_in_step(block: Cells, local: float) -> int:
    """For a step of several days, up to a week. Otherwise 0."""
    step = block[CLOCK + clock.STEP]
    return round(step / DAY) if DAY < step <= 7.0 * DAY and abs(local) < 1e18 else 0


@helper
def record_near(layout: Cells, local: float, days: int, day: int) -> int:
    """The record that a step of so many days has for a holiday on its `day`, counted from 0. 0 for none."""
    number = holiday_on(layout, int(local // DAY) + day)
    if number < 0 or number % KINDS > ON_WEEKEND:
        return 0
    kind = DAY_AFTER if day < 0 else DAY_BEFORE if day >= days else ON_WEEKDAY
    return int(layout[HOLIDAYS_AT]) + (number - number % KINDS + kind) * RECORD


@helper
def records_of(block: Cells, layout: Cells, local: float) -> tuple[int, int]:
    """Where the record of this time's day lies in the block, and the pooled one. Either is 0 for none."""
    step, state = block[CLOCK + clock.STEP], int(layout[SPECIAL_AT])
    if not (state and 0.0 < step <= DAY and abs(local) < 1e18):
        days, clearest, best = days_in_step(block, local), 0, 0.0
        for day in range(-days, 2 * days):
            record = record_near(layout, local, days, day)
            if record and clarity(at(block, record), block[state + USUAL]) > best:
                clearest, best = record, clarity(at(block, record), block[state + USUAL])
        return clearest, 0
    day = int(local // DAY)
    number = holiday_on(layout, day)
    holiday = number >= 0 and number % KINDS <= ON_WEEKEND
    if layout[MONTH_DAYS] and step == DAY and not holiday:
        month = month_of(day)
        record = FIRST_OF_MONTH if day == month_start(month) else 0
        record = LAST_OF_MONTH if day + 1 == month_start(month + 1) else record
        # Beside a holiday, an end of a month counts only if it has an effect.
        if record and (number < 0 or is_significant(at(block, state + record), block[state + USUAL])):
            return state + record, 0
    if number < 0:
        return 0, 0
    return int(
        layout[HOLIDAYS_AT]
    ) + number * RECORD, state + POOLED + number % KINDS * RECORD if holiday else 0


@helper
def clarity(record: Cells, usual: float) -> float:
    """The square of the mean error, in standard errors."""
    mean = record[ERRORS] / record[DAYS]
    variance = max(record[SQUARES] / record[DAYS] - mean * mean, 1.5 * usual * usual)
    return mean * mean * record[DAYS] / variance if record[DAYS] > 1.5 else 0.0


@helper
def is_significant(record: Cells, usual: float) -> bool:
    return clarity(record, usual) > SIGNIFICANT * SIGNIFICANT


@helper
def recorded_effect(block: Cells, layout: Cells, local: float) -> tuple[float, float, float]:
    """The share and the amount to add to the bank's forecast, and the usual error then; or NaN for none."""
    own, all_holidays = records_of(block, layout, local)
    record, pooled = at(block, own), at(block, all_holidays or own)
    if not (all_holidays or (own and is_significant(record, block[int(layout[SPECIAL_AT]) + USUAL]))):
        return nan, nan, nan
    if not pooled[DAYS] > 0.0:
        return 0.0, 0.0, 0.0
    lent = POOLED_DAYS / pooled[DAYS] if all_holidays else 0.0
    miss = record[MISS] if record[DAYS] > 2.5 else pooled[MISS]
    squares = record[FORECAST_SQUARES] + lent * pooled[FORECAST_SQUARES]
    if block[NEGATIVE] or not squares > 0.0:
        return 0.0, (record[ERRORS] + lent * pooled[ERRORS]) / (record[DAYS] + lent * pooled[DAYS]), miss
    return (record[PRODUCTS] + lent * pooled[PRODUCTS]) / squares, 0.0, miss


@helper
def effect_on(block: Cells, layout: Cells, tick: int, local: float) -> tuple[float, float, float, bool]:
    """`recorded_effect` or `yearly_effect`, and whether it is the second.

    In weeks a yearly peak comes first, since it knows which of its days each week has.
    """
    share, amount, miss = recorded_effect(block, layout, local)
    if isnan(share) or block[CLOCK + clock.STEP] > DAY:
        peak = yearly_effect(block, layout, tick, local, block[int(layout[SPECIAL_AT]) + USUAL])
        if not isnan(peak[0]):
            return peak[0], peak[1], peak[2], True
    return share, amount, miss, False


@helper
def effect_at(block: Cells, layout: Cells, h: int, forecast: float) -> tuple[float, float]:
    """What to add to the bank's forecast of a step ahead, and the usual error then."""
    state = at(block, layout[SPECIAL_AT])
    local = state[TIME] + h * block[CLOCK + clock.STEP]
    share, amount, miss, yearly = effect_on(block, layout, int(block[TICK]) + 1 + h, local)
    if yearly:  # The bank may know some of the peak, so it is added to the last weeks' level.
        week = 7 if layout[MONTH_DAYS] else 1
        level = usual_at(block, layout, int(block[TICK]) + 1 + h % week)[0]
        peak = (1.0 + share) * (forecast if isnan(level) else level) + amount
        share, amount = 0.0, peak - forecast - screen.shift_at(block, layout, h, forecast)
    added = share * forecast + amount + (state[CARRIED] if local // DAY == state[CARRIED_DAY] else 0.0)
    return (added, miss) if abs(added) <= 2.0 * block[PEAK] + abs(forecast) else (0.0, 0.0)


@helper
def add_to(record: Cells, days: float, forecast: float, error: float, miss: float) -> None:
    keep = 1.0 - days / MEMORY
    record[DAYS], record[CLOSED] = keep * record[DAYS] + days, 0.0
    record[ERRORS] = keep * record[ERRORS] + days * error
    record[SQUARES] = keep * record[SQUARES] + days * error * error
    record[PRODUCTS] = keep * record[PRODUCTS] + days * error * forecast
    record[FORECAST_SQUARES] = keep * record[FORECAST_SQUARES] + days * forecast * forecast
    record[MISS] += (miss - record[MISS]) * days / record[DAYS]


@helper
def learn_effect(block: Cells, layout: Cells, y: float, usual: float) -> bool:
    """Learn from the next tick's value. True if the models are to be spared it."""
    state = at(block, layout[SPECIAL_AT])
    own, pooled = records_of(block, layout, state[TIME])
    peak = not isnan(yearly_effect(block, layout, int(block[TICK]) + 1, state[TIME], state[USUAL])[0])
    if peak:  # Wild values just before it were its early start.
        block[int(layout[screen.SCREEN_AT]) + screen.RUN] = 0.0
    state[USUAL], forecast = usual, state[EXPECTED]
    days = days_in_step(block, state[TIME]) if layout[HOLIDAYS] else 0
    if not (own or days) or isnan(forecast):
        return peak
    share, amount, _ = recorded_effect(block, layout, state[TIME])
    in_use, most = not isnan(share), 3.0 * block[PEAK]
    error = min(max(y - forecast, -most), most)
    miss = abs(error - effect_at(block, layout, 0, forecast)[0]) if in_use else usual
    latest = 0
    for day in range(-days, 2 * days):
        record = record_near(layout, state[TIME], days, day)
        if record and record != latest:
            add_to(at(block, record), 1.0, forecast, error, miss)
            latest = record
    for record in (own, pooled):
        if record and not days:
            add_to(at(block, record), block[CLOCK + clock.STEP] / DAY, forecast, error, miss)
    share, amount, _ = recorded_effect(block, layout, state[TIME])
    state[CARRIED] = error - share * forecast - amount if in_use and not isnan(share) else 0.0
    state[CARRIED_DAY] = state[TIME] // DAY
    return in_use or peak


@helper
def note_absence(block: Cells, layout: Cells, before: float, after: float) -> None:
    """There was no entry between these local times. A short gap over a holiday means that it was closed."""
    first, end = int(before // DAY) + 1, int(after // DAY)
    for day in range(first, end if end - first <= 5 else first):
        own, pooled = records_of(block, layout, day * DAY)
        if pooled:
            block[own + CLOSED] = block[pooled + CLOSED] = 1.0


@helper
def is_closed_for(block: Cells, layout: Cells, local: float) -> bool:
    """Whether this is a holiday without entries. One that the series has not met goes by the others."""
    own, pooled = records_of(block, layout, local)
    if not pooled or holiday_on(layout, int(local // DAY)) % KINDS != ON_WEEKDAY:
        return False
    return block[own + CLOSED] > 0.0 or (block[pooled + CLOSED] > 0.0 and not block[own + DAYS])


@kernel
def effects_kernel(block: Cells, layout: Cells, local: Cells, ahead: Cells, count: int, out: Cells) -> None:
    """For each local time, which is so many ticks ahead: a row of its share, amount and error, or NaN, and
    then 1 if it is a holiday's.
    """
    for i in range(count):
        row = at(out, 4 * i)
        row[0], row[1], row[2], yearly = effect_on(block, layout, int(block[TICK] + ahead[i]), local[i])
        row[3] = not yearly and 0.0 < layout[HOLIDAYS_AT] <= records_of(block, layout, local[i])[0]
