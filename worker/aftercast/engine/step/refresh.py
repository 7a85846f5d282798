"""Which observations refresh a kept outlook, or have a limit checked. Only the series itself decides."""

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells
from aftercast.engine.clock import clock
from aftercast.engine.clock.calendar import DAY, month_of
from aftercast.engine.parts.anomalies import warning
from aftercast.engine.sections.kept_outlook import MAX_STEPS, REFRESHES
from aftercast.engine.sections.limit import FEWEST
from aftercast.engine.state.header import CLOCK, COUNT, TICK, TS, VALUE
from aftercast.engine.state.layout import Layout
from aftercast.engine.state.part_list import layout_cells

(
    OBSERVATIONS,  # the kept outlook's period: in observations, or else in microseconds or months; 0 for none
    LENGTH,
    MONTHS,
    WARNING_AT,  # 0 if there is no limit
    WITHIN_STEPS,  # how far the limit is looked for: in steps, or else in microseconds
    WITHIN_LENGTH,
    SIDE,  # 1 for above, −1 for below
    BOUND,
) = layout_cells(__name__, 8)
#: The bits of what `refreshes` returns.
OUTLOOK, LIMIT = 1, 2

#: The first observations always refresh it. The second is the first at which a step can be known.
FIRST = 2
#: However far a limit is looked for, it is checked as often as for a week, since a disk can start to fill at
#: any time. For steps longer than an hour, that is as often as for this many of them.
WEEK, WEEK_OF_HOURS = 7.0 * DAY, 168.0
#: The start of the year 10000, in epoch milliseconds. An entry's ID can be later still.
LAST_TIME = 253_402_300_800_000.0
#: January 1970, as `month_of` counts.
EPOCH_MONTH = 12 * 1970 - 2


def lay_out(layout: Layout) -> None:
    if outlook := layout.profile.outlook:
        layout[OBSERVATIONS], (layout[LENGTH], layout[MONTHS]) = outlook.period
    if limit := layout.profile.limit:
        layout[WARNING_AT], layout[SIDE], layout[BOUND] = layout.at(warning.PART), limit.sign, limit.bound[1]
        layout[WITHIN_STEPS], layout[WITHIN_LENGTH] = limit.outlook.distance


@helper
def starts_period(count: float, before: float, time: float, observations: float, length: float) -> bool:
    """Whether observation number `count` is the first of a period of so many `observations`, or else of
    this `length`. `before` is the previous observation's time. Periods start at time 0.
    """
    if count <= FIRST:
        return True
    return count % observations == 0.0 if observations else before // length != time // length


@helper
def months_to(ts: float) -> float:
    return float(month_of(int(1000.0 * (ts if abs(ts) < LAST_TIME else LAST_TIME) // DAY)) - EPOCH_MONTH)


@helper
def steps_in(steps: float, length: float, step: float) -> float:
    """In steps, a distance given as `steps` or else as a `length`. 0 if that needs an unknown `step`."""
    return steps if steps or not step else length / step


@helper
def checks_between(before: float, tick: float, within: float, step: float, stagger: float) -> float:
    """How many checks of a limit fall after one tick and up to another, looking `within` steps ahead."""
    week = max(WEEK / step, WEEK_OF_HOURS) if step else within
    period = max(min(within, week, MAX_STEPS) / REFRESHES, 1.0)
    return (tick / period + stagger) // 1.0 - (before / period + stagger) // 1.0


@helper
def outlook_is_due(block: Cells, layout: Cells, before: float, withdrew: bool) -> bool:
    if not (layout[OBSERVATIONS] or layout[LENGTH]):
        return False
    times, length = (1000.0 * before, 1000.0 * block[TS]), layout[LENGTH]
    if layout[MONTHS]:
        times, length = (months_to(before), months_to(block[TS])), layout[MONTHS]
    return withdrew or starts_period(block[COUNT], times[0], times[1], layout[OBSERVATIONS], length)


@helper
def check_is_due(block: Cells, layout: Cells, before: float, withdrew: bool, stagger: float) -> bool:
    if not layout[WARNING_AT]:
        return False
    warned = block[int(layout[WARNING_AT]) + warning.WARNED] > 0.0
    reached = layout[SIDE] * block[VALUE] >= layout[SIDE] * layout[BOUND]
    step = block[CLOCK + clock.STEP]
    within = steps_in(layout[WITHIN_STEPS], layout[WITHIN_LENGTH], step)
    if block[COUNT] < FEWEST or not within:  # There is no outlook, so a check is cheap.
        return reached or warned
    is_time = checks_between(before, block[TICK], within, step, stagger) > 0.0
    return (reached and not warned) or withdrew or is_time


@helper
def refreshes(
    block: Cells, layout: Cells, before: tuple[float, float], withdrew: bool, stagger: float
) -> int:
    """What the series' latest observation refreshes. `before` is the TS and the TICK of the previous one.

    One that `withdrew` an entry refreshes both, since an outlook may have started from that.
    """
    outlook = outlook_is_due(block, layout, before[0], withdrew)
    return OUTLOOK * outlook + LIMIT * check_is_due(block, layout, before[1], withdrew, stagger)
