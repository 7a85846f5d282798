"""A profile's tolerance, anomalies and limit, through a live worker."""

import asyncio
from itertools import chain

import jsonschema
import numpy as np
import pytest
from pydantic import ValidationError

from aftercast import AsyncClient, Client
from aftercast.api import schemas
from aftercast.backtest.origins import Origins
from aftercast.backtest.outlook_scores import OutlookScores
from aftercast.backtest.run import Backtest
from aftercast.entries.alerts import as_fields
from aftercast.outlook.request import Request
from aftercast.settings import Settings
from aftercast.settings.load import load_settings
from tests.driving import run_entries
from tests.servers import wait_for
from tests.stream.support import publish, read

# The naive errors are 1, except for one of 21 at observation 12. The MAE at observation n is then
# (n + 19)/(n − 1): above 2.01 from n = 12 to 20, and below nine tenths of that from n = 26.
VALUES = [n % 2 + 22 * (n >= 12) for n in range(1, 41)]
ENTRIES = [{"series": "a", "ts": str(10**9 + n), "value": str(y)} for n, y in enumerate(VALUES, 1)]


def profile(**tolerance):
    return [{"models": [{"kind": "naive"}], "season": 1, **({"tolerance": tolerance} if tolerance else {})}]


def alerts(db):
    return [(entry[b"state"], int(entry[b"n"])) for entry in read(db, "alerts")]


@pytest.mark.parametrize("batch_size", [1, 1000])
@pytest.mark.parametrize("stops", [(40,), (12, 15, 23, 30, 40)])
def test_each_crossing_gives_one_alert_whatever_the_batches_and_restarts(
    redis_url, db, start_worker, batch_size, stops
):
    counted = 0
    for first, last in zip((0, *stops), stops, strict=False):
        publish(redis_url, ENTRIES[first:last])
        live = start_worker(profile=profile(mae=2.01), worker={"batch_size": batch_size})
        wait_for(lambda live=live, count=last - first: live.status.accepted == count)
        assert live.status.engines[0].count_over_tolerance() == (last < 26)
        live.stop()
        counted += live.status.alerts.total()
    assert (alerts(db), counted) == ([(b"over", 12), (b"ok", 26)], 2)
    over = read(db, "alerts")[0]
    assert float(over.pop(b"recent")) == pytest.approx(31 / 11)
    assert b" ".join(over.values()) == b"a 1000000012000 12 over mae 2.01"


def test_a_series_already_over_a_new_tolerance_is_reported(redis_url, db, start_worker):
    publish(redis_url, ENTRIES[:14])
    live = start_worker(profile=profile())
    read(db, count=14)
    live.stop()
    publish(redis_url, ENTRIES[14:15])
    start_worker(profile=profile(rmse=2))
    read(db, count=15)
    assert alerts(db) == [(b"over", 15)]


def test_the_alerts_key_is_ours_only_with_a_tolerance(redis_url, db, start_worker):
    db.set("alerts", "someone else's")
    assert '"alerts" holds a string' in start_worker(profile=profile(mase=1)).failure()
    publish(redis_url, ENTRIES)
    start_worker(profile=profile())
    assert len(read(db, count=40)) == 40


@pytest.mark.parametrize("tolerance", [5, {}, {"mae": 0}, {"mae": 1, "mase": 1}, {"mape": 1}])
def test_a_bad_tolerance_is_named(tolerance):
    with pytest.raises(ValidationError, match=r"profile\.0\.tolerance"):
        Settings(profile=[{"tolerance": tolerance}])


def test_after_kill_9_episodes_and_warnings_equal_the_backtests(redis_url, db, start_run, tmp_path):
    config = "worker = { lease = 0.3, batch_size = 20 }\n[[profile]]\n"
    config += 'limit = { above = 90, within = "12h" }\nalerts = ["anomaly", "limit"]'
    hours, noise = np.arange(260), np.random.default_rng(0)
    disk = 40 + hours / 4 - 40 * (hours >= 205) + noise.normal(0, 0.3, 260)
    load = noise.normal(50, 1, 260) * ~np.isin(hours, [*range(120, 126), 230])
    entries = [
        {"series": name, "ts": str(10**9 + 3600 * hour), "value": str(values[hour])}
        for hour in hours
        for name, values in (("disk", disk), ("load", load))
    ]
    # The kills come during an episode and during a warning, with entries on their way.
    for first, last, reached in ((0, 250, 242), (250, 400, 390), (400, 520, 520)):
        publish(redis_url, entries[first:last])
        worker = start_run(redis_url, config).ready()
        wait_for(lambda reached=reached: db.xlen("forecasts") >= reached)
        worker.kill()

    (tmp_path / "a.toml").write_text(config)
    run = Backtest(load_settings(tmp_path / "a.toml"), Origins({}), OutlookScores(lambda _: Request(1)))
    expected = []
    run.listeners.append(lambda _, results: expected.extend(map(as_fields, results.alerts)))
    run_entries(run, entries)
    published = [{name.decode(): text.decode() for name, text in one.items()} for one in read(db, "alerts")]
    assert [list(chain(*one.items())) for one in published] == expected
    for one in published:
        jsonschema.validate(one, schemas.alert())

    with Client(redis_url) as client:
        followed = list(client.alerts("load", from_start=True, timeout=0))
    assert [(a.kind, a.state, a.value) for a in followed] == [("anomaly", s, 0) for s in ("start", "end")] * 2
    assert (followed[0].n, followed[1].started) == (121, followed[0].ts)
    episodes = run.report()["episodes"]["entries"]
    assert [(e["series"], e["kind"], e["open"]) for e in episodes[:2]] == [
        ("load", "anomaly", False),
        ("disk", "limit", False),
    ]
    assert episodes[0]["ended"] == 1000 * followed[1].ts.timestamp()


def test_a_group_member_gets_alerts_of_every_kind_until_it_acknowledges_them(redis_url, start_worker):
    streams = {"partitions": 2}
    start_worker(profile=profile(mae=2.01), streams=streams)

    async def follow(acknowledge):
        async with AsyncClient(redis_url, **streams) as client:
            alerts = client.alerts(group="g", consumer="c", from_start=True, timeout=30)
            alert = await anext(alerts)
            if acknowledge:
                await alerts.ack(alert)
            return alert.kind, alert.state, alert.measure, alert.cause

    publish(redis_url, ENTRIES, streams=streams)
    seen = [asyncio.run(follow(acknowledge)) for acknowledge in (False, True, True)]
    assert seen == [("tolerance", state, "mae", None) for state in ("over", "over", "ok")]
