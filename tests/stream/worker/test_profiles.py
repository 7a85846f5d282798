"""A worker restarted under a changed profile, against an unbroken run of the old one."""

import orjson
import pytest

from aftercast.settings import Settings
from tests.servers import wait_for
from tests.stream.admin.support import describe
from tests.stream.support import KEYS, observations, publish, read, unbroken

SES = {"kind": "ses", "alpha": 0.02}
SEASONAL = {"kind": "airline"}
BEFORE = {"season": 24, "detail": True, "models": [SES, {"kind": "drift"}, SEASONAL]}
ENTRIES = observations(500, series=3)


def forecasts(output, model):
    """One model's forecast in each entry."""
    found = [orjson.loads(entry[b"models"]) for entry in output]
    return [next(each[name] for name in each if name.startswith(model))["forecast"] for each in found]


def restarted(url, db, start_worker, before, after, entries, cut):
    worker = start_worker(profile=[before], worker={"batch_size": 10})
    publish(url, entries[:cut])
    read(db, count=cut)
    worker.stop()
    assert db.hlen(KEYS.snapshots) and db.xlen(KEYS.journal)  # noqa: PT018
    # The second restart finds snapshots of both profiles.
    for part in (entries[cut : cut + 2], entries[cut + 2 :]):
        count = db.xlen("forecasts") + len(part)
        worker = start_worker(profile=[after]).ready()
        publish(url, part)
        read(db, count=count)
        worker.stop()
    return read(db)[cut:], unbroken(entries, Settings(profile=[before]))[cut:]


@pytest.mark.parametrize(
    ("change", "kept"),
    [
        ({"models": [{"kind": "naive"}, SEASONAL, SES]}, ["ses", "airline"]),
        ({"season": 12}, ["ses", "drift"]),
        ({"rule": {"kind": "mlpol"}, "shadow": [{"kind": "after"}]}, ["ses", "drift", "airline"]),
        ({"horizon": 3, "level": 0.8}, ["ses", "drift", "airline"]),
    ],
    ids=["models", "season", "rule", "horizon"],
)
def test_unchanged_models_go_on(redis_url, db, start_worker, change, kept):
    output, expected = restarted(redis_url, db, start_worker, BEFORE, BEFORE | change, ENTRIES, 330)
    for model in kept:
        assert forecasts(output, model) == forecasts(expected, model)
    assert [entry[b"n"] for entry in output] == [entry[b"n"] for entry in expected]
    assert b"NaN" not in {entry[field] for entry in output for field in (b"forecast", b"lower")}
    if "season" in change:
        assert describe(redis_url, "s0", profile=[BEFORE | change]).season == 12
        assert forecasts(output, "airline")[-1] not in ("NaN", None, forecasts(expected, "airline")[-1])
    if "models" in change:
        assert forecasts(output, "naive") == [float(entry[b"value"]) for entry in output]
    if "horizon" in change:
        assert {len(orjson.loads(entry[b"path"])) for entry in output} == {3}


def test_a_pending_fit_is_taken_up_on_time_and_a_new_model_joins_it(redis_url, db, start_worker):
    fitted = {"kind": "arima", "p": 1, "min_history": 40, "refit_every": 40, "refit_delay": 15}
    before = {"season": 1, "detail": True, "models": [SES, fitted]}
    after = before | {"models": [fitted | {"p": [1, 2]}, SES]}
    entries = observations(100, series=1)
    output, expected = restarted(redis_url, db, start_worker, before, after, entries, 51)
    assert forecasts(output, "arima") == forecasts(expected, "arima")
    from_the_start = unbroken(entries, Settings(profile=[after]))
    last = [orjson.loads(entries[-1][b"models"]) for entries in (output, from_the_start)]
    assert {name: model["forecast"] for name, model in last[0].items()} == {
        name: model["forecast"] for name, model in last[1].items()
    }


@pytest.mark.parametrize("cut", [20, 330], ids=["journal only", "snapshot and journal"])
def test_a_series_without_a_profile_loses_nothing_and_resumes(redis_url, db, start_worker, caplog, cut):
    accepted = []

    def serve(match, entries):
        worker = start_worker(profile=[BEFORE | {"match": match}], worker={"batch_size": 10}).ready()
        publish(redis_url, entries)
        accepted.extend(entry for entry in entries if match == "*" or entry["series"] == "s1")
        wait_for(lambda: db.xlen("forecasts") + db.xlen("rejected") == db.xlen("observations"))
        worker.stop()

    entries = observations(cut + 700, series=3)
    for match, count in (("*", cut), ("s1", 300), ("*", 10), ("s1", 300), ("*", 90)):
        serve(match, entries[:count])
        del entries[:count]
    assert "No profile matches 2 stored series" in caplog.text
    assert {entry[b"reason"] for entry in read(db, "rejected")} == {b"no_profile"}
    assert read(db) == unbroken(accepted, Settings(profile=[BEFORE]))
