"""Parquet states its types, zones, periods and indexes, and those are trusted."""

from datetime import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from aftercast.files.formats import typed
from aftercast.files.hints import Hints
from aftercast.files.table import Table
from tests.cli.conftest import forecast
from tests.files.building import DAYS, known

FRAME = pd.DataFrame({"date": DAYS, "sales": np.arange(420.0)})


@pytest.mark.parametrize(
    "frame",
    [
        FRAME.set_axis(np.arange(420) ** 2),
        FRAME.assign(hash=b"\xff\xfe").astype({"hash": pd.ArrowDtype(pa.large_binary())}),
        pd.concat([pd.DataFrame({"date": pd.date_range("2018", periods=2000), "sales": np.nan}), FRAME]),
    ],
    ids=["a filtered index", "bytes", "late values"],
)
def test_a_typed_file_gives_only_its_values(read, frame):
    assert read(frame.to_parquet()) == known(DAYS)


def test_periods_are_read_by_a_process_that_has_not_used_them(aftercast, tmp_path):
    FRAME.assign(date=FRAME.date.dt.to_period("D")).to_parquet(tmp_path / "f.parquet")
    assert "2025-03-08" in aftercast("forecast", "f.parquet", "--ahead", 1).stdout


def test_a_columns_zone_keeps_the_peak_at_nine_when_the_clock_changes(run, tmp_path):
    times = pd.date_range("2025-03-01", "2025-03-29 23:00", freq="h", tz="Europe/Berlin")
    pd.DataFrame({"date": times, "sales": 100.0 + 50 * (times.hour == 9)}).to_parquet(tmp_path / "f.parquet")
    found = forecast(run, "f.parquet", "--ahead", 20)[0]
    peak = pd.Timestamp(found.ts[found.forecast.idxmax()])
    assert peak.tz_convert(None) == datetime(2025, 3, 30, 7)


def test_only_the_columns_that_are_used_are_read(tmp_path, monkeypatch):
    parquet.write_table(pa.table({**FRAME, "note": ["text"] * 420}), tmp_path / "f.parquet")
    table, kinds, as_text = Table(tmp_path / "f.parquet", Hints()), [], typed._as_text
    monkeypatch.setattr(typed, "_as_text", lambda column: kinds.append(column.type) or as_text(column))
    assert len(list(table)) == 420
    assert pa.string() not in kinds
