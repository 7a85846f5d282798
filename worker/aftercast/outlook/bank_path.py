"""The bank's combined forecasts for any number of steps, worked out from a copy of a series' state."""

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.compiled.kernel import kernel
from aftercast.compiled.pointers import Cells, cells_at
from aftercast.engine.parts.bank import MODELS
from aftercast.engine.parts.baseline import EFFECTS
from aftercast.engine.parts.distances import SPARE, rule_output
from aftercast.engine.parts.envelope import CONFINED_FROM, confine
from aftercast.engine.parts.floor_ceiling import limited, limits_of
from aftercast.engine.parts.screen import shift_at
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.step.issue import ask_models, collect, combine, first_rules, rules_for


@kernel
def path_kernel(block: Cells, layout: Cells, path: Cells, steps: int) -> None:
    pending, rule = cells_at(layout[SPARE]), first_rules(layout)
    output = rule_output(pending, int(layout[MODELS]), 0)
    ask_models(block, layout)
    if layout[CONFINED_FROM]:
        confine(block, layout)
    for h in range(steps):
        rule = rules_for(block, layout, h, rule)
        combine(block, layout, rule, pending, collect(block, layout, h, pending, pending, False), output)
        path[h] = output[0] + shift_at(block, layout, h, output[0])
        if not layout[EFFECTS]:
            path[h] = limited(path[h], limits_of(block, layout))


def bank_path(copy: SeriesCopy, steps: int) -> Floats:
    """The published rule's forecasts of the next steps. Safe on any thread, and it changes no state.

    They run through closed times, and know no effects or plans. Otherwise, within the profile's horizon
    they are the output's `path`. Beyond it, the models are weighed as at its last step. They are finite once
    the series has had a value.
    """
    if steps < 1:
        raise ValueError(f"a path has at least 1 step, not {steps}")
    cells, _scratch = copy.layout.private_cells(steps)
    path = np.empty(steps)
    path_kernel.call(copy.block, cells, path, steps)
    return path
