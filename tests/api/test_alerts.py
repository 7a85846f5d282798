"""A `Forecaster`'s alerts and warnings. A live worker given the same entries says what is expected."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

from aftercast import Client, Forecaster
from tests.stream.support import read

LIMIT = {"above": 90, "within": "12h"}
HOURS = np.arange(260)
DISK = pd.DataFrame(
    {
        "series": "disk",
        "ts": pd.date_range("2024-01-01", periods=260, freq="h", tz="UTC"),
        "value": 40 + HOURS / 4 - 40 * (HOURS >= 205) + np.random.default_rng(0).normal(0, 0.3, 260),
    }
)


def texts(alerts):
    return [alert.model_dump_json() for alert in alerts]


def test_the_alerts_are_the_workers_through_a_save_and_a_pickle(redis_url, db, start_worker, tmp_path):
    start_worker(profile=[{"limit": LIMIT, "alerts": ["anomaly", "limit"]}])
    with Client(redis_url) as client:
        for row in DISK.itertuples():
            client.publish(row.series, row.value, row.ts)
        read(db, count=len(DISK))
        expected = list(client.alerts(from_start=True, timeout=0))
    assert {(alert.kind, alert.state) for alert in expected} >= {("limit", "end"), ("anomaly", "start")}

    forecaster = Forecaster(limit=LIMIT, alerts="anomaly")
    forecaster.update_frame(DISK[:200])
    forecaster.save(tmp_path / "saved")
    forecaster = pickle.loads(pickle.dumps(Forecaster.load(tmp_path / "saved")))
    for row in DISK[200:].itertuples():
        forecaster.update(row.series, row.value, row.ts)
    assert texts(forecaster.alerts()) == texts(expected)
    assert forecaster.alerts() == []


def test_a_call_that_is_undone_leaves_no_alert():
    forecaster = Forecaster(limit=LIMIT)
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="rejected"):
        forecaster.update_frame(pd.concat([DISK, DISK[-1:]]))
    forecaster.update_frame(DISK)
    assert [alert.state for alert in forecaster.alerts()] == ["start", "end"]


def test_only_the_newest_unread_alerts_are_kept(monkeypatch):
    monkeypatch.setattr("aftercast.api.forecaster.MAX_ALERTS", 2)
    forecaster = Forecaster(limit={"above": 90, "within": 1})
    for series, value in zip("abcde", [95, 95, 95, 95, 5], strict=True):
        forecaster.update(series, value)
    assert [alert.series for alert in forecaster.alerts()] == ["c", "d"]


def test_each_key_that_does_nothing_is_warned_of_once_at_the_callers_line(tmp_path):
    (tmp_path / "a.toml").write_text("[[profile]]\noutlook = { ahead = 3 }\nshadow = [{ kind = 'mean' }]")
    with pytest.warns(UserWarning, match="profile") as caught:  # noqa: PT031
        forecaster = Forecaster(config=tmp_path / "a.toml", ceiling=80, limit=LIMIT)
        for series in "aabb":
            forecaster.update(series, 1)
    assert [str(one.message).split(": ")[1] for one in caught] == [
        "limit",
        "outlook",
        "shadow",
        "limit.within",
    ]
    assert {one.filename for one in caught} == {__file__}
