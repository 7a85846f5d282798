"""The library's outlook. Step 1 is compared with the published forecast, and a client with a `Forecaster`."""

import asyncio
import json
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from pathlib import Path

import pandas as pd
import pytest

from aftercast import AsyncClient, Client, Forecaster, Outlook, StreamError, models, rules
from aftercast.registry import find_kind
from aftercast.settings import Settings, load_settings
from aftercast.stream.storage import stored_settings
from tests.stream.support import KEYS, observations, publish, read

ENTRIES = observations(150, series=3)
PROFILE = {"season": 12, "level": 0.8, "models": [{"kind": "ses", "alpha": [0.1, 0.6]}]}


def taught(**profile):
    forecaster = Forecaster(**profile)
    latest = {e["series"]: forecaster.update(e["series"], e["value"], e["ts"]) for e in ENTRIES}
    return forecaster, latest


def test_the_frame_has_the_columns_of_the_contract_and_starts_with_what_was_published():
    forecaster, latest = taught()
    outlook, last = forecaster.outlook("s0", timedelta(days=2), (0.9, 0.1)), latest["s0"]
    frame = outlook.to_frame()
    assert list(frame) == ["series", "ts", "step", "forecast", "lower", "upper", "q0.9", "q0.1", "mean"]
    assert frame.ts.tolist() == pd.date_range(last.target_ts, periods=48, freq="h").tolist()
    assert frame.step.tolist() == list(range(1, 49))
    assert frame.iloc[0].tolist()[:6] == ["s0", last.target_ts, 1, last.forecast, last.lower, last.upper]
    assert (frame["q0.1"] <= frame["q0.9"]).all()
    assert Outlook.model_validate_json(outlook.model_dump_json()) == outlook


def test_a_series_without_times_has_steps_but_no_dates():
    forecaster = Forecaster()
    forecaster.update_frame(pd.DataFrame({"series": 7, "value": [3, 4, 5]}))
    assert forecaster.outlook(7, 2).ts == [None, None]
    assert forecaster.outlook("7", 2).to_frame().ts.isna().all()
    with pytest.raises(ValueError, match="step is not known"):
        forecaster.outlook("7", "1d")


def test_a_series_with_no_value_has_no_outlook():
    forecaster = Forecaster(models=[{"kind": "external", "name": "plan"}])
    forecaster.update("planned", outside={"plan": 3})
    assert forecaster.outlook("planned", 1) is forecaster.outlook("unknown", 1) is None


@pytest.mark.parametrize(("ahead", "quantiles"), [(10_081, ()), ("soon", ()), (5, [1.5]), (5, [0.5] * 100)])
def test_a_bad_request_is_refused_before_redis_is_asked(redis_url, db, ahead, quantiles):
    connections = db.info("stats")["total_connections_received"]
    with pytest.raises(ValueError, match=r"^(ahead|quantiles): "):
        Client(redis_url).outlook("s0", ahead, quantiles)
    with pytest.raises(ValueError, match=r"^(ahead|quantiles): "):
        asyncio.run(AsyncClient(redis_url).outlook("s0", ahead, quantiles))
    assert db.info("stats")["total_connections_received"] == connections


def test_clients_use_the_profiles_of_the_worker(redis_url, db, start_worker):
    with Client(redis_url) as client:
        assert client.outlook("s0", 5) is None
    publish(redis_url, ENTRIES)
    start_worker(profile=[PROFILE])
    read(db, count=len(ENTRIES))
    forecaster, latest = taught(**PROFILE)

    async def ask(series):
        async with AsyncClient(redis_url) as client:
            return await client.outlook(series, "1d", iter([0.3]))

    names = [*latest, "unknown"] * 4
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda series: asyncio.run(ask(series)), names))
    assert found == [forecaster.outlook(series, 24, [0.3]) for series in names]

    db.hset(KEYS.state, "settings", '{"of a later release": 1}')
    with Client(redis_url) as client, pytest.raises(StreamError, match="Upgrade Aftercast"):
        client.outlook("s0", 5)


def test_without_stored_profiles_a_client_uses_its_own_or_warns(
    redis_url, db, start_worker, tmp_path, monkeypatch
):
    db.hset(KEYS.state, "settings", "those of an earlier worker")
    monkeypatch.setattr(stored_settings, "MAX_SETTINGS_BYTES", 10)
    publish(redis_url, ENTRIES)
    start_worker(level=0.6)
    read(db, count=len(ENTRIES))
    (config := tmp_path / "worker.toml").write_text("level = 0.6")
    with Client(redis_url, config=config) as client:
        assert client.outlook("s0", 5) == taught(level=0.6)[0].outlook("s0", 5)
    with Client(redis_url) as client, pytest.warns(UserWarning, match="defaults are assumed"):
        assert client.outlook("s0", 5).level == 0.95


def test_every_form_of_profile_is_stored_without_loss():
    every = [load_settings(path) for path in (Path(__file__).parents[2] / "config").glob("*.toml")]
    for package, place in ((models, "models"), (rules, "shadow")):
        for kind in package.KINDS:
            for example in find_kind(package.__name__, package.KINDS, kind).examples:
                table = {"kind": kind} | json.loads(json.dumps(example))
                profile = {
                    "models": [{"kind": "arima", "p": [1, 2]}],
                    "rule": {"kind": "mean", "bias": "percent"},
                }
                every.append(Settings(redis="redis://:hunter2@host", profile=[profile | {place: [table]}]))
    for settings in every:
        packed = stored_settings.pack_settings(settings)
        assert stored_settings.unpack_settings(packed, "state").resolved() == settings.resolved()
        assert b"hunter2" not in packed
