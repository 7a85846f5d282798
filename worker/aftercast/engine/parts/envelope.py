"""Keep the default bank's paths near what the series has done.

Its models are chosen for the next step. Carried further, a quick trend or an explosive autoregression runs
away, and a quick level repeats a spike. A rule learns that only when the steps have come, which is too late.
So from the second step on, each of those models is held within an envelope:

    the range of the history, and of the step's own phase  ±  MARGIN · its width  +  the history's trend

Wild values are no part of the range.
"""

from math import inf, isnan, nan

from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at, cells_at
from aftercast.compiled.record import history_at
from aftercast.compiled.spec import CAPACITY, HORIZON, SEASON
from aftercast.engine.parts.bank import BANK_FROM, MODEL_OUTPUT, MODELS
from aftercast.engine.state.header import COUNT, PEAK, TICK
from aftercast.engine.state.layout import Layout
from aftercast.engine.state.part_list import layout_cells

#: The most steps of the history that are read, and the most seasons in which a step's own phase is.
SAMPLES, SEASONS = 96, 8
MARGIN = 0.5
#: A path may move this many times as fast as the history's trend, for as many steps as the history has.
PACE = 2.0

(
    CONFINED_FROM,  # for each model, whether its path is kept within the envelope; 0 if none is
    CONFINE,  # address of the kernel that applies it, or 0 if the step has no need to
) = layout_cells(__name__, 2)


def lay_out(layout: Layout) -> None:
    confined = [top.confined for top in layout.bank for _ in top.leaves()]
    if any(confined):
        layout[CONFINED_FROM] = layout.add_table(confined)
        if layout.horizon > 1:
            layout.add_kernel(CONFINE, confine_kernel, "the envelope")


@helper
def age_of(sample: int, kept: int) -> int:
    """How many steps old a sample is. The latest are consecutive, and the last is the oldest that is kept."""
    share = sample / (SAMPLES - 1)
    return sample + int(max(kept - SAMPLES, 0) * (share * share) * (share * share))


@helper
def range_and_trend(block: Cells, bank: Cells, kept: int) -> tuple[float, float, float]:
    """The lowest and highest value, and the least-squares change per step, at most what crosses them."""
    low, high, count, ages, squares, total, products = inf, -inf, 0.0, 0.0, 0.0, 0.0, 0.0
    origin = nan
    for sample in range(min(kept, SAMPLES)):
        age = age_of(sample, kept)
        y = history_at(block, bank, int(block[TICK]) - age)
        if not isnan(y):
            low, high, origin = min(low, y), max(high, y), origin if count else y
            count, ages, squares = count + 1.0, ages + age, squares + age * age
            total, products = total + (y - origin), products + age * (y - origin)
    if count < 2.0:
        return low, high, 0.0
    slope = (ages * total - count * products) / (count * squares - ages * ages)
    steepest = (high - low) / (kept - 1)
    return low, high, min(max(slope, -steepest), steepest)


@helper
def with_phase(
    block: Cells, bank: Cells, kept: int, ahead: int, low: float, high: float
) -> tuple[float, float]:
    """The range, widened by the latest values of the phase that is `ahead` steps on."""
    season = int(bank[SEASON])
    if season == 1:
        return low, high
    lost = block[COUNT] > season
    for age in range(-ahead % season, min(kept, SEASONS * season), season):
        y = history_at(block, bank, int(block[TICK]) - age)
        if not isnan(y):
            low, high, lost = min(low, y), max(high, y), False
    # After a long gap the models still know a season that the history has lost.
    return (-block[PEAK], block[PEAK]) if lost else (low, high)


@helper
def confine(block: Cells, layout: Cells) -> None:
    """Apply the envelope to the means in the layout's MODEL_OUTPUT."""
    bank, confined = at(layout, layout[BANK_FROM]), at(layout, layout[CONFINED_FROM])
    models, steps, means = int(layout[MODELS]), int(bank[HORIZON]), cells_at(layout[MODEL_OUTPUT])
    kept = int(min(block[TICK], bank[CAPACITY]))
    lowest, highest, trend = range_and_trend(block, bank, kept)
    for h in range(1, steps if lowest <= highest else 1):
        low, high = with_phase(block, bank, kept, h + 1, lowest, highest)
        margin, moved = MARGIN * (high - low), PACE * trend * min(h + 1, kept)
        low, high = low - margin + min(moved, 0.0), high + margin + max(moved, 0.0)
        for k in range(models):
            mean = means[k * steps + h]
            if confined[k] and not isnan(mean):
                means[k * steps + h] = min(max(mean, low), high)


@kernel
def confine_kernel(block: Cells, layout: Cells) -> None:
    """The step calls this by address, so a profile that forecasts one step never compiles it."""
    confine(block, layout)
