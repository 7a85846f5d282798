"""Choosing the series of one scrape, and writing their gauges."""

import threading
import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from aftercast.engine.describe import SUMMARY_CELLS, expected_band
from aftercast.engine.parts import alert_state
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.survey import MINUTE, SeriesSurvey
from aftercast.engine.views import SEVERITY, SeriesView
from aftercast.entries.batch import AlertState
from aftercast.entries.labels import quoted
from aftercast.settings.schema import Metrics
from aftercast.stream.worker.status import Status
from aftercast.web.gauges import families
from aftercast.web.gauges.alerting import Alerting
from aftercast.web.gauges.charted import Charted
from aftercast.web.gauges.text import gauge, series_labels

#: A fast series' whole episode can fall between two scrapes, so it is shown for this long after its end.
AFTER_EPISODE = 5 * MINUTE


class _State(NamedTuple):
    #: All of the series' block that the gauges of its state depend on.
    cells: tuple[bytes, AlertState]
    labels: str
    view: SeriesView


class SeriesGauges:
    """The first series have every gauge. Those with an outlook or in trouble have those of their state."""

    def __init__(self, status: Status, settings: Metrics) -> None:
        self._status, self._matches, self._lock = status, settings.matcher(), threading.Lock()
        self._charted, self._with_outlooks = (Charted(settings.max_series, self._survey) for _ in range(2))
        self._alerting = Alerting(settings.max_alerting)
        self._states: dict[str, _State] = {}

    def text(self, fleet: SeriesSurvey) -> str:
        with self._lock:
            return "".join(self._gauges(fleet))

    def _gauges(self, fleet: SeriesSurvey) -> Iterator[str]:
        present, partitions = fleet.present(), dict(self._status.outlooks).values()
        kept = {name: outlook for partition in partitions for name, outlook in dict(partition).items()}
        charted = self._charted.choose(fleet, self._matches, present)
        with_outlooks = self._with_outlooks.choose(self._survey(kept), kept.__contains__, present)
        has_all, shown = set(charted), {*charted, *with_outlooks}
        alerting, left_out = self._alerting.choose(
            {
                kind: [name for name in names if name not in shown and self._matches(name)]
                for kind, names in self._troubled(fleet, present).items()
            }
        )
        first = [(series_labels(copy.series), copy.view) for copy in self._copies(charted)]
        others = self._copies(name for name in (*with_outlooks, *alerting) if name not in has_all)
        self._states = {copy.series: self._state_of(copy) for copy in others}
        yield from families.of_state(first + [(state.labels, state.view) for state in self._states.values()])
        yield from families.of_forecasts(first)
        if partitions:
            yield from families.of_outlooks([(series_labels(name), kept[name]) for name in with_outlooks])
        counts = (
            (f'alert_group={quoted(group)},alert_kind="{kind}"', n) for (kind, group), n in left_out.items()
        )
        yield gauge(
            "fleet_left_out", "Series in trouble for which metrics.max_alerting left no room.", counts
        )

    def _troubled(self, fleet: SeriesSurvey, present: float) -> dict[str, list[str]]:
        """The series that each kind of alert would fire for, except the dead."""
        engines, now = self._status.owned_engines(), 1000 * time.time()
        unusual = (fleet.summaries[:, SEVERITY] > 0) | (fleet.ts - fleet.unusual_ts < AFTER_EPISODE)
        warned = SeriesSurvey.joined(engine.survey(engine.warned()) for engine in engines)
        over = SeriesSurvey.joined(engine.survey(engine.over_tolerance()) for engine in engines)
        return {
            "anomaly": fleet.where(unusual & ~fleet.dead(present)),
            "limit": warned.where(~warned.dead(present)),
            "tolerance": over.where(~over.dead(present)),
            "silence": fleet.where((fleet.silent_from < now) & ~fleet.dead(now)),
        }

    def _survey(self, names: Iterable[str]) -> SeriesSurvey:
        listed = list(names)
        return SeriesSurvey.joined(engine.survey(listed) for engine in self._status.owned_engines())

    def _copies(self, names: Iterable[str]) -> Iterator[SeriesCopy]:
        engines = self._status.owned_engines()
        for name in names:
            home = next((engine for engine in engines if name in engine), None)
            if home and (copy := home.copy_of(name)):
                yield copy

    def _state_of(self, copy: SeriesCopy) -> _State:
        """Making a view is most of a series' cost, and most have not changed since the last scrape."""
        numbers = np.append(copy.block[:SUMMARY_CELLS], expected_band(copy.block, copy.layout))
        cells = numbers.tobytes(), alert_state.read(copy.block, copy.layout.stored)
        last = self._states.get(copy.series)
        return last if last and last.cells == cells else _State(cells, series_labels(copy.series), copy.view)
