"""The client, against real servers and a real worker."""

import asyncio
import threading
import zlib
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta, timezone
from itertools import islice
from math import isnan

import pandas as pd
import polars as pl
import pytest
from pydantic import ValidationError

from aftercast import (
    AsyncClient,
    Client,
    Forecast,
    Forecaster,
    Observation,
    RejectedError,
    SettingsError,
    StreamError,
)
from aftercast.api import client as client_module
from aftercast.stream.connection.embedded import EmbeddedServer
from tests import proxy
from tests.servers import wait_for
from tests.stream.support import observations, unbroken
from tests.topologies import Cluster, SentinelGroup

ENTRIES = observations(60)
OUTPUT = unbroken(ENTRIES)
FOUR = {"partitions": 4}


def steps(forecasts):
    return sorted((f.series, f.n, f.forecast) for f in forecasts)


def expected(entries=OUTPUT):
    return sorted((e[b"series"].decode(), int(e[b"n"]), float(e[b"forecast"])) for e in entries)


def add_output(db, entries=OUTPUT):
    for entry in entries:
        db.xadd(f"forecasts:{{{zlib.crc32(entry[b'series']) % 4}}}", entry)


@pytest.fixture
def client(redis_url):
    with Client(redis_url, **FOUR) as client:
        yield client


@pytest.mark.parametrize("topology", ["standalone", "sentinel", "cluster"])
def test_what_is_published_comes_back_as_forecasts(topology, request, tmp_path, redis_url, start_worker):
    url = redis_url
    if topology != "standalone":
        servers = (SentinelGroup if topology == "sentinel" else Cluster)(tmp_path)
        request.addfinalizer(servers.close)
        url = (servers.start() if topology == "sentinel" else servers.start(replicas=False)).url
    worker = start_worker(url, streams=FOUR, profile=[{"outlook": {"ahead": 2}}]).ready()
    with Client(url, **FOUR) as client:
        alone, member = client.subscribe(timeout=30), client.subscribe(group="g", consumer="c", timeout=30)
        assert client.publish_many(Observation(**entry) for entry in ENTRIES) == 60
        seen, shared = list(islice(alone, 60)), list(islice(member, 60))
        assert steps(seen) == steps(shared) == expected()
        for series in {forecast.series for forecast in seen}:
            assert client.outlook(series, 2).forecast[0] == client.latest(series).forecast
        assert steps(client.subscribe(after=seen[24].position, timeout=0)) == steps(seen[25:])
        for forecast in shared[:50]:
            member.ack(forecast)
        assert steps(client.subscribe(group="g", consumer="c", timeout=0)) == steps(shared[50:])
        assert client.latest(seen[-1].series).model_dump_json() == seen[-1].model_dump_json()
        assert client.latest("absent") is None
    worker.stop()


def test_times_and_outside_forecasts_reach_the_worker(redis_url, start_worker):
    bank = [{"kind": "external", "name": "plan"}]
    start_worker(profile=[{"models": bank, "step": "1d"}], detail=True, horizon=2)
    with Client(redis_url) as client:
        forecasts = client.subscribe(timeout=30)
        client.publish("温度", 0.1, date(1969, 12, 30))
        client.publish("温度", 2, datetime(1969, 12, 31, 2, tzinfo=timezone(timedelta(hours=2))))
        client.publish("温度", outside={"plan": 7.5})
        first, second, revised = islice(forecasts, 3)
    assert (first.value, first.ts, isnan(first.error)) == (0.1, datetime(1969, 12, 30, tzinfo=UTC), True)
    assert second.target_ts == datetime(1970, 1, 1, tzinfo=UTC)
    assert revised.forecast == revised.path[0].forecast == revised.models["plan"].forecast == 7.5
    assert Forecast.model_validate_json(first.model_dump_json()).ts == first.ts


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (("", 1), "bad_series"),
        (("é" * 129, 1), "bad_series"),
        (("\ud800", 1), "bad_series"),
        (("a",), "no_value"),
        (("a", float("nan")), "bad_value"),
        (("a", 1e200), "out_of_range"),
        (("a", 1, "yesterday"), "bad_ts"),
    ],
)
def test_a_malformed_observation_is_not_sent(client, db, arguments, reason):
    with pytest.raises(RejectedError) as refusal:
        client.publish(*arguments)
    assert refusal.value.reason == reason
    assert db.keys() == []
    with pytest.raises(ValidationError):
        Observation(**dict(zip(("series", "value", "ts"), arguments, strict=False)))


def test_one_bad_observation_keeps_the_whole_list_back(client, db):
    many = [Observation(series="a", value=1)] * 1500 + [Observation(series="a", value=1, ts="2999-01-01")]
    with pytest.raises(RejectedError, match=r"observations\[1500\].*future"):
        client.publish_many(many)
    assert db.keys() == []
    assert client.publish_many([]) == 0


def test_a_write_whose_reply_is_lost_is_reported_and_not_repeated(redis_url, db, monkeypatch):
    db.xadd("observations", {"series": "a", "value": 0}, id="9999999999999-0")
    monkeypatch.setattr(proxy, "COMMITTED", b"$15\r\n9999999999999-1\r\n")
    with proxy.Proxy(int(redis_url.rpartition(":")[2]), lambda: True) as lossy, Client(lossy.url) as client:
        with pytest.raises(StreamError, match="up to 1 more may have been added"):
            client.publish("a", 1)
        client.publish("a", 2)
    assert [fields[b"value"] for _, fields in db.xrange("observations")] == [b"0", b"1", b"2"]


def test_a_link_dropped_while_idle_costs_no_error(redis_url, db, monkeypatch):
    monkeypatch.setattr(client_module, "IDLE_SECONDS", 0)
    with Client(redis_url) as client:
        client.publish("a", 1)
        assert db.client_kill_filter(_type="normal", skipme=True) == 1
        client.publish("a", 2)
    assert db.xlen("observations") == 2


def test_threads_can_share_a_client(redis_url, db):
    with Client(redis_url) as client, ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda k: (client.publish("a", k), client.latest("a")), range(200)))
    assert sorted(int(fields[b"value"]) for _, fields in db.xrange("observations")) == list(range(200))


def test_with_no_url_the_embedded_server_is_found(tmp_path):
    with pytest.raises(StreamError, match="No embedded server"):
        Client()
    with EmbeddedServer(tmp_path / "embedded", 0), Client() as client:
        assert client.latest("a") is None
    with pytest.raises(SettingsError, match=r"streams\.partitions \(in the arguments\)"):
        Client(partitions=0)


def test_a_position_covers_the_partitions_that_were_silent(client, db):
    add_output(db, OUTPUT[:20])
    with client.subscribe(timeout=10) as forecasts:
        add_output(db, OUTPUT[20:21])
        position = next(forecasts).position
    add_output(db, OUTPUT[21:])
    assert steps(client.subscribe(after=position, timeout=0)) == expected(OUTPUT[21:])


def test_a_glob_selects_series_and_foreign_entries_are_skipped(client, db, caplog):
    db.xadd("forecasts:{0}", {"series": "s1", "note": "not a forecast"})
    add_output(db)
    add_output(db, [OUTPUT[0] | {b"series": b"disk[0]"}])
    assert steps(client.subscribe("s[12]", from_start=True, timeout=0)) == [
        step for step in expected() if step[0] in ("s1", "s2")
    ]
    assert "not a forecast" in caplog.text
    assert [f.series for f in client.subscribe("disk[0]", from_start=True, timeout=0)] == ["disk[0]"]


def test_a_position_that_cannot_be_honoured_is_not_passed_over_in_silence(client, db, redis_url, caplog):
    add_output(db)
    position = next(client.subscribe(from_start=True)).position
    with pytest.raises(ValueError, match="from 4 partitions"):
        Client(redis_url).subscribe(after=position)
    with pytest.raises(ValueError, match="must be the position"):
        client.subscribe(after="$")
    for k in range(4):
        db.xtrim(f"forecasts:{{{k}}}", 1, approximate=False)
    client.subscribe(after=position)
    assert "may be missed" in caplog.text


def test_members_share_forecasts_and_leave_nothing_pending(client, db):
    add_output(db, OUTPUT * 15)
    members = [client.subscribe("s[0-5]", group="g", consumer=c, from_start=True, timeout=0) for c in "ab"]
    shares = [[next(member)] for member in members]
    for member, share in zip(members, shares, strict=True):
        share.extend(member)
        for forecast in share:
            member.ack(forecast)
    assert steps(shares[0] + shares[1]) == [step for step in expected(OUTPUT * 15) if step[0] != "s6"]
    assert [db.xpending(f"forecasts:{{{k}}}", "g")["pending"] for k in range(4)] == [0] * 4


def test_a_pending_entry_that_was_trimmed_is_reported_and_let_go(client, db, caplog):
    add_output(db, OUTPUT[:1])
    assert len(list(client.subscribe(group="g", consumer="c", from_start=True, timeout=0))) == 1
    key = f"forecasts:{{{zlib.crc32(OUTPUT[0][b'series']) % 4}}}"
    db.xtrim(key, 0, approximate=False)
    add_output(db, OUTPUT[1:])
    assert steps(client.subscribe(group="g", consumer="c", timeout=0)) == expected(OUTPUT[1:])
    assert "was trimmed" in caplog.text


@pytest.mark.parametrize("group", [{}, {"group": "g", "consumer": "c"}])
def test_after_a_broken_link_the_iteration_goes_on_where_it_was(client, db, group):
    add_output(db, OUTPUT[:30])
    forecasts = client.subscribe(from_start=True, timeout=0, **group)
    seen = list(forecasts)
    db.client_kill_filter(_type="normal", skipme=True)
    add_output(db, OUTPUT[30:])
    with pytest.raises(StreamError):
        next(forecasts)
    assert steps(seen + list(forecasts)) == expected()


def test_subscriptions_and_acknowledgements_carry_on_through_a_failover(tmp_path):
    with SentinelGroup(tmp_path) as servers, Client(servers.start().url, **FOUR) as client:
        alone, member = client.subscribe(timeout=30), client.subscribe(group="g", consumer="c", timeout=30)
        master, replica = servers.nodes
        add_output(master.db, OUTPUT[:30])
        seen, shared = list(islice(alone, 30)), list(islice(member, 30))
        servers.cut_off_replica(master)
        master.stop()
        for forecast in shared:
            member.ack(forecast)
        add_output(replica.db, OUTPUT[30:])
        assert steps([*seen, *islice(alone, 30)]) == steps([*shared, *islice(member, 30)]) == expected()
        assert sum(replica.db.xpending(f"forecasts:{{{k}}}", "g")["pending"] for k in range(4)) == 30


def test_a_member_needs_only_the_documented_permissions(redis_url, db):
    rules = "on >p ~forecasts:{*} +hget +info +ping +xread +xrevrange +xgroup|create +xreadgroup +xack"
    db.execute_command("ACL", "SETUSER", "member", *rules.split())
    add_output(db, OUTPUT[:1])
    with Client(redis_url.replace("//", "//member:p@"), **FOUR) as client:
        member = client.subscribe(group="g", consumer="c", from_start=True)
        member.ack(next(member))
        with pytest.raises(StreamError, match="denies"):
            client.publish("a", 1)


def test_closing_from_another_thread_ends_the_iteration_and_disconnects(client, db):
    forecasts = client.subscribe()
    threading.Timer(0.05, client.close).start()
    assert list(forecasts) == []
    wait_for(lambda: len(db.client_list()) == 1, 5)


def test_cancelled_waits_lose_no_forecast(redis_url, start_worker):
    start_worker(streams=FOUR).ready()

    async def main():
        seen = []
        async with AsyncClient(redis_url, **FOUR) as client, client.subscribe() as forecasts:
            for entry in ENTRIES:
                waiting = asyncio.ensure_future(anext(forecasts))
                await asyncio.sleep(0)
                waiting.cancel()
                if not isinstance(
                    got := (await asyncio.gather(waiting, return_exceptions=True))[0], Forecast
                ):
                    assert isinstance(got, asyncio.CancelledError)
                else:
                    seen.append(got)
                await client.publish(entry["series"], float(entry["value"]), int(entry["ts"]))
            assert len(seen) < 60
            async with asyncio.timeout(30):
                while len(seen) < 60:
                    seen.append(await anext(forecasts))
            assert (await client.latest(seen[-1].series)).n == seen[-1].n
        return seen

    assert steps(asyncio.run(main())) == expected()


def test_observations_may_be_dicts_tuples_or_a_frame(redis_url, db):
    frame = pd.DataFrame({"unique_id": "a", "ds": [3, 1, 2], "y": [30, 10, None]})
    with Client(redis_url) as client:
        client.publish_many(
            [{"series": "a", "value": 1, "f.x": 2, "outside": {"y": 3}}, ("a", 4), ["a", 5, 6]]
        )
        assert client.publish_many(frame) == client.publish_many(pl.from_pandas(frame)) == 2
    first, *others = (entry for _, entry in db.xrange("observations"))
    assert first == {b"series": b"a", b"value": b"1", b"f.y": b"3", b"f.x": b"2"}
    assert [b" ".join(entry.values()) for entry in others] == [
        b"a 4",
        b"a 5 6",
        *[b"a 10.0 1", b"a 30.0 3"] * 2,
    ]


@pytest.mark.parametrize(
    "mistake",
    [
        lambda client: client.publish_many(Observation(series="a", value=1)),
        lambda client: client.publish_many({"series": "a", "value": 1}),
        lambda client: client.publish_many([{"series": "a", "valeu": 1}]),
        lambda client: client.publish_many([1, 2]),
        lambda client: client.publish_many(None),
        lambda client: client.publish("a", 1, outside=[2]),
        lambda client: client.publish("a", 1, pd.NaT),
        lambda client: client.subscribe(["a", "b"]),
        lambda client: client.subscribe(after=5),
        lambda client: client.subscribe().ack("1-0"),
        lambda client: client.outlook("a", None),
        lambda client: client.outlook("a", 3, [None]),
        lambda _: Client(6379),
        lambda _: Forecaster(models="sess"),
        lambda _: Forecaster(rule=["mean"]),
        lambda _: Forecaster(holidays=5),
        lambda _: Forecaster(timezone=UTC),
        lambda _: Forecaster().update("a", [1, 2]),
    ],
)
def test_an_ordinary_mistake_is_a_type_or_value_error(client, db, mistake):
    with pytest.raises((TypeError, ValueError, SettingsError)):
        mistake(client)
    assert not db.keys()


def test_the_partition_count_is_found_even_if_the_worker_comes_later(redis_url, db, start_worker):
    with Client(redis_url) as client, client.subscribe(timeout=30) as early:
        start_worker(streams=FOUR)
        wait_for(lambda: db.exists("aftercast:observations:aftercast:lease:{0}"))
        client.publish_many((f"s{number}", 1) for number in range(12))
        assert len({forecast.series for forecast in islice(early, 12)}) == 12
        assert client.latest("s5").n == 1
    assert not db.exists("observations")
    for wrong in (1, 3):
        with (
            Client(redis_url, partitions=wrong) as client,
            pytest.raises(StreamError, match="has 4 partitions"),
        ):
            client.publish("s", 1)
