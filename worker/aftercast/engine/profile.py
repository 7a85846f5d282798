"""Profiles: which models and which rule serve a series."""

from collections import Counter
from dataclasses import replace
from itertools import product
from math import inf, prod
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    AllowInfNan,
    BeforeValidator,
    Field,
    SerializeAsAny,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from aftercast import models, rules
from aftercast.engine.clock.holidays import checked_holidays
from aftercast.engine.sections.kept_outlook import KeptOutlook
from aftercast.engine.sections.limit import WatchedLimit
from aftercast.engine.sections.tolerance import Tolerance
from aftercast.entries.batch import FORECAST, MAX_VALUE, REGRESSOR
from aftercast.entries.duration import Seconds, Step
from aftercast.entries.fields import checked_regressors
from aftercast.entries.zones import checked_zone
from aftercast.models.base import Model, Node, Shape
from aftercast.registry import find_kind
from aftercast.rules.base import Rule
from aftercast.section import Section

MAX_SEASON = 100_000
MAX_HORIZON = 100
MAX_MODELS = 500
MAX_SHADOWS = 32
#: In seconds, and in buckets.
MAX_GRACE, MAX_GRACE_BUCKETS = 366 * 86_400, 1000

Aggregate = Literal["mean", "sum", "last", "count"]
Level = Annotated[float, Field(ge=0.5, le=0.999)]
Horizon = Annotated[int, Field(ge=1, le=MAX_HORIZON)]


def _rule(given: Any) -> Any:
    if not isinstance(given, dict):
        return given
    return find_kind(rules.__name__, rules.KINDS, given.get("kind")).model_validate(given)


def _grid(given: Any) -> list[Model]:
    """The models that one entry stands for: a list in place of a value makes one for each of its items."""
    if isinstance(given, Model):
        return [given]
    if not isinstance(given, dict):
        raise ValueError('expected a table such as { kind = "ses", alpha = 0.3 }')
    axes = {key: value if isinstance(value, list | tuple) else [value] for key, value in given.items()}
    for key, values in axes.items():
        if not values:
            raise ValueError(f"{key} is an empty list")
    if (count := prod(map(len, axes.values()))) > MAX_MODELS:
        raise ValueError(f"the lists expand to {count} models; the limit is {MAX_MODELS}")
    points = (dict(zip(axes, values, strict=True)) for values in product(*axes.values()))
    return [find_kind(models.__name__, models.KINDS, p.get("kind")).model_validate(p) for p in points]


AnyRule = Annotated[SerializeAsAny[Rule], BeforeValidator(_rule)]


class Profile(Section):
    """One `[[profile]]` table."""

    match: str = "*"
    """A glob. The first profile that matches a series' name serves it."""
    step: str | float = "auto"
    """The spacing of the series, such as "5m" or "1mo"."""
    bucket: Aggregate | None = None
    """Entries are events, and each step's are one observation: their "mean", "sum", "last" or "count"."""
    counter: bool = False
    """Values are running totals. The observation is the increase per step, and a fall is a restart from 0."""
    grace: Seconds = Field(0.0, ge=0, le=MAX_GRACE)
    """Entries may arrive this far out of order. Each waits until the series' time has passed it by this."""
    floor: Annotated[float, AllowInfNan()] | None = None
    """No forecast is lower. Unset, 0 for a series that has never been negative; -inf for none."""
    ceiling: Annotated[float, AllowInfNan()] | None = None
    """No forecast is higher."""
    timezone: Annotated[str, Field(max_length=64), AfterValidator(checked_zone)] | None = None
    """Seasons, buckets and calendars follow this clock, such as "Europe/Berlin"."""
    holidays: Annotated[tuple[str, ...], BeforeValidator(checked_holidays)] = ()
    """A country such as "DE", a region such as "US-CA", or a list of such codes and of dates."""
    regressors: Annotated[tuple[str, ...], BeforeValidator(checked_regressors)] = ()
    """What is known in advance of each step, such as ["promo", "price"]. They come in fields `x.<name>`."""
    season: int | Literal["auto"] = "auto"
    """Steps in a season; 1 for none."""
    models: tuple[SerializeAsAny[Model], ...] = Field([{"kind": "default"}], validate_default=True)
    """The bank."""
    rule: AnyRule = Field({"kind": "after"}, validate_default=True)
    """The rule whose forecast is published."""
    shadow: tuple[AnyRule, ...] = Field((), max_length=MAX_SHADOWS)
    """Rules that are only scored."""
    tolerance: Tolerance | None = None
    """A series whose recent error passes this raises an alert."""
    outlook: KeptOutlook | None = None
    """The worker keeps each series' outlook in the hash `outlooks` and in gauges."""
    sensitivity: float = Field(0.5, ge=0, le=0.95)
    """An episode starts when `anomaly_score` passes 1 less this. 0 turns the detector off."""
    direction: Literal["both", "up", "down"] = "both"
    """Which departures are anomalies. Changes in noise and stuck values count only under "both"."""
    min_deviation: float = Field(0, ge=0, le=MAX_VALUE)
    """A value that is no further than this from what was expected is never flagged."""
    limit: WatchedLimit | None = None
    """A value that the series should not reach, and how far ahead to look."""
    alerts: tuple[Literal["anomaly", "limit"], ...] = Field((), max_length=2)
    """What to announce on the `alerts` stream, besides a `tolerance`."""
    level: Level | None = None
    """Overrides the top-level `level`."""
    horizon: Horizon | None = None
    """Overrides the top-level `horizon`."""
    detail: bool | None = None
    """Overrides the top-level `detail`."""

    @field_validator("step", mode="before")
    @classmethod
    def _known_step(cls, step: Any) -> Any:
        Step.parse(step)
        return step

    @field_validator("season", mode="before")
    @classmethod
    def _known_season(cls, season: Any) -> Any:
        if isinstance(season, str) and season.isascii() and season.isdigit():
            season = int(season)
        if season != "auto" and not (type(season) is int and 1 <= season <= MAX_SEASON):
            raise ValueError(f'expected "auto" or a whole number from 1 to {MAX_SEASON}')
        return season

    @field_validator("models", mode="before")
    @classmethod
    def _expand(cls, entries: Any) -> list[Model]:
        if not isinstance(entries, list | tuple) or not entries:
            raise ValueError("expected a list of at least one model")
        expanded, problems = [], list[Any]()
        for position, entry in enumerate(entries):
            try:
                expanded += _grid(entry)
            except ValidationError as error:
                problems += [{**problem, "loc": (position, *problem["loc"])} for problem in error.errors()]
            except ValueError as error:
                problems.append(
                    {"type": "value_error", "loc": (position,), "input": entry, "ctx": {"error": error}}
                )
        if problems:
            raise ValidationError.from_exception_data("models", problems)
        return expanded

    @field_validator("alerts", mode="before")
    @classmethod
    def _listed(cls, given: Any) -> Any:
        if not isinstance(given, str | list | tuple):
            raise ValueError('expected "anomaly", "limit", or a list of both')
        return [given] if isinstance(given, str) else given

    @field_validator("floor", "ceiling")
    @classmethod
    def _known_limit(cls, limit: float | None, info: ValidationInfo) -> float | None:
        none = -inf if info.field_name == "floor" else inf
        if limit is not None and limit != none and not abs(limit) <= MAX_VALUE:
            raise ValueError(f"expected a number within ±{MAX_VALUE:g}, or {none} for none")
        return limit

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        step = Step.parse(self.step).microseconds
        if self.floor is not None and self.ceiling is not None and self.floor >= self.ceiling:
            raise ValueError(f"floor: {self.floor:g} is not below the ceiling of {self.ceiling:g}")
        if self.bucket and step < 1000:
            raise ValueError('bucket: needs a step of "1ms" or more, such as step = "5m"')
        if self.bucket and self.grace * 1e6 > MAX_GRACE_BUCKETS * step:
            raise ValueError(f"grace: with buckets, the limit is {MAX_GRACE_BUCKETS:,} steps")
        if self.counter and self.bucket not in (None, "last"):
            raise ValueError(
                f'counter: the {self.bucket} of running totals means nothing. Use bucket = "last", '
                "which gives each bucket's increase"
            )
        if "limit" in self.alerts and not self.limit:
            raise ValueError(f"alerts: there is no limit to announce. Add limit = {WatchedLimit.example}")
        return self

    @model_validator(mode="after")
    def _sound_bank(self) -> Self:
        # A season above 1 and a second period bring out every model that the bank can hold.
        bank = self.bank(Shape(2, 1, second_period=3) if self.season == "auto" else Shape(self.season, 1))
        leaves = [leaf for node in bank for leaf in node.leaves()]
        if len(leaves) > MAX_MODELS:
            raise ValueError(f"models: the bank has {len(leaves)} models; the limit is {MAX_MODELS}")
        for key, names in (("models", [leaf.name for leaf in leaves]), ("shadow", self.rule_names)):
            name, count = Counter(names).most_common(1)[0]
            if count > 1:
                raise ValueError(f"{key}: {name} is listed twice")
        if self.bucket and any(leaf.source for leaf in leaves):
            raise ValueError("bucket: an external model forecasts single entries, so it cannot serve buckets")
        lacking = [leaf.name for leaf in leaves if not leaf.likelihood]
        for key, rule in (("rule", self.rule), *(("shadow", rule) for rule in self.shadow)):
            if rule.needs_likelihood and lacking:
                raise ValueError(
                    f"{key}: {rule.kind} needs a likelihood from every model; {lacking[0]} has none"
                )
            if rule.needs_likelihood and len({getattr(model, "log", False) for model in self.models}) > 1:
                raise ValueError(
                    f"{key}: {rule.kind} cannot compare likelihoods of logs with those of values"
                )
        return self

    @property
    def rule_names(self) -> list[str]:
        """The published rule, then the shadow rules."""
        return [rule.label for rule in (self.rule, *self.shadow)]

    def sources(self) -> set[str]:
        """The names of the outside forecasts that the bank uses."""
        return {leaf.source for node in self.bank(Shape(1, 1)) for leaf in node.leaves() if leaf.source}

    def fields(self) -> set[str]:
        """The fields of an entry that hold its regressors and outside forecasts."""
        return {REGRESSOR + name for name in self.regressors} | {FORECAST + name for name in self.sources()}

    def bank(self, shape: Shape) -> tuple[Node, ...]:
        """The top nodes. A built-in model that has a listed one's name gets the prefix `default.`."""
        tops = [(model.kind == "default", node) for model in self.models for node in model.nodes(shape)]
        taken = {inner.name for built_in, node in tops if not built_in for inner in node.walk()}

        def renamed(node: Node) -> Node:
            name = f"default.{node.name}" if node.name in taken else node.name
            return replace(node, name=name, children=tuple(map(renamed, node.children)))

        return tuple(renamed(node) if built_in else node for built_in, node in tops)
