"""Judge each observation before the series learns it, and write what users see: its band, score and flag."""

from math import inf, isnan, nan

from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at, cells_at
from aftercast.compiled.spec import CAPACITY, fill
from aftercast.engine.parts.anomalies import episode
from aftercast.engine.parts.anomalies.cells import (
    AGE,
    BAR,
    CALM,
    CELLS,
    CYCLE,
    EXPECTED,
    HELD_STEPS,
    KEPT_FROM,
    LEARNED_PERIOD,
    LEARNED_SEASON,
    LOWER,
    NEAR,
    NOW,
    PART,
    SIDE,
    SMALLEST,
    UP,
    UPPER,
    WORKING_CELLS,
)
from aftercast.engine.parts.anomalies.holding import band_of, holds, holds_level
from aftercast.engine.parts.anomalies.judge import judge
from aftercast.engine.parts.anomalies.seasons import season_of
from aftercast.engine.parts.anomalies.signals import RECENT_MEMORY, is_nothing
from aftercast.engine.parts.anomalies.thresholds import WARM_UP
from aftercast.engine.parts.bank import BANK_FROM
from aftercast.engine.parts.baseline import as_value, effect_of
from aftercast.engine.parts.calendar import PERIOD, longest_cycle
from aftercast.engine.parts.floor_ceiling import limits_of
from aftercast.engine.parts.screen import as_it_came
from aftercast.engine.state.header import COUNT, ERROR, HEADER, TICK
from aftercast.engine.state.layout import Layout
from aftercast.engine.state.part_list import layout_cells
from aftercast.engine.state.stored_layout import Part

#: Something this many times worse than an open episode, once that has settled, is a new one.
WORSE = 2.5

(
    DETECTOR_AT,  # 0 if the profile wants no anomalies found
    SIGNALS_ROOM,  # address of the working memory
    FLAG_RATIO,  # how many times its threshold a signal must be
    DIRECTION,  # of the anomalies that are wanted: 1, −1, or 0 for all
    MIN_DEVIATION,
) = layout_cells(__name__, 5)


def lay_out(layout: Layout) -> None:
    layout.add_observer(detect, "the anomaly detector")
    if sensitivity := layout.profile.sensitivity:
        layout[DETECTOR_AT] = layout.add_part(Part(PART, CELLS))
        layout[FLAG_RATIO] = episode.ratio_at(1 - sensitivity)
        layout[DIRECTION] = {"up": 1, "both": 0, "down": -1}[layout.profile.direction]
        layout[MIN_DEVIATION] = layout.profile.min_deviation
        layout.add_scratch("signals", SIGNALS_ROOM, WORKING_CELLS)


@helper
def catch_up(block: Cells, layout: Cells, state: Cells, work: Cells) -> None:
    """Start again from the record, as when a period has been found. Its episodes are not announced."""
    fill(state, CELLS, 0.0)
    state[LEARNED_SEASON], state[LEARNED_PERIOD], steps = season_of(layout), layout[PERIOD], 1
    for tick in range(int(work[KEPT_FROM]) + 1, int(block[TICK]) + 1):
        y, work[NOW] = as_it_came(block, layout, tick), tick
        if not isnan(y):
            judge(block, layout, state, work, y, steps, nan, inf)
        steps = steps + 1 if isnan(y) else 1


@helper
def show_band(block: Cells, layout: Cells, state: Cells, work: Cells) -> None:
    """Write it with the regressors' effects, and within the floor and the ceiling."""
    lower, upper = band_of(state, work)
    (floor, ceiling), effect = limits_of(block, layout), effect_of(layout, 0)
    state[EXPECTED] = expected = as_value(work[NEAR], effect)
    state[LOWER] = max(as_value(lower, effect), min(floor, expected))
    state[UPPER] = min(as_value(upper, effect), max(ceiling, expected))
    if not state[AGE] > WARM_UP:
        state[EXPECTED] = state[LOWER] = state[UPPER] = nan


@helper
def ratio_for_another(latest: Cells, state: Cells, value: float, direction: float) -> float:
    """The ratio above which a value begins a new episode, although one is open."""
    if not latest[episode.OPEN]:  # Nobody has been told of it, as when it is in the other direction.
        return inf if direction * (value - state[EXPECTED]) < 0.0 else 0.0
    if is_nothing(value, state[EXPECTED]) and not is_nothing(latest[episode.VALUE], latest[episode.EXPECTED]):
        return 0.0
    if state[HELD_STEPS] <= RECENT_MEMORY:
        return inf
    turned = (value > state[EXPECTED]) != (latest[episode.VALUE] > latest[episode.EXPECTED])
    return 0.0 if turned and holds_level(state) else WORSE * latest[episode.WORST]


@kernel
def detect(block: Cells, layout: Cells, y: float, ts: float, steps: int, late: int, special: int) -> None:
    latest = at(block, HEADER)
    if not layout[DETECTOR_AT]:
        latest[episode.SCORE] = latest[episode.OPEN] = 0.0
        return
    state, work, effect = at(block, layout[DETECTOR_AT]), cells_at(layout[SIGNALS_ROOM]), effect_of(layout, 0)
    work[KEPT_FROM] = max(block[TICK] - at(layout, layout[BANK_FROM])[CAPACITY], 0.0)
    work[BAR], work[SIDE], work[SMALLEST] = layout[FLAG_RATIO], layout[DIRECTION], layout[MIN_DEVIATION]
    work[CYCLE] = longest_cycle(layout)
    if state[LEARNED_SEASON] != season_of(layout) or state[LEARNED_PERIOD] != layout[PERIOD]:
        catch_up(block, layout, state, work)

    factor = 1.0 + effect[0] if effect[0] > -1.0 else 1.0
    work[NOW], work[SMALLEST] = block[TICK] + 1.0, layout[MIN_DEVIATION] / factor
    forecast = y - block[ERROR] / factor if special else nan
    worse = ratio_for_another(latest, state, as_value(y, effect), layout[DIRECTION])
    ratio, signal, begins = judge(block, layout, state, work, y, steps, forecast, worse)
    show_band(block, layout, state, work)

    wanted = not layout[DIRECTION] or (signal % 2 == UP) == (layout[DIRECTION] > 0.0)
    judged = state[AGE] > WARM_UP and not isnan(y)
    episode.set_score(latest, (ratio if wanted else 0.0) if judged else nan)
    if begins and wanted:
        band = state[EXPECTED], state[LOWER], state[UPPER]
        episode.flag(latest, signal, (block[COUNT] + 1.0, ts, as_value(y, effect)), band)
    elif begins or not holds(state):
        latest[episode.OPEN] = 0.0
    if latest[episode.OPEN] and not state[CALM]:
        latest[episode.WORST], latest[episode.LAST_TS] = max(latest[episode.WORST], ratio), ts
