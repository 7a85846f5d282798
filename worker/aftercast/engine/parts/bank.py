"""The bank: a part and a spec for each model and transform."""

from collections.abc import Iterator
from dataclasses import replace

from aftercast.compiled import spec
from aftercast.engine.state.layout import Calls, Layout, TopNode
from aftercast.engine.state.part_list import layout_cells
from aftercast.engine.state.stored_layout import Part
from aftercast.models.base import Node

(
    MODELS,
    MODEL_OUTPUT,  # address of the cells that the models write their means and variances to
    BANK_FROM,  # the spec of the node whose children are the bank
    LEAVES_FROM,  # each model's spec; negated for an outside source
    ANCHORS_FROM,  # the anchors, and a 0
) = layout_cells(__name__, 5)

#: An anchor is what a lasting jump moves: a cell of the block that holds a model's level, and the spec of its
#: top node if that is multiplicative.
ANCHOR_AT, ANCHOR_TOP, ANCHOR_CELLS = range(3)


def part_name(node: Node) -> str:
    return f"model {node.name}" + (f" /{node.period}" if node.period > 1 else "")


def lay_out(layout: Layout) -> None:
    layout[BANK_FROM] = layout.specs[""] = root = layout.add_spec({}, ())
    for node in layout.bank:
        start = _add_node(layout, node)
        layout.tops.append(TopNode(node, start, tuple(layout.at(part_name(inner)) for inner in node.walk())))
    layout.close_spec(root)
    for start in layout.specs.values():
        layout.add_scratch("prefetch", start + spec.PREFETCH, 1)
    layout.add_scratch("output", MODEL_OUTPUT, 0, 2 * len(layout.names))

    leaves = [layout.specs[leaf.name] * (-1 if leaf.source else 1) for leaf in layout.leaves]
    layout[MODELS] = len(layout.names)
    layout[LEAVES_FROM] = layout.add_table(leaves)
    layout[ANCHORS_FROM] = layout.add_table([*_anchors(layout.tops), 0])


def _add_node(layout: Layout, node: Node) -> int:
    used = node.used_by(layout.room) if node.used_by and layout.room < 2 * node.period else None
    state = layout.add_part(Part(part_name(node), node.size), used)
    node = replace(node, size=layout.size - state)
    fields: dict[int, float] = {
        spec.STATE: state,
        spec.SIZE: node.size,
        spec.KEPT: node.fitted,
        spec.SEASON: node.season or layout.season,
        spec.STEADY: node.steady,
        spec.MULTIPLIES: node.multiplicative,
        spec.WIDTH: len(node.leaves()),
    }
    start = layout.specs[node.name] = layout.add_spec(fields, node.params)
    layout.add_scratch(f"model {node.name}", start + spec.SCRATCH, node.scratch, node.scratch_per_step)
    layout.calls.append(Calls(start, f"model {node.name}", (node.update, node.forecast), node.limits))
    for child in node.children:
        _add_node(layout, child)
    return layout.close_spec(start)


def _anchors(tops: list[TopNode]) -> Iterator[int]:
    for top in tops:
        for node, state in zip(top.node.walk(), top.states, strict=True):
            # Under a listed model's transform, such as a logarithm, a level is in other units.
            for level in node.levels if top.node.screened or not top.node.children else ():
                yield from (state + level, top.spec if top.node.multiplicative else 0)
