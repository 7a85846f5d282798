from contextlib import ExitStack

import pytest

from aftercast.stream.storage import snapshot_schedule
from aftercast.stream.worker import input_reader
from tests.stream.support import Live


@pytest.fixture
def start_worker(redis_url, monkeypatch):
    """`start_worker(url=redis_url, **settings tables)` gives a `Live` worker that ends with the test.

    It stops sooner than a real one, and snapshots often enough for a short test to recover from both
    snapshots and journal.
    """
    monkeypatch.setattr(input_reader, "BLOCK_MS", 20)
    monkeypatch.setattr(snapshot_schedule, "CYCLE", 1)
    with ExitStack() as stack:

        def start(url=redis_url, **tables):
            live = Live(url, **tables)
            stack.callback(live.stop)
            return live

        yield start
