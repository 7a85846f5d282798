"""The distances. Distance h looks h + 1 steps ahead, and has its own rule states, its own interval, and a
ring of a few pending forecasts.
"""

from statistics import NormalDist

from aftercast.compiled import spec
from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at
from aftercast.engine.parts import interval
from aftercast.engine.parts.bank import part_name
from aftercast.engine.parts.sampling import sampling
from aftercast.engine.state.layout import Calls, Layout
from aftercast.engine.state.part_list import layout_cells
from aftercast.engine.state.stored_layout import PENDING_PART, Part
from aftercast.rules.base import Member, RuleNode
from aftercast.rules.bias import with_bias_correction

(
    DISTANCES,  # the horizon
    DISTANCES_FROM,  # for each distance, the cells named below
    DISTANCES_END,  # the distances' parts lie together, from the first's pending forecast up to here
    RULES,  # the published rule and the shadow rules
    STARTS_FROM,  # each rule's `start`
    PENDING_CELLS,  # the size of one pending forecast
    SPARE,  # address of room for a pending forecast that is not kept
    PATH,  # address of the path that was last issued, for any series
    LEVEL,
    Z,  # the normal quantile of LEVEL
) = layout_cells(__name__, 10)
# The last three cells of a distance are its `Sampling`.
PENDING_AT, INTERVAL_AT, RULES_FROM, STRIDE, SPACING, SLOTS, DISTANCE_CELLS = range(7)

# One step of a path.
PATH_FORECAST, PATH_LOWER, PATH_UPPER, PATH_CELLS = range(4)

# A pending forecast is all that was forecast for one tick, kept until its value comes: these cells, the
# models' means, their variances, then each rule's forecast followed by its weights.
TARGET, LOWER, UPPER, MEANS = range(4)

#: The part that holds the forecast of the next step.
NEXT_PENDING = f"{PENDING_PART} 1"


def lay_out(layout: Layout) -> None:
    profile, models, rules = layout.profile, len(layout.names), (layout.profile.rule, *layout.profile.shadow)
    assert profile.level is not None
    layout[PENDING_CELLS] = layout.pending_cells = MEANS + 2 * models + len(rules) * (models + 1)
    members = tuple(Member(leaf.name, leaf.prior, layout.at(part_name(leaf))) for leaf in layout.leaves)
    nodes = {rule.label: with_bias_correction(rule, members) for rule in rules}
    distances: list[float] = []
    for ahead in range(1, layout.horizon + 1):
        kept = sampling(ahead, layout.keep_all)
        name = f"{PENDING_PART} {ahead}" + (f" by {kept.spacing}" if kept.spacing > 1 else "")
        pending = layout.add_part(Part(name, kept.slots * layout.pending_cells))
        calibration = layout.add_part(Part(f"interval {ahead} at {profile.level}", interval.CELLS))
        specs = [_add_rule(layout, label, f"rule {label} {ahead}", nodes[label], ahead) for label in nodes]
        distances += [pending, calibration, specs[0], *kept]
    layout[DISTANCES], layout[DISTANCES_END] = layout.horizon, layout.size
    layout[DISTANCES_FROM] = layout.add_table(distances)
    layout[RULES], layout[STARTS_FROM] = len(rules), layout.add_table([rule.start for rule in rules])
    layout[LEVEL], layout[Z] = profile.level, NormalDist().inv_cdf(0.5 + profile.level / 2)
    layout.add_scratch("spare", SPARE, layout.pending_cells)
    layout.add_scratch("path", PATH, PATH_CELLS * layout.horizon)


def _add_rule(layout: Layout, label: str, name: str, rule: RuleNode, ahead: int) -> int:
    part, models = Part(name, rule.shared, rule.columns, rule.matrices), len(layout.names)
    fields: dict[int, float] = {
        spec.STATE: layout.add_part(part),
        spec.SIZE: part.size(models),
        spec.KEPT: rule.shared,
        spec.WIDTH: models,
        spec.HORIZON: ahead,
    }
    start = layout.add_spec(fields, rule.params)
    owner, limits = f"rule {label}", rule.limits(models)
    layout.add_scratch(f"{owner} wrapper" if rule.inner else owner, start + spec.SCRATCH, rule.scratch)
    layout.calls.append(Calls(start, owner, (rule.update, rule.combine), lambda _: limits))
    if rule.inner:
        _add_rule(layout, label, f"{name} inner", rule.inner, ahead)
    return layout.close_spec(start)


@helper
def distance_of(layout: Cells, h: int) -> Cells:
    return at(layout, layout[DISTANCES_FROM] + h * DISTANCE_CELLS)


@helper
def pending_for(block: Cells, layout: Cells, h: int, tick: int) -> Cells:
    """The slot where a forecast for this tick belongs. Its TARGET tells whether it holds one."""
    distance = distance_of(layout, h)
    slot = tick // int(distance[SPACING]) % int(distance[SLOTS]) if h else 0
    return at(block, distance[PENDING_AT] + slot * layout[PENDING_CELLS])


@helper
def rule_output(pending: Cells, models: int, rule: int) -> Cells:
    """A rule's forecast, followed by its weights."""
    return at(pending, MEANS + 2 * models + rule * (models + 1))
