"""The bank's combined forecasts for any number of steps, worked out from a copy of a series' state."""

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.compiled.kernel import kernel
from aftercast.compiled.pointers import Cells, at
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.state.cells import DISTANCES, MODELS, RULES_FROM
from aftercast.engine.step.issue import ask_models, collect, combine
from aftercast.engine.step.pending import distance_of, rule_output


@kernel
def path_kernel(block: Cells, layout: Cells, pending: Cells, path: Cells, steps: int) -> None:
    """`pending` is working memory. The engine's `prepare` does not load this kernel."""
    output = rule_output(pending, int(layout[MODELS]), 0)
    ask_models(block, layout)
    for h in range(steps):
        rule = at(layout, distance_of(layout, min(h, int(layout[DISTANCES]) - 1))[RULES_FROM])
        combine(block, rule, pending, collect(block, layout, h, pending, pending, False), output)
        path[h] = output[0]


def bank_path(copy: SeriesCopy, steps: int) -> Floats:
    """The published rule's forecasts of the next steps. Safe on any thread, and it changes no state.

    Within the profile's horizon they are the output's `path`. Beyond it, the rule weighs the models as at its
    furthest distance. They are finite once the series has had a value.
    """
    if steps < 1:
        raise ValueError(f"a path has at least 1 step, not {steps}")
    cells, _scratch = copy.layout.private_cells(steps)
    path = np.empty(steps)
    path_kernel.call(copy.block, cells, np.empty(copy.layout.pending_cells), path, steps)
    return path
