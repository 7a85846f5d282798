"""The recent one-step errors of each rule, and then of each model."""

from aftercast.compiled import running
from aftercast.engine.state.layout import Layout
from aftercast.engine.state.part_list import layout_cells
from aftercast.engine.state.stored_layout import Part

(ERRORS_AT,) = layout_cells(__name__, 1)


def lay_out(layout: Layout) -> None:
    layout[ERRORS_AT] = layout.size
    for kind, names in (("rule", layout.rule_names), ("model", layout.names)):
        for name in names:
            layout.add_part(Part(f"errors of {kind} {name}", running.CELLS))
