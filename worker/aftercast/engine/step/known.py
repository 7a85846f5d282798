"""Take in what an entry knows beside its value: its `x.<name>` and `f.<name>` fields.

With a target they are a plan. Without one they are *offers*, which hold for the series' next value.
"""

from math import isnan

from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at
from aftercast.engine.parts import plan
from aftercast.engine.parts.plan import CAN_GROW, FIELDS, NUMBER, REGRESSORS, ROWS, STATE_AT
from aftercast.engine.state.header import COUNT, HELD, HELD_TIME, TARGET_TS
from aftercast.engine.state.layout import Layout
from aftercast.engine.state.part_list import layout_cells
from aftercast.engine.state.stored_layout import PLAN_PART
from aftercast.engine.step.order import Stage, last_learned
from aftercast.entries.batch import MAX_PLAN_STEPS
from aftercast.models.external import offer, withdraw

#: The numbers of an engine's first two fields, if it has any. See `entries/batch.py`.
TARGET, QUIET = range(2)

NEW, DONE, SILENT = map(float, (Stage.NEW, Stage.DONE, Stage.SILENT))
PASSED, TOO_FAR, FULL, UNTIMED = map(float, (Stage.PASSED, Stage.TOO_FAR, Stage.FULL, Stage.UNTIMED))

#: The address of that kernel.
(TAKE_PLAN,) = layout_cells(__name__, 1)


def lay_out(layout: Layout) -> None:
    if layout.at(PLAN_PART):
        layout.add_kernel(TAKE_PLAN, take_plan, "the plan")


@helper
def take_offers(block: Cells, layout: Cells, known: Cells) -> bool:
    """Hand each field to its regressor or its model. True if any took one."""
    taken = False
    for k in range(int(layout[FIELDS])):
        field = plan.field_of(layout, k)
        if not isnan(known[int(field[NUMBER])]):
            offer(at(block, field[STATE_AT]), known[int(field[NUMBER])])
            taken = True
    return taken


@helper
def drop_offers(block: Cells, layout: Cells, count: float) -> None:
    """Those of the first few fields."""
    for k in range(int(count)):
        withdraw(at(block, plan.field_of(layout, k)[STATE_AT]))


@helper
def is_plan(layout: Cells, known: Cells) -> bool:
    return layout[FIELDS] > 0.0 and not isnan(known[TARGET])


@helper
def needs_more_rows(block: Cells, layout: Cells, known: Cells) -> bool:
    return is_plan(layout, known) and layout[CAN_GROW] > 0.0 and plan.rows_used(block, layout) == layout[ROWS]


@helper
def store(block: Cells, layout: Cells, known: Cells) -> float:
    """Put a plan in the table. Returns DONE for the next step, SILENT for a later one, or why not."""
    target, learned = known[TARGET], last_learned(block, layout)
    steps, held = plan.steps_to(block, layout, target), plan.steps_to(block, layout, block[HELD_TIME])
    if target <= learned or steps <= 0.0 or (block[HELD] and steps == held):
        return PASSED
    if isnan(steps) and block[COUNT] and learned < -1e18:
        return UNTIMED
    distance = steps - held if block[HELD] and steps > held else steps
    if distance > MAX_PLAN_STEPS:
        return TOO_FAR
    row = plan.row_for(block, layout, target)
    if row < 0:
        return FULL
    is_next = steps == (
        held + 1.0 if block[HELD] else plan.steps_to(block, layout, 1000.0 * block[TARGET_TS])
    )
    for k in range(int(layout[FIELDS])):
        field = plan.field_of(layout, k)
        if not isnan(known[int(field[NUMBER])]):
            # Until the step is known, the rows before this one tell its distance.
            away = 1.0 if is_next else row + 1.0 if isnan(distance) else distance
            plan.write(block, layout, k, row, known[int(field[NUMBER])], away)
            if is_next and not block[HELD]:
                withdraw(at(block, field[STATE_AT]))
    return DONE if is_next else SILENT


@kernel
def take_plan(block: Cells, layout: Cells, known: Cells, ts: float) -> float:
    """Returns the entry's stage. NEW sends it on as an offer.

    That is for outside forecasts with a `ts` whose target is not known to be a later step. A table's last
    row has both, and may only bear the time of the value that it was made from.
    """
    stage = store(block, layout, known)
    if not isnan(known[QUIET]):
        return SILENT
    unplaced = stage == PASSED or isnan(plan.steps_to(block, layout, known[TARGET]))
    for k in range(int(layout[REGRESSORS]), int(layout[FIELDS]) if unplaced and not isnan(ts) else 0):
        if not isnan(known[int(plan.field_of(layout, k)[NUMBER])]):
            return NEW
    return stage
