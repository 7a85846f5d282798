"""A profile's tolerance, through a live worker."""

import pytest
from pydantic import ValidationError

from aftercast.settings import Settings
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
