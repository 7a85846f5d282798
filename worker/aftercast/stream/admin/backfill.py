"""Handing series' histories to their partitions' workers, a few in each request."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Protocol, TypeVar

from aftercast.entries.batch import Batch
from aftercast.settings.schema import Settings
from aftercast.stream.admin.asking import answers_to, require_worker
from aftercast.stream.client.servers import Servers
from aftercast.stream.connection.keys import Keys, partition_of
from aftercast.stream.connection.link import Link
from aftercast.stream.storage.requests import Answer, WorkerRequest

#: The most rows of one series. The partition's live entries wait while its worker learns them.
MAX_ROWS = 1_000_000
#: A request is sent once it has this many series, or rows.
PAGE_SERIES, PAGE_ROWS = 50, 50_000


class HasRows(Protocol):
    @property
    def rows(self) -> Batch: ...


History = TypeVar("History", bound=HasRows)


def backfill(
    servers: Servers, settings: Settings, histories: Iterable[History]
) -> Iterator[tuple[History, Answer]]:
    """Yield each history once its series has been replaced. Every failure is a `StreamError`."""
    pages = defaultdict[int, list[History]](list)

    def send(partition: int) -> Iterator[tuple[History, Answer]]:
        page = pages.pop(partition)
        request = WorkerRequest(backfill=[history.rows for history in page])
        with servers.explained():
            answers = servers.read(partition, partial(_served, settings, request))
        return zip(page, answers, strict=True)

    for history in histories:
        partition = partition_of(history.rows.series[0], settings.streams.partitions)
        pages[partition].append(history)
        if len(pages[partition]) == PAGE_SERIES or sum(len(h.rows) for h in pages[partition]) >= PAGE_ROWS:
            yield from send(partition)
    for partition in list(pages):
        yield from send(partition)


def _served(settings: Settings, request: WorkerRequest, link: Link, keys: Keys) -> list[Answer]:
    require_worker(link, keys, "a backfill")
    return [Answer(*fields) for fields in answers_to(link, keys, settings, request)]
