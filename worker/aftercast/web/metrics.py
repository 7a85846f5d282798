"""Prometheus metrics, read from the worker's state at scrape time so that the hot path pays nothing."""

from collections.abc import Callable, Iterator
from itertools import accumulate
from math import isnan, nan
from typing import TYPE_CHECKING

import numpy as np
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.utils import floatToGoString

from aftercast.engine.views import COVERAGE, MASE, SEVERITY, SUMMARY, SeriesView
from aftercast.entries import parser
from aftercast.settings.schema import Settings
from aftercast.stream.worker.outlooks.gauges import OutlookGauges
from aftercast.stream.worker.status import BUCKETS, Status, Timings
from aftercast.web.charted import Charted

if TYPE_CHECKING:
    from aftercast.engine.core import Engine

# Exported from zero, because `rate` cannot see the step by which a counter first appears.
_REASONS = (*parser.REASONS, "duplicate", "late", "no_profile", "series_limit", "wrong_partition")

_TOTALS = {
    "scored": ("intervals", "Observations that had an interval."),
    "covered": ("intervals_covered", "Observations that fell inside their interval."),
    "model_resets": ("model_resets", "Models that diverged and were started again."),
    "fits": ("fits", "Batch fits of models."),
    "failed_fits": ("failed_fits", "Batch fits that failed and left the old parameters in place."),
}

_PER_SERIES = {
    "value": ("value", "The last observation."),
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

#: Each is left out for a series where it is NaN.
_WHERE_KNOWN: dict[str, tuple[Callable[[SeriesView], float], str]] = {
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
}


class Collector:
    """Yields every `aftercast_` metric but the process's own."""

    def __init__(self, status: Status, settings: Settings) -> None:
        self._status = status
        self._charted, self._with_outlooks = (Charted(settings.metrics.max_series) for _ in range(2))
        self._matches = settings.metrics.matcher()
        self._partitions = settings.streams.partitions
        self._level = min(profile.level or settings.level for profile in settings.profile)

    def collect(self) -> Iterator[Metric]:
        engines = [engine for _, engine in sorted(dict(self._status.engines).items())]
        yield from self._counts()
        yield from self._progress(engines)
        yield _gauge("lowest_level_ratio", "The lowest level of any profile's intervals.", self._level)
        yield from _fleet(engines)
        yield from _per_series(self._chosen(engines))
        if kept := dict(self._status.outlooks).values():
            gauges = {name: one for partition in kept for name, one in dict(partition).items()}
            names = self._with_outlooks.choose(gauges.__contains__, lambda: _arrivals(engines, gauges.get))
            yield from _outlooks([(name, gauges[name]) for name in names])

    def _counts(self) -> Iterator[Metric]:
        status = self._status
        yield _counter("observations", "Accepted observations.", status.accepted)
        rejected = CounterMetricFamily("aftercast_rejected", "Rejected entries.", labels=["reason"])
        for reason, count in sorted((dict.fromkeys(_REASONS, 0) | dict(status.rejected)).items()):
            rejected.add_metric([reason], count)
        yield rejected
        alerts = CounterMetricFamily(
            "aftercast_alerts", "Entries added to the alerts stream.", labels=["state"]
        )
        for state in ("over", "ok", "start", "end"):
            alerts.add_metric([state], status.alerts[state])
        yield alerts
        yield _counter("lost", "Entries trimmed from the input before they were processed.", status.lost)
        yield _counter("damaged_snapshots", "Snapshots set aside as damaged.", status.damaged_snapshots)
        yield _counter("reconnects", "Times the connection to Redis was made again.", status.reconnects)
        for field, (name, meaning) in _TOTALS.items():
            yield _counter(name, meaning, status.totals[field])

    def _progress(self, engines: "list[Engine]") -> Iterator[Metric]:
        status = self._status
        yield _gauge("ready", "1 when the worker can serve, otherwise 0.", not status.not_ready)
        yield _gauge("partitions", "Partitions that the workers share between them.", self._partitions)
        yield _gauge("partitions_owned", "Partitions whose lease this worker holds.", len(engines))
        yield _gauge("series", "Series in this worker's partitions.", sum(map(len, engines)))
        lag = GaugeMetricFamily(
            "aftercast_lag_seconds", "The age of the oldest unprocessed entry.", labels=["partition"]
        )
        for partition, seconds in sorted(dict(status.lag).items()):
            lag.add_metric([str(partition)], seconds)
        yield lag
        yield _histogram("batch_duration_seconds", "Time to compute a batch.", status.batch_time)
        yield _histogram("commit_duration_seconds", "Time to commit a batch to Redis.", status.commit_time)

    def _chosen(self, engines: "list[Engine]") -> list[SeriesView]:
        def home(name: str) -> "Engine | None":
            return next((engine for engine in engines if name in engine), None)

        names = self._charted.choose(
            lambda name: home(name) is not None, lambda: _arrivals(engines, self._matches)
        )
        return [view for name in names if (engine := home(name)) and (view := engine.describe(name))]


def _arrivals(engines: "list[Engine]", wanted: Callable[[str], object]) -> Iterator[tuple[int, str]]:
    return ((at, name) for engine in engines for name, at in engine.arrivals().items() if wanted(name))


def _fleet(engines: "list[Engine]") -> Iterator[Metric]:
    """Only scale-free errors can be pooled across series."""
    errors = np.concatenate([np.empty((0, len(SUMMARY))), *(engine.summaries()[1] for engine in engines)])
    mase, coverage = (column[np.isfinite(column)] for column in (errors[:, MASE], errors[:, COVERAGE]))
    median, worst = np.quantile(mase, [0.5, 0.9]) if len(mase) else (np.nan, np.nan)
    yield _gauge("fleet_mase_median", "The median over series of the recent error relative to naive.", median)
    yield _gauge("fleet_mase_worst_decile", "The recent MASE that a tenth of the series exceed.", worst)
    yield _gauge(
        "fleet_over_tolerance",
        "Series whose recent error is over their tolerance.",
        sum(engine.count_over_tolerance() for engine in engines),
    )
    yield _gauge("fleet_anomalous", "Series in an unusual episode.", int((errors[:, SEVERITY] > 0).sum()))
    warned = sum(len(engine.warned()) for engine in engines)
    yield _gauge("fleet_limit_warnings", "Series that are at their limit, or expected to reach it.", warned)
    yield _gauge(
        "fleet_coverage_ratio",
        "The mean over series of the recent share of observations inside their interval.",
        coverage.mean() if len(coverage) else np.nan,
    )


def _per_series(views: list[SeriesView]) -> Iterator[Metric]:
    for field, (name, meaning) in _PER_SERIES.items():
        family = GaugeMetricFamily(f"aftercast_series_{name}", meaning, labels=["series"])
        for view in views:
            family.add_metric([view.series], getattr(view, field))
        yield family
    for name, (read, meaning) in _WHERE_KNOWN.items():
        family = GaugeMetricFamily(f"aftercast_series_{name}", meaning, labels=["series"])
        for view in views:
            if not isnan(value := read(view)):
                family.add_metric([view.series], value)
        yield family
    weights = GaugeMetricFamily(
        "aftercast_series_weight", "A model's weight in the combined forecast.", labels=["series", "model"]
    )
    for view in views:
        for model in view.models:
            weights.add_metric([view.series, model.name], model.weight)
    yield weights
    over = GaugeMetricFamily(
        "aftercast_series_over_tolerance",
        "1 while the recent error is over the tolerance.",
        labels=["series"],
    )
    for view in views:
        if view.tolerance:
            over.add_metric([view.series], view.over_tolerance)
    yield over
    for field in ("mae", "rmse"):
        meaning = f"A shadow rule's recent {field.upper()}."
        family = GaugeMetricFamily(f"aftercast_series_shadow_{field}", meaning, labels=["series", "rule"])
        for view in views:
            for shadow in view.shadows:
                family.add_metric([view.series, shadow.name], getattr(shadow, field))
        yield family


def _outlooks(outlooks: list[tuple[str, OutlookGauges]]) -> Iterator[Metric]:
    for field, meaning in _PER_DISTANCE.items():
        labels = ["series", "ahead", "step"]
        family = GaugeMetricFamily(f"aftercast_series_outlook_{field}", meaning, labels=labels)
        for series, gauges in outlooks:
            for distance in gauges.distances:
                family.add_metric([series, distance.ahead, str(distance.step)], getattr(distance, field))
        yield family
    for field, (name, meaning) in _PER_OUTLOOK.items():
        family = GaugeMetricFamily(f"aftercast_series_outlook_{name}", meaning, labels=["series"])
        for series, gauges in outlooks:
            family.add_metric([series], getattr(gauges, field))
        yield family


def _counter(name: str, meaning: str, value: float) -> Metric:
    return CounterMetricFamily(f"aftercast_{name}", meaning, value=value)


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"aftercast_{name}", meaning, value=float(value))


def _histogram(name: str, meaning: str, timings: Timings) -> Metric:
    buckets = list(zip(map(floatToGoString, BUCKETS), accumulate(list(timings.counts)), strict=True))
    return HistogramMetricFamily(f"aftercast_{name}", meaning, buckets=buckets, sum_value=timings.seconds)
