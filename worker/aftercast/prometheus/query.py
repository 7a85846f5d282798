"""One query, read a window of steps at a time."""

import hashlib
import logging
import re
from collections.abc import Iterator
from math import isfinite
from operator import itemgetter

from aftercast.entries.labels import series_name
from aftercast.entries.timestamps import format_time
from aftercast.prometheus.errors import PrometheusError, Trouble
from aftercast.prometheus.server import PrometheusServer, Samples
from aftercast.settings.prometheus import PrometheusSource
from aftercast.stream.client.feed import Feed, Point
from aftercast.stream.client.servers import Servers

log = logging.getLogger("aftercast.prometheus")

#: Prometheus refuses more steps than this in one query.
MAX_STEPS = 11_000
#: About how many values one range query asks for, and how many go to Redis in one call.
WINDOW_VALUES, BATCH_VALUES = 200_000, 2000
#: A step that is declined this often, while the newest is answered, is left as a gap. With the follower's
#: pauses that takes about eight minutes, in which a store of older data can restart.
MAX_DECLINES = 16

# PromQL has no single `=` outside braces.
_NAMED = re.compile(r"([^\W\d][\w:./-]*)\s*=(?![=~])\s*(.+)", re.DOTALL)
# The first word that is not a number or a function.
_FIRST_METRIC = re.compile(r"(?<![\w:.])[^\W\d][\w:.]*+(?!\s*\()")
# Prometheus drops the metric's name from the results of these functions, and VictoriaMetrics keeps it.
_KEEPS_NAME = re.compile(
    r"\b((avg|min|max|quantile)_over_time|predict_linear|holt_winters|ceil|floor|round|clamp\w*)\s*\("
)


class FollowedQuery:
    def __init__(
        self, text: str, source: PrometheusSource, server: PrometheusServer, servers: Servers
    ) -> None:
        self._name, self._promql = _split(text)
        self.label = self._name or " ".join(text.split())
        #: The metric, if any, whose name VictoriaMetrics gives and a series' name must leave out. Otherwise
        #: `load` and `max_over_time(load[5m])` would be one series.
        self._surplus_metric = (
            _FIRST_METRIC.findall(self._promql)[:1] if self._name or _KEEPS_NAME.search(self._promql) else []
        )
        self._server, self._step, self._history = server, int(source.step), int(source.history)
        origin = (server.address, source.tenant or "", str(self._step))
        # New PromQL under a known name is an edit, and resumes the old query, unless several share the name.
        is_own = self._name and [_split(other)[0] for other in source.queries].count(self._name) == 1
        family = f"name:{_digest(*origin, self._name)}" if is_own else None
        self.feed = Feed(servers, _digest(*origin, text), family)
        #: The last step that is in Redis. None until that has been looked up.
        self.done: int | None = None
        self._window, self._widest = 100, MAX_STEPS
        self._declines = 0
        self._warned: set[str] = set()
        #: What has been sent since the start: values, and the most series in one answer.
        self.values = self.series = 0

    def check(self, newest: int) -> None:
        """Raise if the server cannot answer the query, before any history is loaded."""
        if not self._points(self._server.range(self._promql, newest, newest, self._step), newest - 1, newest):
            log.warning("%s has no value at present", self.label)

    def advance(self, newest: int) -> None:
        """Send the next window of the steps up to `newest`, or make the window smaller."""
        step = self._step
        if self.done is None:
            self.done = self.feed.resume(newest - self._history // step * step - step)
        after, until = self.done, min(self.done + self._window * step, newest)
        if until <= after:
            return
        try:
            answer = self._server.range(self._promql, after + step, until, step)
        except PrometheusError as error:
            if (steps := (until - after) // step) > 1:
                self._narrow(steps, error)
                return
            if not self._is_lost(until, newest, error):
                raise
            first = format_time(1000 * until)
            self._warn(f"has no answer for some steps, the first at {first}: {error}", error.trouble.name)
            answer, self._window = [], 1
        else:
            self._declines = 0
            self._warned.discard(Trouble.DECLINED.name)
            self._widest = min(self._widest + self._widest // 8 + 1, MAX_STEPS)
            self._window = min(4 * self._window, self._widest, max(WINDOW_VALUES // max(len(answer), 1), 1))
        self.series = max(self.series, len(answer))
        for end, points in _batches(self._points(answer, after, until), until):
            self.done = None
            if not self.feed.add(after, end, points):
                log.warning("Redis has lost some values of %s, so they are read again", self.label)
                return
            self.done = after = end
            self.values += len(points)

    def _narrow(self, steps: int, error: PrometheusError) -> None:
        """Halve a window that has failed, and raise if a pause is due too.

        Even a 502 or a partial answer can come of asking for too much, as when a querier runs out of memory.
        """
        self._window = steps // 2
        if error.trouble is not Trouble.NO_ANSWER:
            self._widest = self._window
        if error.trouble in (Trouble.PASSING, Trouble.NO_ACCESS):
            raise error

    def _is_lost(self, failed: int, newest: int, error: PrometheusError) -> bool:
        """Whether to give up a single step that has failed."""
        if error.trouble is Trouble.DECLINED and failed < newest:
            # If this raises, the fault lies with the server or the query, and not with the step.
            self._server.range(self._promql, newest, newest, self._step)
            self._declines += 1
            return self._declines >= MAX_DECLINES
        return error.trouble is Trouble.NO_ANSWER

    def _points(self, answer: list[Samples], after: int, until: int) -> list[Point]:
        points: list[Point] = []
        for labels, values, has_histograms in answer:
            name = self._series_name(labels)
            numbers = [(round(ts), name, value) for ts, value in values if _is_finite(value)]
            points += (point for point in numbers if after < point[0] <= until)
            if len(numbers) < len(values):
                self._warn(f"has NaN or infinite values, as in {name}. They are left as gaps", "NaN")
            if has_histograms:
                self._warn(
                    "gives histograms, which are left out. Use histogram_quantile or histogram_count", "kind"
                )
        return sorted(points, key=itemgetter(0))

    def _series_name(self, labels: dict[str, str]) -> str:
        metric = labels.get("__name__", "")
        if self._server.is_victoria_metrics and metric in self._surplus_metric:
            metric = ""
        # A named query can select several metrics. The label `metric` then keeps their series apart.
        several = self._name and metric and metric not in re.findall(r"[\w:]+", self._promql)[:1]
        return series_name(
            labels | {"metric": metric} if several else labels, self._name or metric or self.label
        )

    def _warn(self, message: str, about: str) -> None:
        if about not in self._warned:
            self._warned.add(about)
            log.warning("%s %s", self.label, message)


def _split(text: str) -> tuple[str, str]:
    """The name, which may be empty, and the PromQL."""
    named = _NAMED.fullmatch(text)
    return (named[1], named[2]) if named else ("", text)


def _digest(*parts: str) -> str:
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:24]


def _batches(points: list[Point], until: int) -> Iterator[tuple[int, list[Point]]]:
    """Split sorted points into batches of whole steps, each with the time up to which it is complete."""
    start = 0
    for index in range(1, len(points)):
        if index - start >= BATCH_VALUES and points[index][0] > points[index - 1][0]:
            yield points[index - 1][0], points[start:index]
            start = index
    yield until, points[start:]


def _is_finite(value: str) -> bool:
    try:
        return isfinite(float(value))
    except ValueError:
        return False
