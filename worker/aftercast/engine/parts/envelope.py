"""Keep the default bank's paths near what the series has done.

Its models are chosen for the next step. Carried further, a quick trend or an explosive autoregression runs
away, and a quick level repeats a spike. A rule learns that only when the steps have come, which is too late.
So from the second step on, each of those models is held within an envelope:

    the range of the history, and of the step's own phase  ±  MARGIN · its width  +  the history's trend

A one-off spike is no part of the range, and a model that it has carried outside sleeps after the first step.
"""

from math import inf, isnan, nan

from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at, cells_at
from aftercast.compiled.spec import CAPACITY, HISTORY, HORIZON, SEASON, fill
from aftercast.engine.parts.bank import BANK_FROM, MODEL_OUTPUT, MODELS
from aftercast.engine.state.header import COUNT, PEAK, TICK
from aftercast.engine.state.layout import Layout
from aftercast.engine.state.part_list import layout_cells

#: The most steps of the history that are read, and the most seasons in which a step's own phase is.
SAMPLES, SEASONS = 96, 8
#: Even a clipped spike lifts the models that it leaves awake, so with one the margin is narrower.
MARGIN, WARY_MARGIN = 0.5, 0.1
#: A path may move this many times as fast as the history's trend, for as many steps as the history has.
PACE = 2.0
#: Among FEWEST values or more, the highest or lowest is a one-off if it is this many widths from the rest.
ONE_OFF, FEWEST = 1.0, 5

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
def value_at(block: Cells, bank: Cells, age: int) -> float:
    return block[int(bank[HISTORY]) + (int(block[TICK]) - age) % int(bank[CAPACITY])]


@helper
def usual_range(block: Cells, bank: Cells, kept: int) -> tuple[float, float, float, float]:
    """The history's lowest and highest value, and the one-offs below and above those, or NaN for none."""
    low, next_low, next_high, high, count = inf, inf, -inf, -inf, 0
    for sample in range(min(kept, SAMPLES)):
        y = value_at(block, bank, age_of(sample, kept))
        if not isnan(y):
            low, next_low = min(low, y), min(next_low, max(low, y))
            high, next_high = max(high, y), max(next_high, min(high, y))
            count += 1
    gap = ONE_OFF * (next_high - next_low) if count >= FEWEST else inf
    dip, spike = next_low - low > gap, high - next_high > gap
    return next_low if dip else low, next_high if spike else high, low if dip else nan, high if spike else nan


@helper
def trend_of(block: Cells, bank: Cells, kept: int, low: float, high: float) -> float:
    """The history's change per step, by least squares, and at most what would cross its range."""
    count = ages = squares = total = products = 0.0
    for sample in range(min(kept, SAMPLES)):
        age = age_of(sample, kept)
        y = value_at(block, bank, age)
        if low <= y <= high:
            count, ages, squares = count + 1.0, ages + age, squares + age * age
            total, products = total + (y - low), products + age * (y - low)
    if count < 2.0:
        return 0.0
    steepest = (high - low) / (kept - 1)
    return min(max((ages * total - count * products) / (count * squares - ages * ages), -steepest), steepest)


@helper
def with_phase(
    block: Cells, bank: Cells, kept: int, ahead: int, usual: tuple[float, float, float, float]
) -> tuple[float, float]:
    """The `usual_range`, widened by the latest values of the phase that is `ahead` steps on."""
    low, high, dip, spike = usual
    season = int(bank[SEASON])
    if season == 1:
        return low, high
    lost = block[COUNT] > season
    for age in range(-ahead % season, min(kept, SEASONS * season), season):
        y = value_at(block, bank, age)
        lost &= isnan(y)
        if y == dip or y == spike:  # noqa: SIM109
            dip = spike = nan  # If it comes again, it is no one-off.
        elif not isnan(y):
            low, high = min(low, y), max(high, y)
    # After a long gap the models still know a season that the history has lost.
    return (-block[PEAK], block[PEAK]) if lost else (low, high)


@helper
def confine(block: Cells, layout: Cells) -> None:
    """Apply the envelope to the means in the layout's MODEL_OUTPUT."""
    bank, confined = at(layout, layout[BANK_FROM]), at(layout, layout[CONFINED_FROM])
    models, steps, means = int(layout[MODELS]), int(bank[HORIZON]), cells_at(layout[MODEL_OUTPUT])
    kept = int(min(block[TICK], bank[CAPACITY]))
    lowest, highest, dip, spike = usual = usual_range(block, bank, kept)
    one_off = not (isnan(dip) and isnan(spike))
    trend = PACE * trend_of(block, bank, kept, lowest, highest)
    for h in range(steps if lowest <= highest else 0):
        low, high = with_phase(block, bank, kept, h + 1, usual)
        margin, moved = (WARY_MARGIN if one_off else MARGIN) * (high - low), trend * min(h + 1, kept)
        low, high = low - margin + min(moved, 0.0), high + margin + max(moved, 0.0)
        if h:
            for k in range(models):
                mean = means[k * steps + h]
                if confined[k] and not isnan(mean):
                    means[k * steps + h] = min(max(mean, low), high)
        elif one_off:
            spared = False  # Were all to sleep, the last value would be published.
            for k in range(models):
                spared |= confined[k] > 0.0 and low <= means[k * steps] <= high
            for k in range(models):
                if spared and confined[k] and (means[k * steps] < low or means[k * steps] > high):
                    fill(at(means, k * steps + 1), steps - 1, nan)


@kernel
def confine_kernel(block: Cells, layout: Cells) -> None:
    """The step calls this by address, so a profile that forecasts one step never compiles it."""
    confine(block, layout)
