"""What goes in and what comes out, as pydantic models."""

from datetime import UTC, datetime, timedelta
from math import nan
from typing import Annotated, Any, Self

import orjson
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from aftercast.api.entries import ASSUMED_UTC, spell
from aftercast.entries.batch import MAX_VALUE
from aftercast.entries.fields import MAX_NAME_BYTES
from aftercast.entries.timestamps import local_time, parse_timestamp

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def _short(name: str) -> str:
    if len(name.encode()) > MAX_NAME_BYTES:
        raise ValueError(f"a name can have at most {MAX_NAME_BYTES} bytes")
    return name


def _from_input(given: object) -> datetime | None:
    if given is None:
        return None
    moment = _EPOCH + timedelta(microseconds=parse_timestamp(text := spell(given)))
    return moment if local_time(text) is None else moment.replace(tzinfo=ASSUMED_UTC)


def from_milliseconds(given: Any) -> Any:
    try:
        milliseconds = float(given)
    except (TypeError, ValueError):
        return given
    try:
        return _EPOCH + timedelta(milliseconds=milliseconds)
    except (ValueError, OverflowError):  # NaN, or a step beyond the year 9999.
        return None


def _from_json(given: Any) -> Any:
    return orjson.loads(given) if isinstance(given, str | bytes) else given


_Name = Annotated[str, Field(min_length=1), AfterValidator(_short)]
_Value = Annotated[float, Field(ge=-MAX_VALUE, le=MAX_VALUE, allow_inf_nan=False)]
_OutputTime = Annotated[datetime | None, BeforeValidator(from_milliseconds)]


class _Message(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True, ser_json_inf_nan="strings")


class Observation(_Message):
    """An entry of the input stream."""

    model_config = ConfigDict(extra="forbid")

    series: _Name
    """The series' name."""
    value: _Value | None = None
    """What was observed. Without it, the outside forecasts are of the series' next value."""
    ts: Annotated[datetime | None, BeforeValidator(_from_input)] = None
    """When it was observed; with no zone, in the profile's or UTC. Without it, the series' next step."""
    outside: dict[_Name, _Value] = {}
    """Outside sources' forecasts of the value, by name."""
    regressors: dict[_Name, _Value] = {}
    """The regressors' values at its step, by name."""

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.value is None and not self.outside:
            raise ValueError("give a value, or at least one outside forecast")
        return self


class ModelForecast(_Message):
    """One model's part in a combined forecast."""

    forecast: float
    weight: float


class StepForecast(_Message):
    """The combined forecast of one step ahead, and its interval."""

    forecast: float
    lower: float
    upper: float


class Forecast(_Message):
    """An entry of the output stream. An unknown number is NaN, and an unknown time is None."""

    series: str
    """The series' name."""
    ts: _OutputTime
    """When the value was observed."""
    value: float
    """What was observed."""
    n: int
    """How many observations the series has learned."""
    target_ts: _OutputTime
    """When the next observation is due."""
    forecast: float
    """The combined forecast of the next observation."""
    lower: float
    """The lower end of the forecast's interval."""
    upper: float
    """The upper end of the forecast's interval."""
    error: float
    """The value minus the combined forecast made for it."""
    mae: float
    """The recent mean absolute error."""
    rmse: float
    """The recent root mean squared error."""
    mase: float
    """The recent mean absolute error, relative to the naive forecast's."""
    leader: str
    """The model with the most weight."""
    models: Annotated[dict[str, ModelForecast], BeforeValidator(_from_json)] = {}
    """With `detail = true`: each model's forecast and weight."""
    path: Annotated[list[StepForecast], BeforeValidator(_from_json)] = []
    """With a horizon above 1: each step's forecast and interval."""
    anomaly_score: float = nan
    """From 0 to 1: how unusual the value is for this series. NaN while the series is too young."""
    anomaly: int = 0
    """1 at the first observation of an unusual episode, otherwise 0."""
    position: str | None = Field(None, exclude=True, repr=False)
    """From a subscription: an opaque mark, after which another subscription can resume."""


class Alert(_Message):
    """An entry of the alerts stream. A field that its kind does not have is None."""

    series: str
    """The series' name."""
    ts: _OutputTime
    """The time of the observation that raised it."""
    n: int
    """That observation's number."""
    state: str
    """Whether an anomaly or a limit's warning is at its "start" or "end"; a tolerance is "over" or "ok"."""
    kind: str = "tolerance"
    """Either "anomaly" or "limit". A tolerance's entries have no such field."""
    cause: str | None = None
    """What was unusual, such as "drop" or "stuck"; or the limit's side, "above" or "below"."""
    started: _OutputTime = None
    """The `ts` of the start."""
    value: float | None = None
    """The value that was flagged. For a limit, the latest value."""
    expected: float | None = None
    """What was expected in its place. For a limit, the forecast for `crossing_ts`."""
    lower: float | None = None
    """The lower end of the usual range. For a limit, of that forecast's interval."""
    upper: float | None = None
    """The upper end."""
    limit: float | None = None
    """The limit, or the tolerance."""
    probability: float | None = None
    """How likely the series is to reach the limit within the profile's distance."""
    crossing_ts: _OutputTime = None
    """When it is expected to."""
    measure: str | None = None
    """The error that the tolerance limits."""
    recent: float | None = None
    """The recent error."""
    position: str | None = Field(None, exclude=True, repr=False)
    """From a subscription: an opaque mark, after which another subscription can resume."""
