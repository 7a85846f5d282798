"""A forecaster that is saved, pickled or copied goes on as an unbroken one does."""

import copy
import pickle
import subprocess
from datetime import timedelta

import pytest

from aftercast import Client, Forecaster, RejectedError
from tests.driving import seasonal_series
from tests.servers import COMMAND, environment, wait_for

ROWS = [("ab"[i % 2], value, 1.7e9 + 1800 * i) for i, value in enumerate(seasonal_series(240, 48).tolist())]


def feed(forecaster, rows):
    return [found and found.model_dump_json() for found in (forecaster.update(*row) for row in rows)]


def through_a_file(forecaster, folder):
    forecaster.save(folder / "saved")
    return Forecaster.load(folder / "saved")


@pytest.mark.parametrize(
    "way",
    [
        through_a_file,
        lambda one, _: pickle.loads(pickle.dumps(one)),
        lambda one, _: copy.copy(one),
        lambda one, _: copy.deepcopy(one),
    ],
    ids=["file", "pickle", "copy", "deepcopy"],
)
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {
            "horizon": 3,
            "rule": "median",
            "models": ["naive", {"kind": "ses", "alpha": 0.2}],
            "floor": -float("inf"),
        },
        {
            "step": timedelta(hours=3),
            "bucket": "sum",
            "grace": timedelta(hours=1),
            "holidays": ["DE", "2023-11-17"],
        },
    ],
    ids=["default", "models", "buckets"],
)
def test_both_go_on_alike_and_apart(way, keys, tmp_path):
    first = Forecaster(**keys)
    feed(first, ROWS[:151])
    second = way(first, tmp_path)
    assert feed(second, ROWS[151:]) == feed(first, ROWS[151:]) == feed(Forecaster(**keys), ROWS)[151:]


def test_buckets_count_events_without_values():
    forecaster = Forecaster(step="1m", bucket="count")
    found = [forecaster.update("orders", ts=1_700_000_040 + second) for second in (0, 5, 9, 61, 125)]
    assert [one and one.value for one in found] == [None, None, None, 3, 1]


def test_a_damaged_file_is_refused(tmp_path):
    feed(forecaster := Forecaster(), ROWS[:9])
    forecaster.save(path := tmp_path / "saved")
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(ValueError, match=r"cannot load .*saved.*damaged"):
        Forecaster.load(path)


def test_state_passes_to_a_worker_and_back(tmp_path, redis_url, db, start_worker):
    def state(*arguments):
        command = [*COMMAND, "state", *arguments, "--redis", redis_url]
        subprocess.run(command, env=environment(), check=True, capture_output=True)

    (config := tmp_path / "a.toml").write_text(
        "max_series = 2"
    )  # The file then has a part that workers skip.
    feed(forecaster := Forecaster(config=config), ROWS[:100])
    forecaster.save(tmp_path / "saved")
    state("import", tmp_path / "saved")
    start_worker()
    with Client(redis_url) as client:
        client.publish_many(ROWS[100:200])
    wait_for(lambda: db.xlen("forecasts") == 100)
    state("export", tmp_path / "exported")
    assert feed(Forecaster.load(tmp_path / "exported"), ROWS[200:]) == feed(Forecaster(), ROWS)[200:]


def test_saving_through_a_link_writes_its_target_which_is_private(tmp_path):
    (link := tmp_path / "link").symlink_to("target")
    Forecaster().save(link)
    assert link.is_symlink()
    assert (tmp_path / "target").stat().st_mode & 0o777 == 0o600
    with pytest.raises(OSError, match="not a regular file"):
        Forecaster().save(tmp_path)


@pytest.fixture
def strict(tmp_path):
    (config := tmp_path / "strict.toml").write_text(
        'max_series = 1\n[entries]\nts_unit = "ms"\nmax_future = "36500d"'
    )
    return Forecaster(config=config)


@pytest.mark.parametrize("way", [through_a_file, lambda one, _: copy.copy(one)], ids=["file", "copy"])
def test_the_entry_settings_and_the_series_limit_are_kept(strict, way, tmp_path):
    loaded = way(way(strict, tmp_path), tmp_path)
    assert loaded.update("a", 1, 86_400_000).ts.isoformat() == "1970-01-02T00:00:00+00:00"
    assert loaded.update("a", 2, "2100-01-01").n == 2
    with pytest.raises(RejectedError, match="max_series"):
        loaded.update("b", 1)


def test_a_key_that_is_set_at_loading_replaces_the_saved_one(strict, tmp_path, monkeypatch):
    strict.save(tmp_path / "saved")
    monkeypatch.setenv("AFTERCAST_MAX_SERIES", "2")
    (config := tmp_path / "later.toml").write_text('[entries]\nmax_future = "1d"')
    loaded = Forecaster.load(tmp_path / "saved", config=config)
    assert [loaded.update(series, 1, 86_400_000).ts.year for series in "ab"] == [1970, 1970]
    with pytest.raises(RejectedError, match="max_future"):
        loaded.update("a", 2, "2100-01-01")
