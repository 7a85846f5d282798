"""What each gauge of a single series says. A series comes with the text of its labels."""

from collections.abc import Callable, Iterator
from math import isnan, nan

from aftercast.engine.views import SeriesView
from aftercast.entries.labels import quoted
from aftercast.stream.worker.outlooks.gauges import OutlookGauges
from aftercast.web.gauges.text import gauge

_PER_SERIES = {
    "forecast": ("forecast", "The combined forecast of the next observation."),
    "lower": ("lower", "The lower bound of the forecast's interval."),
    "upper": ("upper", "The upper bound of the forecast's interval."),
    "error": ("error", "The last observation minus the forecast made for it."),
    "mae": ("mae", "Recent mean absolute error."),
    "rmse": ("rmse", "Recent root mean squared error."),
    "mase": ("mase", "Recent mean absolute error relative to the naive forecast's."),
    "coverage": ("coverage_ratio", "The recent share of observations inside their interval."),
}

_PER_DISTANCE = {
    "forecast": "The outlook's forecast, some way ahead.",
    "lower": "The lower bound of that forecast's interval.",
    "upper": "The upper bound of that forecast's interval.",
}

_PER_OUTLOOK = {
    "peak_forecast": ("peak_forecast", "The highest forecast of any step of the outlook."),
    "peak_upper": ("peak_upper", "The highest upper bound of any step of the outlook."),
    "value": ("origin_value", "The observation that the outlook starts from."),
    "seconds": ("origin_timestamp_seconds", "The time of that observation."),
}

#: What alerts and autoscalers read. Each is left out for a series where it is NaN.
_WHERE_KNOWN: dict[str, tuple[Callable[[SeriesView], float], str]] = {
    "expected": (lambda view: view.expected, "What is usual at the last observation's time."),
    "expected_lower": (lambda view: view.expected_lower, "The lower edge of what is usual then."),
    "expected_upper": (lambda view: view.expected_upper, "The upper edge of what is usual then."),
    "last_observation_timestamp_seconds": (lambda view: view.ts / 1000, "The time of the last observation."),
    "next_due_timestamp_seconds": (lambda view: view.target_ts / 1000, "When the next observation is due."),
    "step_seconds": (lambda view: view.step_seconds, "The series' step."),
    "anomaly_score": (lambda view: view.anomaly_score, "How unusual the last observation was, from 0 to 1."),
    "anomalous": (lambda view: bool(view.episode and view.episode.open), "1 during an unusual episode."),
    "anomaly_timestamp_seconds": (
        lambda view: view.episode.last_ts / 1000 if view.episode else nan,
        "The time of the last unusual observation.",
    ),
    "limit_warning": (
        lambda view: view.limit.warned if view.limit else nan,
        "1 while the series is at its limit, or expected to reach it.",
    ),
    "limit_probability_ratio": (
        lambda view: view.limit.probability if view.limit else nan,
        "How likely it is to reach its limit within the profile's distance.",
    ),
    "limit_crossing_timestamp_seconds": (
        lambda view: view.limit.crossing_ts / 1000 if view.limit else nan,
        "When it is expected to.",
    ),
    "over_tolerance": (
        lambda view: view.over_tolerance if view.tolerance else nan,
        "1 while the recent error is over the tolerance.",
    ),
}


def of_state(views: list[tuple[str, SeriesView]]) -> Iterator[str]:
    """How each series stands now."""
    yield gauge("series_value", "The last observation.", ((labels, view.value) for labels, view in views))
    for name, (read, meaning) in _WHERE_KNOWN.items():
        known = ((labels, value) for labels, view in views if not isnan(value := read(view)))
        yield gauge(f"series_{name}", meaning, known)


def of_forecasts(views: list[tuple[str, SeriesView]]) -> Iterator[str]:
    """What each series forecasts, by which models, and how well."""
    for field, (name, meaning) in _PER_SERIES.items():
        yield gauge(f"series_{name}", meaning, ((labels, getattr(view, field)) for labels, view in views))
    weights = (
        (f"model={quoted(model.name)},{labels}", model.weight)
        for labels, view in views
        for model in view.models
    )
    yield gauge("series_weight", "A model's weight in the combined forecast.", weights)
    shadows = [(f"rule={quoted(one.name)},{labels}", one) for labels, view in views for one in view.shadows]
    for field in ("mae", "rmse"):
        errors = ((labels, getattr(shadow, field)) for labels, shadow in shadows)
        yield gauge(f"series_shadow_{field}", f"A shadow rule's recent {field.upper()}.", errors)


def of_outlooks(outlooks: list[tuple[str, OutlookGauges]]) -> Iterator[str]:
    distances = [
        (f'ahead={quoted(distance.ahead)},{labels},step="{distance.step}"', distance)
        for labels, outlook in outlooks
        for distance in outlook.distances
    ]
    for field, meaning in _PER_DISTANCE.items():
        yield gauge(f"series_outlook_{field}", meaning, ((at, getattr(one, field)) for at, one in distances))
    for field, (name, meaning) in _PER_OUTLOOK.items():
        yield gauge(f"series_outlook_{name}", meaning, ((at, getattr(one, field)) for at, one in outlooks))
