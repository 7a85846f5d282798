"""The hash `outlooks` and its gauges. A `Forecaster` given the same entries says what is expected."""

import json
import logging

import pytest
from prometheus_client.parser import text_string_to_metric_families

from aftercast import Client, Forecaster
from aftercast.settings import Settings
from aftercast.stream.admin import exporting
from aftercast.stream.worker import portions
from aftercast.stream.worker.outlooks import keeper as outlook_keeper
from aftercast.web.metrics import Scraper
from tests.servers import wait_for
from tests.stream.admin.support import export, load, reset
from tests.stream.support import KEYS, observations, publish, read, unbroken

KEPT = [{"outlook": {"ahead": "24h", "every": "6h", "quantiles": [0.1, 0.9]}}]
COLUMNS = ("step", "forecast", "lower", "upper", "mean")


def expected(entries):
    """Each series' outlook at its last observation in the first hour of a quarter of a day."""
    forecaster, outlooks = Forecaster(), {}
    for entry in entries:
        latest = forecaster.update(entry["series"], entry["value"], entry["ts"])
        if latest.n > 1 and (latest.n == 2 or latest.ts.hour % 6 == 0):
            outlook = forecaster.outlook(latest.series, "24h", [0.1, 0.9])
            outlooks[latest.series] = {
                "series": latest.series,
                "origin": {"ts": 1000 * int(entry["ts"]), "value": latest.value, "n": latest.n},
                "ahead": "24h",
                "level": 0.95,
                "ts": [1000 * (int(entry["ts"]) + 3600 * step) for step in range(1, 25)],
                **{column: getattr(outlook, column) for column in COLUMNS},
                **{f"q{level}": values for level, values in outlook.quantiles.items()},
            }
    return outlooks


def stored(db):
    return {
        s.decode(): json.loads(text) for key in db.keys("outlooks*") for s, text in db.hgetall(key).items()
    }


def gauges(text):
    return {
        (sample.name.removeprefix("aftercast_series_outlook_"), *sorted(sample.labels.items())): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
        if "_outlook_" in sample.name
    }


def charted(live, **tables):
    text = Scraper(live.status, Settings(**tables)).scrape().decode()
    return [key[1][1] for key in gauges(text) if key[0] == "peak_upper"]


@pytest.mark.parametrize("batch_size", [1, 1000])
def test_the_hash_does_not_depend_on_batches_or_restarts(redis_url, db, start_worker, batch_size):
    entries = observations(300)
    for start, stop in ((0, 10), (10, 131), (131, 300)):
        publish(redis_url, entries[start:stop])
        live = start_worker(profile=KEPT, worker={"batch_size": batch_size})
        read(db, count=stop)
        live.stop()
        assert stored(db) == expected(entries[:stop])
    assert read(db) == unbroken(entries)


def test_after_kill_9_every_way_gives_the_outlook_of_an_unbroken_run(redis_url, db, start_run):
    config = "worker = { lease = 0.3, batch_size = 20 }\n[[profile]]\n"
    config += 'outlook = { ahead = "24h", every = "6h", quantiles = [0.1, 0.9] }'
    entries = observations(900, series=3)
    first = start_run(redis_url, config).ready()
    publish(redis_url, entries[:800])
    wait_for(lambda: db.xlen("forecasts") >= 100)
    first.kill()
    publish(redis_url, entries[800:])
    second = start_run(redis_url, config).ready()
    read(db, count=900)
    outlooks = expected(entries)
    assert stored(db) == outlooks
    forecaster = Forecaster()
    for entry in entries:
        forecaster.update(entry["series"], entry["value"], entry["ts"])
    with Client(redis_url) as client:
        for series in outlooks:
            assert client.outlook(series, "3d", [0.25]) == forecaster.outlook(series, "3d", [0.25])

    wanted = {}
    for series, outlook in outlooks.items():
        name = ("series", series)
        wanted["origin_value", name] = outlook["origin"]["value"]
        wanted["origin_timestamp_seconds", name] = outlook["origin"]["ts"] / 1000
        wanted |= {(f"peak_{column}", name): max(outlook[column]) for column in ("forecast", "upper")}
        for step in (1, 2, 4, 8, 12, 16, 20, 24):
            labels = ("ahead", f"{step}h"), name, ("step", str(step))
            wanted |= {(column, *labels): outlook[column][step - 1] for column in COLUMNS[1:4]}
    wait_for(lambda: gauges(second.get("/metrics")[1]) == wanted)
    second.kill()
    assert gauges(start_run(redis_url, config).ready().get("/metrics")[1]) == wanted


def test_a_batch_is_cut_so_that_no_commit_holds_too_much(redis_url, db, start_worker, monkeypatch):
    """Each outlook counts for a little over 100 + 24 steps, so two fit."""
    monkeypatch.setattr(portions, "STEPS_PER_COMMIT", 290)
    sizes, take = [], outlook_keeper.OutlookKeeper.take

    def counting(keeper):
        changes = take(keeper)
        sizes.append(len(changes.stored))
        return changes

    monkeypatch.setattr(outlook_keeper.OutlookKeeper, "take", counting)
    entries = observations(300)
    publish(redis_url, [*entries[:150], {"value": "of no series"}, *entries[150:]])
    live = start_worker(profile=KEPT)
    assert read(db, count=300) == unbroken(entries)
    live.stop()
    assert (max(sizes), stored(db)) == (2, expected(entries))
    assert (db.hget(KEYS.state, "consumed"), db.xlen("rejected"), live.status.lost) == (b"301", 1, 0)


def test_gauges_obey_the_limits_and_go_with_their_series(redis_url, db, start_worker):
    tables = {"profile": KEPT, "metrics": {"max_series": 2, "match": "s[1-3]"}}
    publish(redis_url, sorted(observations(100, series=4), key=lambda entry: entry["series"]))
    live = start_worker(**tables)
    wait_for(lambda: live.status.accepted == 100)
    assert charted(live, **tables) == ["s1", "s2"]
    assert reset(redis_url, "s1")
    wait_for(lambda: charted(live, **tables) == ["s2"])
    live.stop()
    assert reset(redis_url, "s0")  # With no worker, and without its settings.
    assert sorted(stored(db)) == ["s2", "s3"]
    db.hset("outlooks", "s2", "overwritten")
    assert charted(start_worker(**tables).ready(), **tables) == ["s3"]


def test_a_silent_series_lends_its_gauges_and_has_them_back(redis_url, start_worker):
    tables = {"profile": [{"outlook": {"ahead": 2}}], "metrics": {"max_series": 1, "max_alerting": 0}}
    live = start_worker(**tables)
    scraper = Scraper(live.status, Settings(**tables))

    def shown_after(series, *hours):
        total = live.status.accepted + len(hours)
        publish(redis_url, [{"series": series, "ts": str(10**9 + 3600 * h), "value": "1"} for h in hours])
        wait_for(lambda: live.status.accepted == total)
        return [key[1][1] for key in gauges(scraper.scrape().decode()) if key[0] == "peak_upper"]

    assert shown_after("first", 0, 1, 2, 3) == shown_after("second", 2, 3, 4, 5) == ["first"]
    assert shown_after("second", 6, 7, 8, 9) == ["second"]
    assert shown_after("first", 4, 5, 6, 7, 8, 9) == ["first"]
    for day in range(1, 5):
        assert shown_after(f"pod {day}", 24 * day, 24 * day + 1) == [f"pod {day}"]
    assert sorted(live.status.outlooks[0]) == ["pod 3", "pod 4"]


def test_an_expired_series_loses_its_outlook_and_one_that_returns_gets_a_new_one(db, start_worker):
    for millisecond, series in enumerate(["gone", "back"] * 3 + ["back"], 1):
        db.xadd("observations", {"series": series, "value": 1}, id=millisecond + 10**7 * (millisecond == 7))
    start_worker(profile=[{"outlook": {"ahead": 2}}], worker={"expire_after": "1h"})
    read(db, count=7)
    assert {series: outlook["origin"]["n"] for series, outlook in stored(db).items()} == {"back": 1}


def test_a_series_that_the_duration_does_not_suit_has_none_and_is_warned_of(db, start_worker, caplog):
    for k in range(20):
        db.xadd("observations", {"series": "fast", "value": k, "ts": 10**9 + k})
        db.xadd("observations", {"series": "untimed", "value": k})
    start_worker(profile=[KEPT[0] | {"match": "fast"}, *KEPT])
    read(db, count=40)
    assert stored(db) == {}
    fast, untimed = (r.getMessage() for r in caplog.records if r.levelno >= logging.WARNING)
    assert "86,400 steps" in fast
    assert "step is not known" in untimed


def test_an_export_under_load_moves_the_outlooks_and_the_profiles(
    redis_url, db, start_worker, tmp_path, monkeypatch
):
    entries, file = observations(300), tmp_path / "all.state"
    publish(redis_url, entries[:150])
    live = start_worker(profile=KEPT)
    read(db, count=150)
    scan = exporting._Export._scan

    def scan_then_change(self, kind, key):
        yield from scan(self, kind, key)
        if kind == "outlooks":
            publish(redis_url, entries[150:])
            read(db, count=300)
            assert reset(redis_url, "s0")

    monkeypatch.setattr(exporting._Export, "_scan", scan_then_change)
    export(redis_url, file)
    live.stop()
    before, profiles = stored(db), db.hget(KEYS.state, "settings")
    assert before == {series: outlook for series, outlook in expected(entries).items() if series != "s0"}
    load(redis_url, file, replace=True, profile=KEPT, streams={"partitions": 2})
    assert (stored(db), sorted(db.keys("outlooks*"))) == (before, [b"outlooks:{0}", b"outlooks:{1}"])
    assert db.hget(KEYS.state + ":{1}", "settings") == profiles
    with pytest.raises(AssertionError, match="outlooks are left out"):
        load(redis_url, file)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"profile": [KEPT[0] | {"step": "1s"}]}, r"profile\[0\].outlook.ahead: 1d is 86,400 steps"),
        ({"profile": KEPT, "streams": {"latest": "outlooks"}}, "already the name of another key"),
    ],
)
def test_settings_that_can_keep_no_outlook_are_refused(tables, message):
    with pytest.raises(ValueError, match=message):
        Settings(**tables)


def test_without_the_key_its_name_is_free(redis_url, db, start_worker):
    publish(redis_url, observations(5))
    start_worker(streams={"output": "outlooks"})
    assert read(db, "outlooks", 5) == unbroken(observations(5))


def test_entries_that_refresh_nothing_share_a_commit(redis_url, db, start_worker, monkeypatch):
    monkeypatch.setattr(portions, "STEPS_PER_COMMIT", 1)
    profile, entries = [{"outlook": {"ahead": 24, "every": 1000}}], observations(300)
    live = start_worker(profile=profile)
    publish(redis_url, entries[:100])
    read(db, count=100)
    live.stop()
    commits = int(db.hget(KEYS.state, "sequence"))
    publish(redis_url, entries[100:])
    start_worker(profile=profile)
    read(db, count=300)
    assert int(db.hget(KEYS.state, "sequence")) - commits <= 2  # The first read is a short one.
