"""The replay. What is expected is the state of an engine that learned the same entries in their order."""

import numpy as np
import pytest

from aftercast.driver.driver import Driver
from aftercast.engine.settings import EngineSettings
from aftercast.stream.storage import replay
from aftercast.stream.storage.records import pack_snapshot
from tests.driving import make_batch

PROFILES = [
    {"match": "fitted", "models": [{"kind": "ses", "refit_every": 60}]},
    {"match": "waits", "grace": "30s"},
    {"match": "outside", "models": [{"kind": "naive"}, {"kind": "external", "name": "x"}]},
    {"match": "watched", "tolerance": {"mae": 0.1}},
    {"match": "*"},
]
NAMES = ["fitted", "waits", "outside", "watched", "a", "b", "c", "never snapshotted"]
SETTINGS = EngineSettings(profile=PROFILES)


@pytest.fixture(scope="module")
def stored():
    """An unbroken engine whose series outgrow a size class, its journal, and two snapshots of each."""
    rng, engine, journal, snapshots = np.random.default_rng(0), Driver(SETTINGS), [], []
    for commit in range(1, 41):
        names = [name for name in rng.permutation(NAMES).tolist() for _ in range(5)]
        ts = 10 * (5 * commit + np.arange(len(names)) % 5)
        values = rng.normal(50, 1, len(names))
        batch = make_batch(values, series=names, ts=ts, outside={"x": values + 1})
        batch.alert_states = {name: engine.alert_state(name) for name in engine.process(batch).alerted}
        journal.append((commit, batch))
        for number, name in enumerate(NAMES[:-1]):
            if commit in (1 + number // 4, 10 + 4 * number):
                snapshots.append((name, pack_snapshot(name.encode(), commit, engine.snapshot(name))))
    return engine, journal, snapshots


@pytest.mark.parametrize("snapshots_taken", [0, 7, 14], ids=["no snapshots", "one each", "two each"])
@pytest.mark.parametrize(("held", "size"), [(10**6, 10**4), (10**6, 70), (300, 70)])
def test_any_division_of_the_journal_gives_the_unbroken_state(
    stored, monkeypatch, snapshots_taken, held, size
):
    monkeypatch.setattr(replay, "HELD_ROWS", held)
    monkeypatch.setattr(replay, "BATCH_ROWS", size)
    unbroken, journal, snapshots = stored
    replaying = replay.Replay(engine := Driver(SETTINGS), journal)
    for name, snapshot in snapshots[:snapshots_taken]:
        replaying.restore(name, name.encode(), snapshot)
    replaying.finish()
    assert [name for name in NAMES if engine.snapshot(name) != unbroken.snapshot(name)] == []
    assert engine.count_over_tolerance() == 1
    assert replaying.first_commits["never snapshotted"] == 1
