"""Profile keys that cannot do what they ask for, and the warnings that say so.

These are warnings and not errors, since settings that one release accepts must start in the next.
"""

from collections.abc import Collection, Iterator, Sequence
from datetime import date
from fnmatch import fnmatchcase
from math import inf
from typing import NamedTuple

from aftercast.driver.holiday_warnings import holiday_warnings
from aftercast.engine.clock.calendar import DAY
from aftercast.engine.clock.spacing import inferred_season
from aftercast.engine.intake.waiting import capacity
from aftercast.engine.parts.record import history_size
from aftercast.engine.profile import Profile
from aftercast.engine.sections.kept_outlook import MAX_STEPS
from aftercast.engine.sections.limit import WatchedLimit
from aftercast.entries.duration import Step
from aftercast.models import asleep
from aftercast.models.base import Shape

#: The keys that `by_series` can find fault with.
SERIES_KEYS = ("timezone", "holidays", "grace", "limit", "models")

#: A key, and what is the matter with it.
Faults = Iterator[tuple[str, str]]


class Unmet(NamedTuple):
    #: The profile's `match`.
    profile: str
    key: str
    cause: str
    #: The first series that it was found in, or None if it holds for all.
    series: str | None = None

    def __str__(self) -> str:
        scope = "" if self.series is None else f", for {self.series!r} and any series like it"
        return f"profile {self.profile!r}{scope}: {self.key}: {self.cause}"


def in_profiles(profiles: Sequence[Profile], unused: Collection[str] = (), by: str = "") -> list[Unmet]:
    """What the settings alone show. Whoever runs them, named in `by`, has no use for the `unused` keys."""
    found = []
    for number, profile in enumerate(profiles):
        faults = [*_hidden(profile, profiles[:number])] or [*_in_conflict(profile), *_by_profile(profile)]
        faults += [(key, f"has no effect in {by}") for key in unused if is_set(profile, key)]
        found += [Unmet(profile.match, key, cause) for key, cause in faults]
    return list(dict.fromkeys(found))


def in_holidays(profiles: Sequence[Profile], today: date) -> list[Unmet]:
    """The codes that give fewer days this year than their user would expect."""
    return [
        Unmet(profile.match, "holidays", sentence.removesuffix("."))
        for profile in profiles
        for sentence in holiday_warnings(profile.holidays, today)
    ]


def is_set(profile: Profile, key: str) -> bool:
    """Whether it differs from its default."""
    return bool(getattr(profile, key) != getattr(_DEFAULTS, key))


def by_series(profile: Profile, step: Step, season: int, timed: bool) -> Faults:
    """What does not suit a series whose step and season are final. One without times may have no step."""
    for key in () if timed else ("timezone", "holidays", "grace"):
        if getattr(profile, key):
            yield key, "has no effect on values without times. Give each a `ts`"
    if profile.holidays and step.microseconds > 7 * DAY:
        yield "holidays", f"has no effect at steps longer than a week, and these are {_spelt(step)}"
    if profile.grace and timed and not profile.bucket and step.microseconds:
        room = capacity(profile.grace, Step.parse(profile.step))
        if room * step.microseconds < 1e6 * profile.grace:
            yield "grace", f"lasts only {_spelt(step, room)}, as at most {room:,} entries can wait"
    if profile.limit and (length := profile.limit.outlook.distance[1]):
        if not step.microseconds:
            cause = f"{profile.limit.within} is a duration, but the series has no times"
            advice = "Give a number of steps, send times, or set `step`"
            yield "limit.within", f"{cause}, so only its values are checked. {advice}"
        elif length > (MAX_STEPS + 1) * step.microseconds:
            yield from _beyond_the_outlook(profile, step, season)
    yield from _by_season(profile, season)


def _beyond_the_outlook(profile: Profile, step: Step, season: int) -> Faults:
    """What a limit must do without, where it is looked for by the peaks of spans."""
    if is_set(profile, "models"):
        cause = f"the profile's models see {MAX_STEPS:,} steps ahead, which is {_spelt(step, MAX_STEPS)}"
        yield "limit.within", f"{cause}, so peaks are forecast without them"
    size = history_size(season)
    if size.span * size.spans * step.microseconds < DAY:
        cause = "the series remembers less than a day, so a daily cycle looks like a trend"
        yield "limit.within", f'{cause}. Set step = "1m" and a `bucket`, and leave `season` unset'


def _hidden(profile: Profile, earlier: Sequence[Profile]) -> Faults:
    """A glob with no wildcard but `*` that matches another's text matches every name that the other does."""
    for other in earlier:
        plain = not {"?", "["} & set(other.match)
        simple = plain and (other.match == "*" or "[" not in profile.match)
        if other.match == profile.match or (simple and fnmatchcase(profile.match, other.match)):
            yield (
                "match",
                f"serves no series, since the earlier profile {other.match!r} takes them all",
            )
            return


def _in_conflict(profile: Profile) -> Faults:
    if not profile.sensitivity:
        cause = "since sensitivity = 0 turns the detector off"
        if "anomaly" in profile.alerts:
            yield "alerts", f"no anomaly is ever announced, {cause}"
        if profile.direction != "both":
            yield "direction", f"has no effect, {cause}"
        if profile.min_deviation:
            yield "min_deviation", f"has no effect, {cause}"
    # Only these forms of a rule change a lone forecast.
    corrects = profile.rule.kind == "regression" or profile.rule.bias != "none"
    if is_set(profile, "rule") and not corrects and len(profile.bank(Shape(1, 1))) == 1:
        yield "rule", "has nothing to combine, since there is one model"
    if profile.limit:
        yield from _out_of_reach(profile, profile.limit)


def _out_of_reach(profile: Profile, limit: WatchedLimit) -> Faults:
    never_negative = profile.counter or profile.bucket == "count"
    floor = profile.floor if profile.floor is not None else 0.0 if never_negative else -inf
    ceiling = inf if profile.ceiling is None else profile.ceiling
    side, bound = limit.bound
    ends = [(floor, f"the floor of {floor:g}"), (ceiling, f"the ceiling of {ceiling:g}")]
    (near, near_name), (far, far_name) = ends if side == "below" else reversed(ends)
    if not limit.is_reached(near):
        yield "limit", f"no forecast passes {near_name}, so nothing warns before a value is {side} {bound:g}"
    elif side == "below" and bound < 0 and profile.floor is None:
        cause = "no forecast is negative until a value has been, so nothing warns before that"
        yield "limit", f"{cause}. Set floor = -inf"
    elif limit.is_reached(far):
        yield "limit", f"no forecast passes {far_name}, so the warning of a value {side} {bound:g} never ends"


def _by_profile(profile: Profile) -> Faults:
    """As `by_series`, as far as the profile fixes the step or the season."""
    step = Step.parse(profile.step)
    if step.microseconds:
        season = inferred_season(step) if profile.season == "auto" else profile.season
        yield from by_series(profile, step, season, timed=True)
    elif profile.season != "auto":
        yield from _by_season(profile, profile.season)


def _by_season(profile: Profile, season: int) -> Faults:
    cause = f"at a season of {season:,} steps" if season > 1 else "without a season"
    for model in profile.models:
        if model.kind == "default":
            continue
        leaves = [leaf for node in model.nodes(Shape(season, 1)) for leaf in node.leaves()]
        if any(leaf.update is asleep.update for leaf in leaves):
            yield "models", f"{model.label} never forecasts {cause}"
        elif season == 1 and getattr(model, "stl", False):
            yield "models", f"stl has no effect on {model.label} {cause}"


def _spelt(step: Step, count: int = 1) -> str:
    return str(step.times(count))


_DEFAULTS = Profile()
