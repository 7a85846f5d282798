"""Past a limit: a clear rejection, in bounded memory."""

import threading
import tracemalloc

import pytest
from pydantic import ValidationError

from aftercast.engine.state.layout import Layout
from aftercast.settings import Settings
from aftercast.stream.worker import input_reader, reply_parser
from tests.servers import wait_for
from tests.stream.support import KEYS, observations, publish, read, unbroken

MIB = 2**20


def peak_while_serving(db, live, entries):
    """The most memory that Python held while entries were served. They come in a burst, after small ones."""
    for count in (1, 2):
        db.xadd("observations", {"series": "first", "value": "1"})
        read(db, count=count)
    gate, request = threading.Barrier(2, timeout=60), input_reader.InputReader._request

    def held_back(*arguments):
        gate.wait()
        gate.wait()
        request(*arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(input_reader.InputReader, "_request", held_back)
        gate.wait()
    for entry in entries:
        db.xadd("observations", entry)
    tracemalloc.start()
    try:
        gate.wait()
        wait_for(lambda: live.status.accepted + live.status.rejected.total() == len(entries) + 2)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("count", "size"), [(150, MIB), (1, 64 * MIB)])
def test_huge_entries_are_rejected_in_bounded_memory(db, start_worker, count, size):
    good = observations(count)
    huge = {"series": "huge", "value": "1", "note": "é" * (size // 2)}
    live = start_worker().ready()
    assert peak_while_serving(db, live, [e for entry in good for e in (huge, entry)]) < 24 * MIB
    assert read(db)[2:] == unbroken(good)
    message = f"the entry has {size + 20} bytes; entries.max_bytes is 65536".encode()
    rejections = [(r[b"reason"], r[b"message"], r[b"note"].decode()) for r in read(db, "rejected")]
    assert rejections == [(b"too_large", message, "é" * 256)] * count
    assert (live.status.lost, live.status.reconnects) == (0, 0)


def test_large_entries_within_the_limits_are_served_in_bounded_memory(db, start_worker):
    entries = observations(990)
    live = start_worker().ready()
    assert peak_while_serving(db, live, [entry | {"note": "x" * 65_000} for entry in entries]) < 24 * MIB
    assert read(db)[2:] == unbroken(entries)
    assert (live.status.lost, live.status.reconnects) == (0, 0)


def test_long_paths_are_published_in_bounded_memory(db, start_worker):
    live = start_worker(horizon=100, detail=True).ready()
    assert peak_while_serving(db, live, observations(600, series=1)) < 40 * MIB


def test_cutting_and_portioning_change_no_output_rejection_or_loss(redis_url, db, start_worker, monkeypatch):
    entries = observations(60)
    entries[7]["note"] = "温" * 400
    entries[8] |= {f"k{i}": "" for i in range(300)}
    entries[9]["value"] = "abc"
    outcomes = []
    for whole, portion in ((reply_parser.WHOLE_BYTES, reply_parser.PORTION_BYTES), (-1, 1000)):
        monkeypatch.setattr(reply_parser, "WHOLE_BYTES", whole)
        monkeypatch.setattr(reply_parser, "PORTION_BYTES", portion)
        db.flushall()
        start_worker().ready().stop()
        for number, entry in enumerate(entries):
            db.xadd("observations", entry, id=f"{2 * 10**12}-{number}")
        db.xtrim("observations", maxlen=55, approximate=False)
        live = start_worker(entries={"max_bytes": 1024})
        wait_for(lambda live=live: live.status.accepted == 52)
        live.stop()
        outcomes.append((read(db), read(db, "rejected"), live.status.lost, db.hget(KEYS.state, "consumed")))
    assert outcomes[0] == outcomes[1]
    assert outcomes[1][2:] == (5, b"60")
    assert outcomes[1][1][1][b"message"] == b"the entry has 303 fields; entries.max_fields is 256"


def test_a_huge_entry_at_the_streams_start_is_not_fetched_with_every_read(redis_url, db, start_worker):
    db.xadd("observations", {"note": "x" * 8 * MIB})
    start_worker()
    read(db, "rejected", 1)
    before = db.info("stats")["total_net_output_bytes"]
    for count, entry in enumerate(observations(20), 1):
        publish(redis_url, [entry])
        read(db, count=count)
    assert db.info("stats")["total_net_output_bytes"] - before < MIB


def test_series_past_the_limit_are_rejected_and_the_others_go_on(redis_url, db, start_worker):
    publish(redis_url, [{"series": name, "value": "1"} for name in "abcab"])
    start_worker(max_series=2)
    assert [entry[b"series"] for entry in read(db, count=4)] == [b"a", b"b", b"a", b"b"]
    assert [(r[b"series"], r[b"reason"]) for r in read(db, "rejected")] == [(b"c", b"series_limit")]


def alphas(count):
    return [(k + 1) / 501 for k in range(count)]


MATRIX_RULES = [{"kind": "regression", "start": start} for start in range(32)]
SEASONAL = [{"kind": "holt_winters", "alpha": alphas(500), "seasonal": "additive", "gamma": 0.1}]


@pytest.mark.parametrize(
    ("profile", "named"),
    [
        (
            {"models": [{"kind": "ses", "alpha": alphas(500)}], "horizon": 100, "shadow": MATRIX_RULES},
            "horizon .100",
        ),
        ({"models": SEASONAL, "season": 100_000}, "season .100000"),
        (
            {"models": SEASONAL, "horizon": 100, "shadow": MATRIX_RULES},
            'season .8640, which "auto" can reach',
        ),
    ],
)
def test_a_profile_with_absurd_state_fails_naming_its_keys(profile, named):
    with pytest.raises(ValidationError, match=rf"profile\[1\]: .* the limit is 64 MiB.*models .500.*{named}"):
        Settings(profile=[{"match": "a"}, profile])


def test_a_flag_cannot_take_a_profile_past_the_limit():
    with pytest.raises(ValidationError, match="the limit is 64 MiB"):
        Settings(profile=[{"models": SEASONAL}]).override(season=100_000)


@pytest.mark.parametrize(
    "profile",
    [
        {"season": 100_000, "horizon": 100},
        {"step": "1h", "shadow": MATRIX_RULES},
        {"models": SEASONAL},
        {"models": [{"kind": "arima", "p": 1, "stl": True, "window": 500_000}]},
    ],
)
def test_each_limit_can_be_reached(profile):
    (resolved,) = Settings(profile=[profile]).resolved()
    assert 8 * Layout.largest(resolved).size <= 64 << 20


def test_ordinary_output_leaves_the_batch_size_alone():
    assert input_reader.batch_limit(Settings(worker={"batch_size": 10_000})) == 10_000
    assert input_reader.batch_limit(Settings(detail=True, horizon=12)) == 1000
