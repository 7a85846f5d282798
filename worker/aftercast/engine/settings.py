"""The settings that decide what is forecast: the profiles, and the keys that they inherit."""

import json
from collections.abc import Callable, Collection, Iterable
from fnmatch import fnmatchcase
from typing import Any, Self

from pydantic import Field, model_validator

from aftercast.engine.profile import Horizon, Level, Profile
from aftercast.engine.state.layout import Layout
from aftercast.entries.batch import REGRESSOR
from aftercast.section import Section

#: The most state that one series may have. A profile's separate limits would allow tens of gigabytes.
MAX_STATE_BYTES = 64 << 20

#: The profile keys that turn entries into other observations. Without them, observations can be replayed.
GATHERING_KEYS = ("bucket", "grace", "counter")
#: The keys whose state only live entries change.
ALERTING_KEYS = ("tolerance", "limit", "alerts")
#: The top-level keys that a profile takes where it sets none.
INHERITED_KEYS = ("level", "horizon", "detail")


class EngineSettings(Section):
    """The settings that decide what is forecast."""

    profile: tuple[Profile, ...] = Field([{}], min_length=1, max_length=256, validate_default=True)
    level: Level = 0.95
    """The share of values that the interval should hold."""
    horizon: Horizon = 1
    """Steps to forecast. Above 1, the output has a `path` field."""
    detail: bool = False
    """Add each model's forecast and weight to the output, as the `models` field."""
    max_series: int = Field(1_000_000, ge=1)
    """Series in one partition. The entries of further ones are rejected."""

    @model_validator(mode="after")
    def _bearable_state(self) -> Self:
        for number, profile in enumerate(self.resolved()):
            layout = Layout.largest(profile)
            season, models, state = layout.season, len(layout.names), 8 * layout.size
            if state > MAX_STATE_BYTES:
                inferred = ', which "auto" can reach' if profile.season == "auto" else ""
                raise ValueError(
                    f"profile[{number}]: each series would take {state / 2**20:,.0f} MiB, and the limit is "
                    f"{MAX_STATE_BYTES >> 20} MiB. Reduce models ({models}), season ({season}{inferred}), "
                    f"horizon ({profile.horizon}), shadow ({len(profile.shadow)} rules) or a window"
                )
        return self

    @property
    def monitored(self) -> bool:
        """Whether any profile can raise alerts."""
        return any(profile.tolerance or profile.alerts for profile in self.profile)

    @property
    def watches_limits(self) -> bool:
        return any(profile.limit for profile in self.profile)

    def counts(self, series: str) -> bool:
        """Whether the series' entries are only counted, and so need no value."""
        return next((p.bucket == "count" for p in self.profile if fnmatchcase(series, p.match)), False)

    def gathers(self, series: str) -> bool:
        """Whether the series' entries are events, which go into buckets."""
        return next((bool(p.bucket) for p in self.profile if fnmatchcase(series, p.match)), False)

    def unused_sources(self, names: Iterable[str]) -> str | None:
        """A warning for people, if some of these outside sources are in no profile's bank."""
        unused = list(names)
        for profile in self.profile if unused else ():
            used = profile.sources()
            unused = [name for name in unused if name not in used]
        if not unused:
            return None
        columns = ", ".join(f"f.{name}" for name in unused[:8])
        external = f'{{ kind = "external", name = {json.dumps(unused[:8], ensure_ascii=False)} }}'
        return (
            f"no model uses the forecasts in {columns}. To combine them with ours, give a profile: "
            f'models = [{{ kind = "default" }}, {external}]'
        )

    @property
    def zone_of(self) -> Callable[[str], str | None] | None:
        """What gives a series' time zone, or None if no profile has one."""

        def zone_of(series: str) -> str | None:
            return next((p.timezone for p in self.profile if fnmatchcase(series, p.match)), None)

        return zone_of if any(profile.timezone for profile in self.profile) else None

    @property
    def lists(self) -> Callable[[str, bytes], bool] | None:
        """What tells whether a series' profile uses a field `x.<name>`, or None if none has regressors."""
        listed = [(p.match, {(REGRESSOR + name).encode() for name in p.regressors}) for p in self.profile]

        def lists(series: str, field: bytes) -> bool:
            return next((field in fields for match, fields in listed if fnmatchcase(series, match)), False)

        return lists if self.regressors else None

    @property
    def regressors(self) -> list[str]:
        """Those of all profiles."""
        return list(dict.fromkeys(name for profile in self.profile for name in profile.regressors))

    @property
    def fields(self) -> set[str]:
        """`Profile.fields` of all profiles."""
        return set().union(*(profile.fields() for profile in self.profile))

    @property
    def foresight(self) -> int:
        """How many steps ahead the output uses regressors."""
        return max((p.horizon or self.horizon for p in self.profile if p.regressors), default=0)

    def wants_plans(self, series: str) -> bool:
        """Whether a row's regressors are worth sending ahead. A bucket's first event brings its own."""
        return next(
            (bool(p.regressors and not p.bucket) for p in self.profile if fnmatchcase(series, p.match)), False
        )

    def override(self, **keys: Any) -> Self:
        """These settings with the given keys set on every profile."""
        profiles = tuple(Profile.model_validate({**dict(profile), **keys}) for profile in self.profile)
        return self.model_validate({**dict(self), "profile": profiles})

    def without(self, *keys: str) -> Self:
        """These settings with the given keys of every profile at their defaults."""
        defaults = {key: Profile.model_fields[key].default for key in keys}
        return self.model_copy(update={"profile": tuple(p.model_copy(update=defaults) for p in self.profile)})

    def announcing(self, *kinds: str) -> Self:
        """These settings with these kinds among every profile's `alerts`."""
        profiles = (p.model_copy(update={"alerts": tuple({*p.alerts, *kinds})}) for p in self.profile)
        return self.model_copy(update={"profile": tuple(profiles)})

    def resolved(self) -> list[Profile]:
        """The profiles, with the top-level keys filled in where they set none."""
        return self._inheriting(INHERITED_KEYS)

    def _inheriting(self, inherited: Collection[str]) -> list[Profile]:
        return [
            profile.model_copy(update={k: getattr(self, k) for k in inherited if getattr(profile, k) is None})
            for profile in self.profile
        ]
