"""Read-only pictures of the engine's state, for metrics and people."""

from dataclasses import dataclass
from math import nan

#: The columns of a series' summary. SEVERITY is 0, or in an episode the most times a threshold was passed.
SUMMARY = MAE, RMSE, MASE, COVERAGE, SEVERITY = range(5)

#: The cells in which the step counts for `Totals`.
SCORED, COVERED, RESETS, TOTAL_CELLS = range(4)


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
class EpisodeView:
    """A series' latest episode. From `cause` on, the fields describe the flagged observation."""

    open: bool
    #: The times of its first and its latest unusual observation.
    started: float
    last_ts: float
    n: int
    cause: str
    value: float
    expected: float
    lower: float
    upper: float


@dataclass(frozen=True, slots=True)
class LimitView:
    """A profile's limit, and what the latest check found. The numbers are NaN before the first."""

    side: str
    limit: float
    within: int | str
    warned: bool
    probability: float
    #: How many steps ahead it is expected, and that step's time. NaN if it is not in sight.
    #: Step 0 is the value that was checked, if that had reached it.
    crossing_step: float
    crossing_ts: float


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
    step_seconds: float
    season: int
    rule: str
    models: tuple[ModelView, ...]
    shadows: tuple[ShadowView, ...]
    #: The measure and its limit, where the profile sets a tolerance.
    tolerance: tuple[str, float] | None
    over_tolerance: bool
    anomaly_score: float
    #: How many episodes the series has had.
    episodes: int
    episode: EpisodeView | None
    limit: LimitView | None
    #: A period that was found in the values, or 0. It is the season, or the series has it besides.
    period: int = 0
    #: For people: how long that is, or "" without a step.
    period_span: str = ""
    #: The profile's time zone, or "".
    zone: str = ""
    #: What is usual at the latest observation's time, and the band around it. They do not follow an episode.
    expected: float = nan
    expected_lower: float = nan
    expected_upper: float = nan


@dataclass
class Totals:
    """Counts since they were last taken."""

    #: Values that had an interval, and those that fell inside it.
    scored: int = 0
    covered: int = 0
    model_resets: int = 0
    fits: int = 0
    failed_fits: int = 0
