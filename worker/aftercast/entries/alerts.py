"""The entries of the `alerts` stream. Times are whole epoch milliseconds, or NaN if they are unknown."""

from math import isfinite, isnan
from typing import Any, NamedTuple

TIMES = ("ts", "started", "crossing_ts")


class ToleranceAlert(NamedTuple):
    """A series' recent error has crossed its tolerance."""

    series: str
    ts: float
    n: int
    #: "over" or "ok".
    state: str
    measure: str
    recent: float
    limit: float


class AnomalyAlert(NamedTuple):
    """An episode has started or ended. From `cause` on, both alerts describe the flagged observation."""

    series: str
    ts: float
    n: int
    #: "start" or "end".
    state: str
    kind: str
    cause: str
    started: float
    value: float
    expected: float
    lower: float
    upper: float


class LimitAlert(NamedTuple):
    """A warning has started or ended. `value` is the latest, and what is expected is for `crossing_ts`."""

    series: str
    ts: float
    n: int
    state: str
    kind: str
    #: "above" or "below".
    cause: str
    started: float
    value: float
    expected: float
    lower: float
    upper: float
    limit: float
    probability: float
    crossing_ts: float


Alert = ToleranceAlert | AnomalyAlert | LimitAlert


def as_record(alert: Alert) -> dict[str, Any]:
    """With times as integers."""
    return {k: int(v) if k in TIMES and isfinite(v) else v for k, v in alert._asdict().items()}


def as_fields(alert: Alert) -> list[str]:
    """Names and values in turn, as the stream takes them."""
    pairs = ((k, "NaN" if isinstance(v, float) and isnan(v) else str(v)) for k, v in as_record(alert).items())
    return [text for pair in pairs for text in pair]
