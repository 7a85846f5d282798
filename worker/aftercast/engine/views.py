"""Read-only pictures of the engine's state, for metrics and people."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class ModelView:
    """One model of a series' bank. A sleeping model has a NaN forecast and no weight."""

    name: str
    forecast: float
    weight: float
    mae: float
    rmse: float


@dataclass(frozen=True, slots=True)
class ShadowView:
    """One shadow rule: what it would publish, and its recent errors."""

    name: str
    forecast: float
    mae: float
    rmse: float


@dataclass(frozen=True, slots=True)
class SeriesView:
    """A series as it stands. Fields are named as in the output stream; an unknown number is NaN."""

    series: str
    n: int
    ts: float
    value: float
    target_ts: float
    forecast: float
    lower: float
    upper: float
    error: float
    mae: float
    rmse: float
    mase: float
    #: The recent share of values that fell inside their interval.
    coverage: float
    leader: str
    #: For people: "5m", "1mo", or "" while the step is unknown.
    step: str
    season: int
    rule: str
    models: tuple[ModelView, ...]
    shadows: tuple[ShadowView, ...]
    #: The measure and its limit, where the profile sets a tolerance.
    tolerance: tuple[str, float] | None
    over_tolerance: bool


@dataclass
class Totals:
    """Counts since they were last taken."""

    #: Values that had an interval, and those that fell inside it.
    scored: int = 0
    covered: int = 0
    model_resets: int = 0
    fits: int = 0
    failed_fits: int = 0
