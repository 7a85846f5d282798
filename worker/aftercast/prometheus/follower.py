"""The loop that keeps every query up to date, and waits out faults."""

import logging
import random
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from aftercast.entries.timestamps import format_time
from aftercast.prometheus.errors import PrometheusError, Trouble
from aftercast.prometheus.query import FollowedQuery
from aftercast.prometheus.server import PrometheusServer
from aftercast.settings.prometheus import PrometheusSource
from aftercast.stream.client.servers import Servers
from aftercast.stream.connection.errors import StreamError

log = logging.getLogger("aftercast.prometheus")

#: Nothing more is sent while a partition has this many entries that the worker has not read.
MAX_WAITING = 500_000
#: In seconds. The pause after a fault doubles up to LONGEST_PAUSE. Retry-After can ask for LONGEST_ASKED.
FIRST_PAUSE, LONGEST_PAUSE, LONGEST_ASKED = 0.5, 60.0, 600.0
#: With `once`, this many faults in a row end the run.
ATTEMPTS = 5


@dataclass(slots=True)
class _Health:
    """The retry state of one query, or of reading the server's clock."""

    label: str
    faults: int = 0
    retry_at: float = 0.0
    checked: bool = False
    current: bool = False


class Follower:
    def __init__(self, source: PrometheusSource, servers: Servers, once: bool) -> None:
        self._source, self._servers, self._once = source, servers, once
        self._server = PrometheusServer(source)
        self.queries = [FollowedQuery(text, source, self._server, servers) for text in source.queries]
        self._health = {query: _Health(query.label) for query in self.queries}
        self._clock = _Health("Prometheus")
        self._held_up = False

    def run(self) -> None:
        """Follow for ever, or with `once` up to the present. Raises for what waiting cannot mend."""
        step, newest = int(self._source.step), None
        while True:
            due_in = float(step)
            with self._trying(self._clock):
                settled = self._server.settled()
                newest = newest if self._once and newest else int(settled // step * step)
                due_in, self._clock.checked = step - settled % step, True
            due_at = time.monotonic() + due_in
            if self._clock.faults or newest is None:
                _sleep_until(self._clock.retry_at)
                continue
            while behind := [query for query in self.queries if query.done is None or query.done < newest]:
                _sleep_until(min(due_at, *(self._health[query].retry_at for query in behind)))
                self._advance(behind, newest)
                if time.monotonic() >= due_at:
                    break
            else:
                if self._once:
                    return
                _sleep_until(due_at)

    def _advance(self, queries: list[FollowedQuery], newest: int) -> None:
        """Give each query one turn, so that a long history or a fault holds up no other."""
        ready = [(query, self._health[query]) for query in queries]
        for query, health in ready:
            if not health.checked and health.retry_at <= time.monotonic():
                with self._trying(health):
                    query.check(newest)
                    health.checked = True
        for query, health in ready:
            if health.checked and health.retry_at <= time.monotonic():
                with self._trying(health):
                    self._send(query, health, newest)

    def _send(self, query: FollowedQuery, health: _Health, newest: int) -> None:
        if self._servers.find_partitions():
            for other in self.queries:
                other.done = None
        if query.feed.waiting >= MAX_WAITING and query.done is not None:
            if not self._held_up:
                log.warning("Waiting for a worker, which has %s entries to read", f"{query.feed.waiting:,}")
            self._held_up, health.retry_at = True, time.monotonic() + FIRST_PAUSE
            query.feed.add(query.done, query.done, [])
            return
        query.advance(newest)
        if query.done is not None and query.done >= newest and not health.current:
            health.current, sent = True, f"{query.values:,} values of {query.series:,} series"
            log.info("%s is loaded up to %s: sent %s", query.label, format_time(1000 * newest), sent)

    @contextmanager
    def _trying(self, health: _Health) -> Iterator[None]:
        """Note a fault and schedule a retry, or raise if the very first request was refused.

        A refusal at the start means a mistake. A later one may pass, as while a token is being replaced.
        """
        try:
            yield
        except (PrometheusError, StreamError) as error:
            trouble, wait = (
                (error.trouble, error.wait) if isinstance(error, PrometheusError) else (Trouble.PASSING, 0)
            )
            message = str(error) if health is self._clock else f"{health.label}: {error}"
            health.faults += 1
            wrong = not health.checked and trouble not in (Trouble.PASSING, Trouble.TIMEOUT)
            if wrong or (self._once and health.faults >= ATTEMPTS):
                raise PrometheusError(message) from None
            pause = min(FIRST_PAUSE * 2 ** min(health.faults - 1, 10), LONGEST_PAUSE) * random.uniform(
                0.75, 1
            )
            health.retry_at = time.monotonic() + (pause := max(pause, min(wait, LONGEST_ASKED)))
            log.warning("%s. Trying again in %.1f s", message, pause)
        else:
            if health.faults:
                log.info("%s answers again", health.label)
            health.faults = 0


def _sleep_until(moment: float) -> None:
    time.sleep(max(moment - time.monotonic(), 0))
