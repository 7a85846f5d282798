"""What a running worker shows to the HTTP side."""

from collections import Counter
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from aftercast.stream.worker.outlooks.gauges import OutlookGauges
from aftercast.stream.worker.rejection_log import RejectionLog

if TYPE_CHECKING:
    from aftercast.engine.core import Engine

#: Upper bounds, in seconds, of the timing histograms' buckets.
BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0, float("inf"))


@dataclass(slots=True)
class Timings:
    """A histogram of durations. `counts[i]` are those above bucket i − 1 and within bucket i."""

    counts: list[int] = field(default_factory=lambda: [0] * len(BUCKETS))
    seconds: float = 0.0

    def add(self, seconds: float) -> None:
        self.counts[next(i for i, bound in enumerate(BUCKETS) if seconds <= bound)] += 1
        self.seconds += seconds


@dataclass(slots=True)
class Status:
    """Written by the worker and read by other threads, which copy a dict before they iterate over it.

    Counts are of committed work since the process started: a replay adds nothing.
    """

    #: False once the worker's loop has died or hung.
    healthy: bool = True
    #: Why the worker cannot serve, or "" when it can.
    not_ready: str = "starting"
    #: The engine of each partition that this worker owns.
    engines: "dict[int, Engine]" = field(default_factory=dict)
    #: For each owned partition that keeps outlooks, those of its series that have gauges.
    outlooks: dict[int, dict[str, OutlookGauges]] = field(default_factory=dict)
    #: For each owned partition, the age in seconds of its oldest unprocessed entry; 0 when there is none.
    lag: dict[int, float] = field(default_factory=dict)
    accepted: int = 0
    rejected: Counter[str] = field(default_factory=Counter)
    alerts: Counter[str] = field(default_factory=Counter)
    lost: int = 0
    damaged_snapshots: int = 0
    reconnects: int = 0
    #: The fields of `engine.views.Totals`, by name.
    totals: Counter[str] = field(default_factory=Counter)
    batch_time: Timings = field(default_factory=Timings)
    commit_time: Timings = field(default_factory=Timings)
    #: The profiles and keys that the log has said do not suit some series.
    unmet: set[tuple[str, str]] = field(default_factory=set)
    #: The rejections that the log has yet to tell of.
    rejection_log: RejectionLog = field(default_factory=RejectionLog)

    def owned_engines(self) -> "list[Engine]":
        """In the order of their partitions."""
        return [engine for _, engine in sorted(dict(self.engines).items())]
