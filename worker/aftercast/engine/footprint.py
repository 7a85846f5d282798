"""How much memory a profile's series and entries take, worked out without allocating any of it."""

from typing import NamedTuple

from aftercast.compiled import running
from aftercast.engine.clock import closing
from aftercast.engine.clock.holidays import holiday_table
from aftercast.engine.clock.spacing import LONGEST_SEASON, inferred_season
from aftercast.engine.profile import Profile
from aftercast.engine.state import interval, special_days, wild
from aftercast.engine.state.anomalies import cells as detector
from aftercast.engine.state.anomalies import episode
from aftercast.engine.state.cells import HEADER, MEANS, PATH_CELLS
from aftercast.engine.state.gathering.open_buckets import ADDITIVE, MAX_EMPTY, buckets_part, most_open
from aftercast.engine.state.gathering.waiting import capacity, waiting_part
from aftercast.engine.state.history import history_size
from aftercast.engine.state.sampling import sampling
from aftercast.entries.duration import Step
from aftercast.models.base import Shape
from aftercast.rules.base import Member, RuleNode
from aftercast.rules.bias import with_bias_correction

#: The most text that a model adds to `models`, beside its name, and that a step adds to `path`.
_MODEL_TEXT, _STEP_TEXT = 76, 104
#: An entry's pending forecasts and text are each held in about this many forms on the way to a commit.
_COPIES = 4


class Footprint(NamedTuple):
    """Sizes in bytes, at the longest season that the profile can have."""

    season: int
    models: int
    #: One series' state.
    state: int
    #: Working memory for one entry of a batch, where the output has `models` or `path`.
    entry: int
    #: The most observations that one entry can release.
    released: int


def footprint(profile: Profile) -> Footprint:
    """`profile` is resolved: it has a horizon."""
    assert profile.horizon is not None
    season, horizon = _longest_season(profile), profile.horizon
    bank = profile.bank(Shape(season, horizon))
    nodes = [node for top in bank for node in top.walk()]
    members = tuple(Member(leaf.name, leaf.prior, 0) for top in bank for leaf in top.leaves())
    rules = [with_bias_correction(rule, members) for rule in (profile.rule, *profile.shadow)]
    schedules = {top.schedule for top in bank if top.schedule}
    models = len(members)

    pending = MEANS + 2 * models + len(rules) * (models + 1)
    cells = HEADER + (models + len(rules)) * running.CELLS + sum(node.size for node in nodes)
    cells += horizon * (interval.CELLS + sum(_rule_cells(rule, models) for rule in rules))
    cells += pending * sum(sampling(ahead).slots for ahead in range(1, horizon + 1))
    cells += sum(schedule.window for schedule in schedules)
    cells += wild.CELLS * any(top.screened for top in bank)
    cells += episode.CELLS + detector.CELLS * bool(profile.sensitivity)
    cells += closing.part_cells(season)
    cells += (
        len(holiday_table(profile.holidays).names) * special_days.HOLIDAY_CELLS if profile.holidays else 0
    )
    step, released = Step.parse(profile.step), 1
    if profile.bucket:
        cells += buckets_part(profile.bucket, step, profile.grace, profile.timezone).cells
        released = most_open(profile.grace, step, profile.timezone) + MAX_EMPTY * (profile.bucket in ADDITIVE)
    elif profile.grace:
        cells += waiting_part(profile.grace, step, [node.source for node in nodes if node.source]).cells
        released = capacity(profile.grace, step) + 1
    history = history_size(season)
    cells += history.spans
    cells += max(
        [history.values] + [node.history for node in nodes] + [s.window + s.refit_delay for s in schedules]
    )

    text = horizon * _STEP_TEXT
    if profile.detail:
        text += sum(len(member.name.encode()) + _MODEL_TEXT for member in members)
    entry = _COPIES * (8 * (pending + horizon * PATH_CELLS) + text)
    return Footprint(season, models, 8 * cells, entry, released)


def _longest_season(profile: Profile) -> int:
    if profile.season != "auto":
        return profile.season
    step = Step.parse(profile.step)
    return inferred_season(step) if step.microseconds else LONGEST_SEASON


def _rule_cells(rule: RuleNode, models: int) -> int:
    return rule.size(models) + (_rule_cells(rule.inner, models) if rule.inner else 0)
