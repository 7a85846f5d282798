"""The summaries of rejections in the worker's log."""

from types import SimpleNamespace

from aftercast.stream.worker import rejection_log
from tests.servers import wait_for
from tests.stream.support import publish

NAIVE = [{"models": [{"kind": "naive"}]}]


def summaries(caplog):
    return [r.getMessage() for r in caplog.records if r.name == "aftercast.stream.rejections"]


def test_all_partitions_share_one_summary_a_minute(redis_url, start_worker, caplog, monkeypatch):
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
    monkeypatch.setattr(rejection_log, "time", clock)
    streams = {"partitions": 4}
    live = start_worker(streams=streams, profile=NAIVE).ready()

    def send(names, **fields):
        status = live.status
        total = status.accepted + status.rejected.total() + len(names)
        publish(redis_url, [{"series": s, "value": "1", **fields} for s in names], streams=streams)
        wait_for(lambda: status.accepted + status.rejected.total() == total)

    send("abcdef", ts="2024-02-01")
    send("a", ts="2024-01-01")
    (first,) = wait_for(lambda: summaries(caplog))
    assert first == (
        "Rejected 1 entry: 1 late (such as series 'a': "
        '"ts: before the series\' last observation, at 2024-02-01T00:00:00Z")'
    )

    clock.now += 59
    send("abcdef", ts="2024-01-01")
    send("abcd", ts="2024-02-01")
    send("ab", value="abc")
    send("a", ts="soon")
    live.status.rejection_log.write_if_due()
    assert summaries(caplog) == [first]
    clock.now += 2
    (second,) = wait_for(lambda: summaries(caplog)[1:])
    assert second.startswith("Rejected 13 entries: 6 late (such as series ")
    assert ", 4 duplicate (such as " in second
    assert second.endswith("), 1 bad_ts")

    send(["\n\x1b[2J" + "x" * 200], value="abc")
    live.stop()
    (last,) = summaries(caplog)[2:]
    assert last.startswith(rf"Rejected 1 entry: 1 bad_value (such as series '\n\x1b[2J{'x' * 75}'...: ")


def test_nothing_is_logged_when_nothing_is_rejected(redis_url, start_worker, caplog):
    publish(redis_url, [{"series": "a", "value": "1"}])
    live = start_worker(profile=NAIVE)
    wait_for(lambda: live.status.accepted)
    live.stop()
    assert summaries(caplog) == []
