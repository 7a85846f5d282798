"""A throwaway server and worker, and a client that sends entries at an even pace."""

import math
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from pydantic import SecretStr

from aftercast.settings import Settings
from aftercast.stream.client.stream_client import StreamClient
from aftercast.stream.connection.embedded import HOST, EmbeddedServer, free_port
from aftercast.stream.worker.status import Status
from aftercast.stream.worker.supervisor import Supervisor
from aftercast.web.server import serve

FRAME_SECONDS = 0.1


@dataclass(frozen=True, slots=True)
class Frame:
    """The output entries since the last frame, and how the replay stands."""

    entries: list[dict[str, str]]
    rejected: int
    finished: bool


@dataclass(frozen=True, slots=True)
class Service:
    redis_port: int
    http_url: str
    streams: StreamClient
    status: Status
    worker: Future[None]

    @property
    def rejected(self) -> int:
        return sum(dict(self.status.rejected).values())

    def replay(
        self, entries: Sequence[dict[str, str]], seconds: float, stop: threading.Event
    ) -> Iterator[Frame]:
        """Yield frames until `stop` is set. If the worker fails, its error is raised."""
        output = self.streams.follow(from_start=True)
        replayed = {entry["series"] for entry in entries}
        started = time.monotonic()
        sent = received = 0
        finished = False
        while not stop.is_set():
            if self.worker.done():
                self.worker.result()
                return
            due = min(len(entries), math.ceil(len(entries) * (time.monotonic() - started) / seconds))
            sent += self.streams.publish(entries[sent:due])
            arrived = next(output)
            answers = sum(entry["series"] in replayed for entry in arrived)
            received += answers
            # A user's entry can make the rest of a replayed series late, so a rejection is an answer
            # too. Their entries also add to the count, so those series must have gone quiet as well.
            rejected = self.rejected
            finished |= sent == len(entries) and received + rejected >= sent and not answers
            yield Frame(arrived, rejected, finished)
            time.sleep(FRAME_SECONDS)


@contextmanager
def temporary_service(settings: Settings) -> Iterator[Service]:
    """What `aftercast run` starts, on free ports and with data that is deleted afterwards."""
    with ExitStack() as stack:
        directory = Path(stack.enter_context(TemporaryDirectory(prefix="aftercast-demo-")))
        # Not the usual port, where a real producer may be waiting to send data that would be lost.
        server = stack.enter_context(EmbeddedServer(directory, port=0))
        http_port = free_port(int(settings.http.rpartition(":")[2]))
        settings = settings.model_copy(update={"redis": SecretStr(server.url), "http": f"{HOST}:{http_port}"})
        status = Status()
        http = stack.enter_context(serve(status, settings, server.url))
        worker = Supervisor(settings, server.url, status)
        running = stack.enter_context(ThreadPoolExecutor(1, "worker")).submit(worker.run)
        stack.callback(worker.stop)
        yield Service(server.port, http.url, stack.enter_context(StreamClient(settings)), status, running)
