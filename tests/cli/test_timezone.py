"""Times without an offset, and buckets, on a local clock. Expected times come from pandas."""

import csv
import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from aftercast import Client, Forecaster, Observation
from aftercast.cli import app
from aftercast.entries.parser import EntrySettings, Parser
from tests.driving import make_engine, outputs, seconds_of
from tests.stream.support import read

ZONE = "Europe/Berlin"
#: Both changes of one year, with a gap between them.
TIMES = pd.date_range("2024-03-20", "2024-04-03", freq="30min", tz=ZONE).append(
    pd.date_range("2024-10-20", "2024-10-30", freq="30min", tz=ZONE)
)
VALUES = np.round(
    50 + 30 * TIMES.hour.isin(range(8, 18)) + np.random.default_rng(0).normal(0, 2, len(TIMES)), 2
)


def command(*arguments, status=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    return result


def saved(path, order=1, spelling="%Y-%m-%d %H:%M"):
    pd.DataFrame({"series": "s", "ts": TIMES.strftime(spelling), "value": VALUES})[::order].to_csv(
        path, index=False
    )
    return path


def backtested(file, out):
    command("backtest", file, "--timezone", ZONE, "--out", out)
    with out.open() as rows:
        return list(csv.DictReader(rows))


@pytest.mark.parametrize(("order", "spelling"), [(1, "%d.%m.%Y %H:%M"), (-1, "%Y-%m-%dT%H:%M:%S")])
def test_a_files_repeated_hour_is_told_apart_by_its_rows_order(tmp_path, order, spelling):
    rows = backtested(saved(tmp_path / "in.csv", order, spelling), tmp_path / "out.csv")
    assert [(int(row["ts"]), float(row["value"])) for row in rows] == list(
        zip(1000 * seconds_of(TIMES), VALUES, strict=True)
    )


def test_live_output_equals_the_backtests_across_both_changes(tmp_path, redis_url, db, start_worker):
    start_worker(profile=[{"timezone": ZONE}], worker={"batch_size": 37}).ready()
    command("publish", saved(tmp_path / "in.csv"), "--timezone", ZONE, "--redis", redis_url)
    live = [
        {name.decode(): text.decode() for name, text in entry.items()} for entry in read(db, count=len(TIMES))
    ]
    assert live == backtested(tmp_path / "in.csv", tmp_path / "out.csv")


def test_a_forecast_is_dated_on_the_local_clock(tmp_path):
    file, out = tmp_path / "in.csv", tmp_path / "out.csv"
    pd.DataFrame({"ts": pd.date_range("2024-03-01", "2024-03-29"), "value": 1}).to_csv(file, index=False)
    assert "2024-04-01 " in command("forecast", file, "--ahead", 3, "--timezone", ZONE).stdout
    command("forecast", file, "--ahead", 3, "--timezone", ZONE, "--out", out)
    expected = pd.date_range("2024-03-30", periods=3, tz=ZONE)
    assert pd.read_csv(out).ts.tolist() == [time.isoformat() for time in expected]
    assert (
        "did you mean 'Europe/Berlin'" in command("forecast", file, "--timezone", "Berlin", status=2).stderr
    )


def test_a_frames_times_are_read_in_the_zone():
    frame = pd.DataFrame({"value": VALUES}, TIMES.tz_localize(None))
    assert Forecaster(timezone=ZONE).update_frame(frame).ts.tolist() == TIMES.tolist()
    assert Forecaster(timezone=ZONE).update("s", 1, "2024-07-01").ts == pd.Timestamp("2024-07-01", tz=ZONE)


@pytest.mark.parametrize(
    ("text", "arrival", "expected"),
    [
        ("2024-10-27 02:30", "00:30:05", "00:30"),
        ("2024-10-27 02:30", "01:29:58", "01:30"),
        ("2024-10-27 02:30", "09:00", "00:30"),
        ("2024-10-27T02:30Z", "09:00", "02:30"),
        ("1729996200", "09:00", "02:30"),
    ],
)
def test_live_the_arrival_tells_which_of_a_repeated_hour_is_meant(text, arrival, expected):
    def micros(time):
        return pd.Timestamp(f"2024-10-27 {time}").timestamp() * 1e6

    entry = [b"series", b"s", b"ts", text.encode(), b"value", b"1"]
    parsed = Parser(EntrySettings(), zone_of=lambda _: ZONE).parse(
        [entry], np.array([micros(arrival) / 1000])
    )
    assert parsed.batch.ts.tolist() == [micros(expected)]


@pytest.mark.parametrize("grace", [0, "2h"])
@pytest.mark.parametrize("zone", [ZONE, "Asia/Kolkata"])
@pytest.mark.parametrize(("step", "frequency"), [("1h", "h"), ("1d", "D"), ("1mo", "MS")])
@pytest.mark.parametrize("start", ["2024-03-25", "2024-10-20"])
def test_buckets_follow_the_local_clock(start, step, frequency, zone, grace):
    events = pd.Series(1.0, pd.date_range(start, periods=1300, freq="17min", tz=zone))
    engine = make_engine(step=step, bucket="count", timezone=zone, grace=grace)
    found = outputs(engine, events, ts=seconds_of(events.index))
    expected = events.resample(frequency).count()
    assert max(len(expected) - 4, 0) < len(found)
    assert found.ts.tolist() == (1000 * seconds_of(expected.index))[: len(found)].tolist()
    assert found.value.tolist() == expected.tolist()[: len(found)]


def test_a_backtest_scores_what_was_published_and_counts_the_rest_apart(tmp_path):
    days, file, out = (
        pd.bdate_range("2024-01-01", periods=120).delete(70),
        tmp_path / "in.csv",
        tmp_path / "out.csv",
    )
    pd.DataFrame({"ts": days, "value": 10 * days.day_of_week + VALUES[:119]}).to_csv(file, index=False)
    (series,) = json.loads(command("backtest", file, "--json", "--out", out).stdout)["series"]
    rows = pd.read_csv(out)
    made = rows.shift()
    due = (made.target_ts == rows.ts) | (rows.n == 2)
    (scores,) = series["horizons"]
    assert scores["scores"][0]["mae"] == pytest.approx((rows.value - made.forecast)[due].abs().mean())
    assert scores["coverage"] == pytest.approx(rows.value.between(made.lower, made.upper)[due].mean())
    assert series["unexpected"]["n"] == (~due).sum() - 1 > 0


def test_a_backfill_and_a_client_leave_times_without_an_offset_to_the_workers_zone(
    tmp_path, redis_url, db, start_worker
):
    start_worker(profile=[{"timezone": ZONE}]).ready()
    command("publish", saved(tmp_path / "in.csv"), "--backfill", "--redis", redis_url)
    with Client(redis_url) as client:
        assert (client.latest("s").ts, client.latest("s").n) == (TIMES[-1], len(TIMES))
        client.publish_many([Observation(series="t", value=1, ts="2024-07-01 12:00")])
    assert int(read(db, count=1)[0][b"ts"]) == 1000 * pd.Timestamp("2024-07-01 12:00", tz=ZONE).timestamp()
