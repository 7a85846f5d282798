"""The worker's series in the orders that the API lists them in."""

import threading
import time
from functools import cached_property

import numpy as np

from aftercast.engine.survey import SeriesSurvey
from aftercast.engine.views import MASE, SEVERITY
from aftercast.stream.worker.status import Status

#: A ranking is reused for a second, or for this many times as long as it took to make.
REST = 50


class Ranking:
    """Every series at one moment. An order is a list of positions in `names`."""

    def __init__(self, status: Status) -> None:
        engines = status.owned_engines()
        self.survey = SeriesSurvey.joined(engine.survey() for engine in engines)
        self.names, self.summaries = self.survey.names, self.survey.summaries
        self.warned = {name: chance for engine in engines for name, chance in engine.warned().items()}
        self.anomalous = np.flatnonzero(self.summaries[:, SEVERITY] > 0)

    @cached_property
    def by_error(self) -> list[int]:
        """Highest MASE first, unknown last."""
        return list(np.argsort(-self.summaries[:, MASE], kind="stable").tolist())

    @cached_property
    def by_attention(self) -> list[int]:
        """Anomalies, the worst first; warnings, the likeliest first; the silent; then the rest by name.

        A silent series comes after those that are sending, and a dead one among the rest, however it ended.
        """
        survey, by_name = self.survey, sorted(range(len(self.names)), key=self.names.__getitem__)
        worst = self.anomalous[np.argsort(-self.summaries[self.anomalous, SEVERITY], kind="stable")]
        warned = [i for i in by_name if self.names[i] in self.warned] if self.warned else []
        warned.sort(key=lambda i: -self.warned[self.names[i]])
        present = survey.present()
        silent = survey.silent_from < present
        first = np.concatenate([worst, np.array(warned, int), np.flatnonzero(silent)])
        first = first[np.argsort(silent[first], kind="stable")]
        return list(dict.fromkeys([*first[~survey.dead(present)[first]].tolist(), *by_name]))


class Rankings:
    """Keeps the latest ranking, so that many open pages cost no more than one."""

    def __init__(self, status: Status) -> None:
        self._status, self._lock = status, threading.Lock()
        self._latest: Ranking | None = None
        self._stale_at = 0.0

    def find(self, order: str, search: str) -> tuple[Ranking, list[int]]:
        """The ranking, and its `order` of the series whose names hold `search`, in any case."""
        with self._lock:
            started, ranking = time.monotonic(), self._latest
            if ranking is None or started >= self._stale_at or not ranking.names:
                ranking = self._latest = Ranking(self._status)
                getattr(ranking, order)
                self._stale_at = started + max(1, REST * (time.monotonic() - started))
            found, text = getattr(ranking, order), search.casefold()
            return ranking, [i for i in found if text in ranking.names[i].casefold()] if text else found
