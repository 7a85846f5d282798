"""The whole of the settings."""

import fnmatch
import json
import re
from collections.abc import Callable, Collection
from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from aftercast.driver.unmet import Unmet, in_holidays, in_profiles
from aftercast.engine.profile import Profile
from aftercast.engine.sections.kept_outlook import KeptOutlook
from aftercast.engine.settings import INHERITED_KEYS, EngineSettings
from aftercast.entries.duration import Step
from aftercast.entries.parser import EntrySettings, Parser
from aftercast.outlook.request import OutlookError, Request
from aftercast.section import Section
from aftercast.settings.prometheus import PrometheusSource
from aftercast.settings.worker import Embedded, Streams, Worker

_Glob = Annotated[str, Field(min_length=1)]


class Metrics(Section):
    """The `[metrics]` table."""

    max_series: int = Field(100, ge=0, le=10_000)
    """How many series get metrics of their own."""
    match: _Glob | Annotated[tuple[_Glob, ...], Field(min_length=1, max_length=1000)] = "*"
    """A glob, or a list of them: only the series that match get metrics of their own."""
    max_alerting: int = Field(200, ge=0, le=10_000)
    """How many other series get the metrics that alerts read, while they are in trouble."""

    @field_validator("match", mode="before")
    @classmethod
    def _from_a_variable(cls, given: object) -> object:
        """A variable gives a list as JSON text."""
        return json.loads(given) if isinstance(given, str) and re.match(r'\[\s*"', given) else given

    def matcher(self) -> Callable[[str], object]:
        """A name such as `rate(x[5m])` also matches itself, though it reads as a glob."""
        globs = [self.match] if isinstance(self.match, str) else self.match
        return re.compile("|".join(f"{re.escape(glob)}\\Z|{fnmatch.translate(glob)}" for glob in globs)).match


def split_address(address: str) -> tuple[str, int]:
    """The host and port of `HOST:PORT`. An IPv6 host is written in brackets."""
    match = re.fullmatch(r"(?:\[([^\]]+)\]|([^:/@\s]+)):([0-9]{1,5})", address)
    if not match or int(match[3]) > 65_535:
        raise ValueError("should be HOST:PORT, such as 127.0.0.1:9464 or 0.0.0.0:9464")
    return match[1] or match[2], int(match[3])


def _check_distance(profile: Profile, key: str, outlook: KeptOutlook) -> None:
    try:
        request = Request.parse(outlook.ahead, outlook.quantiles)
        if profile.step != "auto":
            request.steps(Step.parse(profile.step))
    except OutlookError as error:
        table, _, name = key.rpartition(".")
        raise ValueError(f"{table}.{str(error).replace('ahead:', f'{name}:', 1)}") from None


class Settings(EngineSettings):
    """Every setting. The engine's own keys are inherited."""

    redis: SecretStr | None = None
    """The server's URL. Without one, `run` starts an embedded server and the other commands look for it."""
    http: str = "127.0.0.1:9464"
    """Where the live page, metrics and health checks are served. Port 0 takes any free port."""
    allowed_hosts: tuple[_Glob, ...] = Field((), max_length=1000)
    """Names that the page may be asked for, beside localhost and IP addresses. Any turns the guard on."""
    log_format: Literal["plain", "json"] = "plain"
    """How the log on standard error is written."""
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    """The least severe level that is logged."""
    streams: Streams = Streams()
    worker: Worker = Worker()
    embedded: Embedded = Embedded()
    entries: EntrySettings = EntrySettings()
    metrics: Metrics = Metrics()
    prometheus: PrometheusSource = PrometheusSource()

    @field_validator("http")
    @classmethod
    def _is_an_address(cls, address: str) -> str:
        split_address(address)
        return address

    @model_validator(mode="after")
    def _outlooks_can_be_kept(self) -> Self:
        for number, profile in enumerate(self.profile):
            if profile.outlook:
                _check_distance(profile, f"profile[{number}].outlook.ahead", profile.outlook)
            if profile.limit and isinstance(profile.limit.within, int):  # A duration may be of any length.
                _check_distance(profile, f"profile[{number}].limit.within", profile.limit.outlook)
        names = self.streams
        others = (names.input, names.output, names.rejected, names.alerts, names.latest)
        if self.keeps_outlooks and names.outlooks in others:
            raise ValueError(f"streams.outlooks: {names.outlooks!r} is already the name of another key")
        return self

    def parser(self, *, zoned: bool = True) -> Parser:
        """One that is not `zoned` reads times without an offset as UTC."""
        return Parser(self.entries, self.counts, self.zone_of if zoned else None, self.lists)

    def unmet(self, unused: Collection[str] = (), by: str = "") -> list[Unmet]:
        """The keys that cannot do what they ask for. Whoever is named in `by` has no use for the `unused`."""
        changed = [
            key for key in INHERITED_KEYS if getattr(self, key) != type(self).model_fields[key].default
        ]
        return in_profiles(self._inheriting(changed), unused, by) + in_holidays(self.profile, date.today())

    @property
    def keeps_outlooks(self) -> bool:
        """Whether any profile has an `outlook`."""
        return any(profile.outlook for profile in self.profile)
