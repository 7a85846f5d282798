"""Prometheus metrics, read from the worker's state at scrape time so that the hot path pays nothing."""

from collections.abc import Iterable, Iterator
from itertools import accumulate
from typing import TYPE_CHECKING

import numpy as np
from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from aftercast.compiled.arrays import Floats
from aftercast.engine.survey import SeriesSurvey
from aftercast.engine.views import COVERAGE, MASE, SEVERITY
from aftercast.entries import parser
from aftercast.settings.schema import Settings
from aftercast.stream.worker.status import BUCKETS, Status, Timings
from aftercast.web.gauges.series import SeriesGauges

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


class _Families(Collector):
    def __init__(self, *families: Metric) -> None:
        self._families = families

    def collect(self) -> Iterable[Metric]:
        return self._families


class Scraper:
    """Answers /metrics."""

    def __init__(self, status: Status, settings: Settings) -> None:
        self._status, self._series = status, SeriesGauges(status, settings.metrics)
        self._process = ProcessCollector(namespace="aftercast", registry=None)
        self._partitions = settings.streams.partitions
        self._level = min(profile.level or settings.level for profile in settings.profile)

    def scrape(self) -> bytes:
        # The counts are read first, so that the gauges show at least the work that they count.
        counts, engines = list(self._counts()), self._status.owned_engines()
        fleet = SeriesSurvey.joined(engine.survey() for engine in engines)
        families = _Families(
            *counts,
            *self._progress(engines),
            _gauge("lowest_level_ratio", "The lowest level of any profile's intervals.", self._level),
            *_fleet(engines, fleet.summaries),
            *self._process.collect(),
        )
        return generate_latest(families) + self._series.text(fleet).encode()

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


def _fleet(engines: "list[Engine]", errors: Floats) -> Iterator[Metric]:
    """Only scale-free errors can be pooled across series."""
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


def _counter(name: str, meaning: str, value: float) -> Metric:
    return CounterMetricFamily(f"aftercast_{name}", meaning, value=value)


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"aftercast_{name}", meaning, value=float(value))


def _histogram(name: str, meaning: str, timings: Timings) -> Metric:
    buckets = list(zip(map(floatToGoString, BUCKETS), accumulate(list(timings.counts)), strict=True))
    return HistogramMetricFamily(f"aftercast_{name}", meaning, buckets=buckets, sum_value=timings.seconds)
