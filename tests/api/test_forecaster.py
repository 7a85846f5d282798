"""The engine in-process. Expected numbers are those that `aftercast backtest` writes."""

import io
import json
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from aftercast import Forecaster, RejectedError, SettingsError
from tests.servers import COMMAND, environment

SAMPLE = Path(__file__).parents[2] / "examples" / "climate.csv"
NUMBERS = ["value", "n", "forecast", "lower", "upper", "error", "mae", "rmse", "mase"]


@pytest.fixture(scope="module")
def backtest():
    command = [*COMMAND, "backtest", SAMPLE, "--season", "12", "--horizon", "2", "--out", "-"]
    text = subprocess.check_output(command, text=True, env=environment())
    return pd.read_csv(io.StringIO(text), converters=dict.fromkeys(NUMBERS, float)).sort_values(
        ["series", "ts"]
    )


def test_one_value_at_a_time_equals_the_backtest(backtest):
    forecaster = Forecaster(season=12, horizon=2)
    found = [forecaster.update(row.series, row.value, row.ts) for row in pd.read_csv(SAMPLE).itertuples()]
    np.testing.assert_array_equal([[getattr(f, k) for k in NUMBERS] for f in found], backtest[NUMBERS])
    assert [f.leader for f in found] == list(backtest.leader)


def test_a_shuffled_frame_equals_the_backtest_row_for_row(backtest, monkeypatch):
    monkeypatch.setattr("aftercast.api.frames.results.BATCH_ROWS", 100)
    frame = pd.read_csv(SAMPLE, parse_dates=["ts"]).sample(frac=1, random_state=0)
    renamed = frame.rename(columns={"series": "unique_id", "ts": "ds", "value": "y"})
    result = Forecaster(season=12, horizon=2).update_frame(renamed, series="unique_id", ts="ds", value="y")
    assert result.index.equals(frame.index)
    assert list(result.ts) == list(frame.ts.dt.tz_localize("UTC"))
    assert result.rejected.isna().all()
    result = result.sort_index()
    np.testing.assert_array_equal(result[NUMBERS].astype(float), backtest[NUMBERS])
    assert result.path.iloc[-1] == json.loads(backtest.path.iloc[-1])


def test_refused_rows_are_explained_and_the_rest_are_learned():
    days = pd.to_datetime(["2024-01-01", "2024-01-02", "2024-01-01", None, "2024-01-03"])
    frame = pd.DataFrame({"value": [1, None, 5, 6, 3]}, index=days)
    with pytest.warns(UserWarning, match="3 of 5 rows were rejected.*value is missing"):
        result = Forecaster(models=[{"kind": "naive"}]).update_frame(frame)
    np.testing.assert_array_equal(result.forecast, [1, np.nan, np.nan, np.nan, 3])
    assert [text.rpartition("(")[2] for text in result.rejected.dropna()] == [
        "no_value)",
        "duplicate)",
        "bad_ts)",
    ]


def test_frames_and_single_values_continue_each_other_with_outside_forecasts():
    forecaster = Forecaster(models=[{"kind": "external", "name": "plan"}], detail=True)
    frame = pd.DataFrame(
        {"value": [1.0, 2.0], "f.plan": [None, 2.5]}, index=pd.period_range("2024-01", "2024-02", freq="M")
    )
    assert forecaster.update_frame(frame).error.iloc[1] == -0.5
    assert forecaster.update_frame(frame[:0]).empty
    revised = forecaster.update("value", outside={"plan": 9})
    assert (revised.n, revised.forecast) == (2, 9)


def test_a_refused_value_names_its_cause_and_changes_nothing():
    forecaster = Forecaster()
    forecaster.update("a", 1, "2024-01-02")
    for value, ts, reason in [(2, "2024-01-01", "late"), (np.inf, "2024-01-03", "bad_value")]:
        with pytest.raises(RejectedError, match=reason):
            forecaster.update("a", value, ts)
    assert forecaster.update("a", np.float32(2), np.datetime64("2024-01-03")).n == 2


def test_bad_arguments_are_named():
    with pytest.raises(SettingsError, match="season"):
        Forecaster(season=0)
    with pytest.raises(SettingsError, match="did you mean 'naive'"):
        Forecaster(models=[{"kind": "niave"}])
    with pytest.raises(ValueError, match=r"no column 'sold' among \['y'\]"):
        Forecaster().update_frame(pd.DataFrame({"y": [1]}), value="sold")


@pytest.mark.parametrize(
    ("keys", "values"),
    [
        ("counter = true", [None, 2, 3, 4]),
        ('grace = "1m"', [None, 1, 3, 6]),
        ('bucket = "sum"\nstep = "2m"', [None, None, 4, None]),
    ],
)
def test_an_entry_gives_the_newest_forecast_that_it_releases(tmp_path, keys, values):
    (config := tmp_path / "a.toml").write_text(f"[[profile]]\n{keys}")
    frame = pd.DataFrame({"ts": pd.date_range("2024-01-01", periods=4, freq="min"), "value": [1, 3, 6, 10]})
    forecaster = Forecaster(config=config)
    found = [forecaster.update("a", row.value, row.ts) for row in frame.itertuples()]
    assert [forecast and forecast.value for forecast in found] == values
    table = Forecaster(config=config).update_frame(frame)
    assert [None if np.isnan(value) else value for value in table.value] == values
    assert table.rejected.isna().all()
