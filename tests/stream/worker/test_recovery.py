"""Recoveries that are easy to get wrong."""

import pytest

from aftercast.settings import Settings
from aftercast.stream.connection.errors import Interrupted
from aftercast.stream.connection.link import Link
from aftercast.stream.worker import lease
from aftercast.stream.worker.recovery import recover
from tests.servers import wait_for
from tests.stream.support import KEYS, observations, publish, read, unbroken


def test_a_journal_trimmed_by_the_next_owner_is_not_reported_as_damaged(redis_url, db, start_worker, caplog):
    entries = observations(1000)
    publish(redis_url, entries[:100])
    first = start_worker()
    read(db, count=100)
    first.stop()
    with Link(redis_url) as link:
        claim = lease.claim(link, Settings(), 0, "paused")
        db.delete(KEYS.lease)
        publish(redis_url, entries[100:])
        start_worker(worker={"batch_size": 100})
        read(db, count=1000)
        assert claim.oldest <= claim.sequence < int(db.hget(KEYS.state, "oldest"))
        with pytest.raises(Interrupted, match="another worker"):
            recover(link, Settings(), claim, lambda: None)
    assert "damaged" not in caplog.text


def test_doubts_about_an_entry_far_ahead_survive_a_restart(redis_url, db, start_worker):
    entries = observations(60, series=1)
    entries.insert(50, entries[50] | {"ts": str(10**9 + 3600 * 70)})
    for start, stop in ((0, 51), (51, 52), (52, 53), (53, 61)):
        worker = start_worker()
        publish(redis_url, entries[start:stop])
        wait_for(lambda stop=stop: db.xlen("forecasts") + db.xlen("rejected") == stop)
        worker.stop()
    assert [rejection[b"reason"] for rejection in read(db, "rejected")] == [b"late"] * 2
    assert read(db)[51:] == unbroken(entries[:50] + entries[53:])[50:]
