"""Every episode that is announced gets one start and one end."""

import numpy as np
import pytest

from aftercast.driver.backfill import Backfiller
from aftercast.driver.driver import Driver
from aftercast.engine.settings import EngineSettings
from tests.driving import make_batch, make_engine

TS = 1.7e9 + 60.0 * np.arange(400)
VALUES = np.random.default_rng(0).normal(100, 2, 400)
VALUES[300:310] = 0


def send(engine, rows, series="s"):
    return engine.process(make_batch(VALUES[rows], ts=TS[rows], series=series)).alerts


def moved(engine, **profile):
    other = make_engine(**profile)
    other.restore("s", engine.snapshot("s"))
    return other


def test_both_alerts_describe_the_flagged_value():
    start, end = send(make_engine(alerts="anomaly"), slice(None))
    assert start[:8] == ("s", 1000 * TS[300], 301, "start", "anomaly", "drop", 1000 * TS[300], 0)
    assert 0 < start.lower < start.expected == pytest.approx(100, abs=2)
    assert start.upper > 102
    assert (end.state, end[4:]) == ("end", start[4:])
    assert 310 < end.n == TS.tolist().index(end.ts / 1000) + 1


def test_only_a_profile_that_asks_gets_them():
    engine = Driver(
        EngineSettings(profile=[{"match": "a", "alerts": ["anomaly"]}, {"tolerance": {"mae": 1e9}}])
    )
    assert [len(send(engine, slice(None), series)) for series in "ab"] == [2, 0]


def test_an_episode_that_is_under_way_is_announced_when_alerts_are_turned_on():
    engine = make_engine()
    send(engine, slice(305))
    start, end = send(moved(engine, alerts="anomaly"), slice(305, None))
    assert (start.n, start.started, end.state) == (306, 1000 * TS[300], "end")


def test_an_episode_ends_when_the_detector_is_turned_off():
    engine = make_engine(alerts="anomaly")
    send(engine, slice(305))
    (end,) = send(moved(engine, alerts="anomaly", sensitivity=0), slice(305, None))
    assert (end.state, end.n) == ("end", 306)


def test_an_episode_ends_when_its_entry_is_withdrawn():
    engine = make_engine(alerts="anomaly")
    send(engine, slice(200))
    (start,) = engine.process(make_batch([1e5], ts=[TS[200] + 7200])).alerts
    (end,) = send(engine, slice(200, 290))
    assert (start.state, end.state, end.started, end.value) == ("start", "end", start.ts, 1e5)


def test_a_backfill_announces_nothing_of_its_history_and_leaves_no_episode_open():
    settings = EngineSettings(profile=[{"alerts": "anomaly"}])
    engine = Driver(settings)
    alerts = send(engine, slice(100, 305))
    Backfiller(settings, engine).backfill(make_batch(VALUES[:100], ts=TS[:100]), lambda: None)
    alerts += send(engine, slice(305, None))
    assert [(alert.state, alert.started) for alert in alerts] == [
        (s, 1000 * TS[300]) for s in ("start", "end")
    ]
