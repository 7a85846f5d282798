"""The effects stage: it takes effects out of a value before it is learned, and puts them into each forecast.

Every kind of effect gives a step a share, an amount and an error to expect. Regressors' come first, and
leave the value's baseline. Special days' are relative to the bank's forecast of that. A value that no
baseline can be told for is *withheld*: to the models it is a missing step.
"""

from math import isnan, nan

from aftercast.compiled.kernel import helper, inlined, kernel
from aftercast.compiled.pointers import Cells, at, cells_at, evaluate, run
from aftercast.compiled.spec import HORIZON
from aftercast.engine.clock import clock
from aftercast.engine.clock.zone import offset_at
from aftercast.engine.effects import special_days
from aftercast.engine.effects.regressors import effect_ahead, remember_given
from aftercast.engine.effects.special_days import SPECIAL_AT
from aftercast.engine.parts import plan
from aftercast.engine.parts.bank import BANK_FROM, LEAVES_FROM, MODEL_OUTPUT, MODELS
from aftercast.engine.parts.baseline import EFFECT_CELLS, EFFECTS, as_baseline, effect_of
from aftercast.engine.parts.calendar import ZONE_FROM
from aftercast.engine.parts.plan import NEXT_TIME, PLAN_AT, REGRESSORS, TIMES
from aftercast.engine.parts.source_errors import score_sources
from aftercast.engine.state.header import CLOCK
from aftercast.engine.state.layout import Layout
from aftercast.engine.state.part_list import layout_cells
from aftercast.engine.state.stored_layout import PLAN_PART
from aftercast.entries.batch import MAX_VALUE

#: The addresses of those kernels. A profile without regressors or outside sources never compiles them.
READ_PLAN, USE_PLAN = layout_cells(__name__, 2)


def lay_out(layout: Layout) -> None:
    if layout.at(PLAN_PART):
        layout.add_kernel(READ_PLAN, read_plan, "the plan")
        layout.add_kernel(USE_PLAN, use_plan, "the plan")


@helper
def aim(block: Cells, layout: Cells, time: float, timed: bool) -> None:
    """Say when the next tick is. If the series is not `timed`, that goes by its entries' arrival."""
    if layout[SPECIAL_AT]:
        local = time + offset_at(at(layout, layout[ZONE_FROM]), time) if timed else nan
        block[int(layout[SPECIAL_AT]) + special_days.TIME] = local
    if layout[PLAN_AT]:
        block[int(layout[PLAN_AT]) + NEXT_TIME] = time


@helper
def work_out(block: Cells, layout: Cells, h: int) -> int:
    """Write the regressors' effect on a step ahead, and return its row of the plan."""
    state, used = at(block, layout[PLAN_AT]), plan.rows_used(block, layout)
    time = state[NEXT_TIME] + h * block[CLOCK + clock.STEP]
    row = plan.row_at(block, layout, state[NEXT_TIME], h)
    if layout[EFFECTS]:
        past_plan = not (used and time < state[TIMES + used - 1])
        effect = at(cells_at(layout[EFFECTS]), h * EFFECT_CELLS)
        effect[0], effect[1], effect[2] = effect_ahead(block, layout, row, h, past_plan)
    return row


@kernel
def read_plan(block: Cells, layout: Cells, distances: int) -> None:
    """Work out the next steps' effects, and write the outside sources' forecasts of them as baselines."""
    means, steps = cells_at(layout[MODEL_OUTPUT]), int(at(layout, layout[BANK_FROM])[HORIZON])
    for h in range(distances):
        row, k = work_out(block, layout, h), int(layout[REGRESSORS])
        for model in range(int(layout[MODELS])):
            if at(layout, layout[LEAVES_FROM])[model] < 0.0:
                forecast = means[model * steps + h]
                if isnan(forecast) and row >= 0:
                    forecast = plan.cells_of(block, layout, k, row)[plan.LATEST]
                means[model * steps + h], k = as_baseline(forecast, effect_of(layout, h)), k + 1


@kernel
def use_plan(block: Cells, layout: Cells, y: float) -> float:
    """Learn from what was known of the next tick, whose value has come. Returns its baseline, or NaN."""
    row, baseline = work_out(block, layout, 0), y
    if layout[REGRESSORS]:
        untried = remember_given(block, layout, row, y)
        baseline = nan if untried else as_baseline(y, effect_of(layout, 0))
    if not isnan(baseline):
        score_sources(block, layout, row, y)
        baseline = min(max(baseline, -MAX_VALUE), MAX_VALUE)
    plan.drop_passed(block, layout)
    return baseline


@helper
def foresee(block: Cells, layout: Cells, distances: int) -> None:
    """Once the models have been asked: see that `effect_of` has the regressors' effects on the next steps."""
    if layout[READ_PLAN]:
        run(layout[READ_PLAN], (block, layout, distances))


@inlined
def take_out(block: Cells, layout: Cells, y: float, usual: float) -> tuple[float, bool]:
    """The next tick's baseline, which may be NaN, and whether it is withheld. `usual` is the bank's error."""
    baseline = evaluate(layout[USE_PLAN], (block, layout, y)) if layout[USE_PLAN] else y
    if isnan(baseline):
        return baseline, True
    return baseline, layout[SPECIAL_AT] > 0.0 and special_days.learn_effect(block, layout, baseline, usual)
