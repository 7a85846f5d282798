"""From events to a file to hand on. The expected values are those that the events were drawn with."""

import io
import json
from datetime import date, datetime

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from aftercast import Forecaster
from aftercast.backtest import typed_output
from aftercast.backtest.origins import origins_of
from tests.cli.conftest import forecast

DAYS = pd.date_range("2024-01-01", "2024-04-29")


def lines(rate, days=DAYS, seed=0, most=5, **columns):
    rng = np.random.default_rng(seed)
    dates = days.repeat(rng.poisson(rate, len(days)))
    return pd.DataFrame({"date": dates, **columns, "qty": rng.integers(1, most + 1, len(dates))})


def test_order_lines_of_one_are_refused_until_they_are_summed(run):
    lines(10, most=1).to_csv("in.csv", index=False)
    assert "--sum 1d" in run("forecast", "in.csv", status=1).stderr
    assert_allclose(forecast(run, "in.csv", "--sum", "1d", "--ahead", 3)[0].forecast, 10, atol=1.5)


def test_overlapping_copies_of_a_table_are_not_events(run):
    table = pd.DataFrame({"date": DAYS, "qty": 1})
    pd.concat([table, table[40:], table[80:]]).to_csv("in.csv", index=False)
    assert forecast(run, "in.csv", "--ahead", 1)[0].forecast.tolist() == [1]


@pytest.mark.parametrize(
    ("times", "warned"),
    [
        (lambda rng: DAYS[0] + pd.to_timedelta(rng.exponential(5, 300).cumsum(), "h").round("s"), True),
        (lambda rng: pd.date_range("2023", periods=300)[rng.random(300) < 0.2], True),
        (lambda rng: pd.date_range("2023", periods=300)[rng.random(300) < 0.9], False),
        (lambda _: pd.bdate_range("2023", periods=40), False),
        (lambda _: pd.date_range("2010", periods=100, freq="ME"), False),
    ],
    ids=["payments", "days with sales only", "some gaps", "weekdays", "months"],
)
def test_rows_at_uneven_times_get_a_warning_that_names_sum(run, times, warned):
    pd.DataFrame({"date": times(np.random.default_rng(0)), "amount": 9}).to_csv("in.csv", index=False)
    assert ("--sum" in forecast(run, "in.csv")[1]) == warned


def test_days_without_a_sale_count_as_zeros(run):
    days = pd.date_range("2023-01-01", "2024-08-27")
    events = pd.concat(lines(0.25, days, seed, most=9, sku=f"item {seed}") for seed in range(12))
    events.to_csv("in.csv", index=False)
    totals = forecast(run, "in.csv", "--sum", "1d", "--ahead", "28d", "--per", "all")[0]
    assert totals.steps.tolist() == [28] * 12
    assert totals["mean"].mean() == pytest.approx(28 * 0.25 * 5, rel=0.15)


@pytest.mark.parametrize(("step", "rule"), [("1d", "D"), ("1w", "W-MON"), ("1mo", "MS"), ("1h", "h")])
def test_the_sums_are_those_of_pandas_and_every_series_runs_to_the_last_step(run, step, rule):
    events = pd.concat([lines(3, sku="A"), lines(1, DAYS[20:70], sku="B")]).sample(frac=1, random_state=0)
    events["date"] += pd.to_timedelta(np.random.default_rng(0).integers(6, 24, len(events)), "h")
    events.to_csv("in.csv", index=False)
    run("backtest", "in.csv", "--sum", step, "--timezone", "Europe/Berlin", "--out", "out.parquet")
    found = pd.read_parquet("out.parquet").pivot(index="ts", columns="series", values="value")
    wide = events.pivot_table("qty", "date", "sku", "sum").tz_localize("Europe/Berlin")
    expected = wide.resample(rule, closed="left", label="left").sum()
    assert found.index.tolist() == expected.index.tolist()
    assert_array_equal(found, expected.where(expected.cumsum() > 0))


@pytest.mark.parametrize(
    ("end", "flags", "first", "warned"),
    [
        ("2024-12-31", (), "2025-01-01", False),
        ("2024-12-10", (), "2025-01-01", True),
        ("2024-12-10", ("--until", "2024-12-01"), "2024-12-01", False),
        ("2024-12-31", ("--until", "2024-12-30"), "2025-01-01", True),
    ],
)
def test_the_last_month_counts_and_is_warned_of_if_it_is_not_over(run, end, flags, first, warned):
    closed = pd.date_range("2023-07-10", "2023-08-20")
    lines(5, pd.date_range("2023-01-01", end).difference(closed)).to_csv("in.csv", index=False)
    table, notes = forecast(run, "in.csv", "--sum", "1mo", "--ahead", 4, *flags)
    assert table.ts.str[:10].tolist() == pd.date_range(first, periods=4, freq="MS").astype(str).tolist()
    assert ("the last step does. --until 2024-12-01" in notes) == warned


def test_a_mistyped_year_is_warned_of_and_a_row_without_a_date_is_counted(run):
    events = lines(5).astype({"date": str})
    events.loc[[7, 30], "date"] = ["2025-01-02", ""]
    events.to_csv("in.csv", index=False)
    notes = forecast(run, "in.csv", "--sum", "1d", "--ahead", 1)[1]
    assert "follow 247 empty steps, which count as zeros. --until 2024-04-30" in notes
    assert "bad_ts: 1 row. Line 32" in notes


def test_a_second_file_of_outside_forecasts_is_added_up_too(run, tmp_path):
    (tmp_path / "a.toml").write_text(
        '[[profile]]\nmodels = [{ kind = "external", name = "plan" }, { kind = "naive" }]'
    )
    days = pd.date_range("2024-01-01", periods=7 * 42)
    sold = np.random.default_rng(0).integers(10, 50, 42).repeat(7)
    table = pd.DataFrame({"date": days, "value": sold, "f.plan": sold})
    table[:-14].to_csv("in.csv", index=False)
    table[-14:].drop(columns="value").to_csv("plans.csv", index=False)
    found = forecast(
        run, "in.csv", "--sum", "1w", "--config", "a.toml", "--future", "plans.csv", "--ahead", 2
    )[0]
    assert_allclose(found.forecast, 7 * sold[-14::7], rtol=0.05)


def test_sums_work_with_regressors_and_count_bad_rows(run):
    promo = pd.Series(np.random.default_rng(1).random(len(DAYS)) < 0.3, DAYS).astype(int)
    events = pd.concat([lines(20, DAYS[:-7], most=1), lines(30, DAYS[:-7][promo[:-7] == 1], most=1)])
    table = pd.concat([events, pd.DataFrame({"date": DAYS[-7:]})]).astype({"qty": object})
    table.iloc[3, 1] = "many"
    table.assign(promo=promo[table.date].to_numpy()).to_csv("in.csv", index=False)
    found, notes = forecast(run, "in.csv", "--sum", "1d", "--regressors", "promo", "--ahead", 7)
    assert_allclose(found["mean"], 20 + 30 * promo[-7:], rtol=0.15)
    assert "bad_value: 1 row. Line 5" in notes


def test_a_sum_that_cannot_be_made_is_refused(run, tmp_path):
    lines(2).to_csv("in.csv", index=False)
    lines(2).qty.to_csv("untimed.csv", index=False)
    (tmp_path / "counter.toml").write_text("[[profile]]\ncounter = true")
    for arguments, status, message in (
        (("in.csv", "--sum", "7"), 2, "expected a step"),
        (("in.csv", "--sum", "1ms"), 1, "the limit is 100,000,000"),
        (("untimed.csv", "--sum", "1d"), 1, "needs times"),
        (("in.csv", "--sum", "1d", "--config", "counter.toml"), 2, "`counter`"),
    ):
        assert message in run("forecast", *arguments, status=status).stderr


def test_a_backtest_scores_totals(run):
    """Every value is 3 until the last week, when they are 4. Most origins cannot know that."""
    pd.DataFrame({"date": DAYS, "value": np.where(np.arange(120) < 113, 3, 4)}).to_csv("in.csv", index=False)
    assert "total per 1w" in run("backtest", "in.csv", "--ahead", 14, "--per", "7d").stdout
    totals = json.loads(run("backtest", "in.csv", "--ahead", 14, "--per", 7, "--json").stdout)["outlook"][
        "overall"
    ]["totals"]
    starts = [start for origin in origins_of(120) for start in (origin, origin + 7) if start + 7 <= 120]
    missed = np.maximum(np.array(starts) + 7 - 113, 0)
    assert (totals["n"], [one["period"] for one in totals["periods"]]) == (len(starts), [1, 2])
    assert [totals[key] for key in ("actual", "mae", "bias")] == pytest.approx(
        [21 + missed.mean(), missed.mean(), missed.mean()]
    )
    assert totals["coverage_80"] == pytest.approx(np.mean(missed == 0))


NAMES = ["=1+1", "007", "2024-01-01", "https://example.com", "日本"]


def named_days():
    table = pd.concat(
        pd.DataFrame({"series": name, "ts": DAYS[:60], "value": np.arange(60.0) % 7}) for name in NAMES
    )
    table.to_csv("in.csv", index=False)
    return table


def test_a_workbook_and_parquet_have_local_dates_numbers_and_names_as_text(run, monkeypatch):
    named_days()
    monkeypatch.setattr(typed_output, "SHEET_ROWS", 10)
    arguments = ("in.csv", "--ahead", 3, "--timezone", "Europe/Berlin", "--quantiles", 0.9)
    expected = pd.read_csv(io.StringIO(run("forecast", *arguments, "--out", "-").stdout))
    for name in ("out.XLSX", "out.parquet"):
        run("forecast", *arguments, "--out", name)
    with open("out.XLSX", "rb") as file:
        sheets = openpyxl.load_workbook(file).worksheets
    rows = [row for sheet in sheets for row in list(sheet.rows)[1:]]
    assert [[cell.value for cell in sheet[1]] for sheet in sheets] == [list(expected.columns)] * 2
    assert [(row[0].value, row[0].data_type, row[0].hyperlink) for row in rows[::3]] == [
        (n, "s", None) for n in NAMES
    ]
    assert [(row[1].value, row[1].number_format) for row in rows[:2]] == [
        (datetime(2024, 3, day), "yyyy-mm-dd") for day in (1, 2)
    ]
    assert_allclose([[cell.value for cell in row[2:]] for row in rows], expected.iloc[:, 2:], rtol=1e-14)
    parquet = pl.read_parquet("out.parquet")
    assert (parquet["series"][::3].to_list(), parquet["ts"][0]) == (NAMES, date(2024, 3, 1))
    assert_array_equal(parquet[:, 2:].to_numpy(), expected.iloc[:, 2:])


def test_hours_are_local_in_a_workbook_and_keep_their_zone_in_parquet(run):
    hours = pd.date_range("2024-07-01", periods=30, freq="h")
    pd.DataFrame({"ts": hours, "value": 1}).to_csv("in.csv", index=False)
    for name in ("out.xlsx", "out.parquet"):
        run("forecast", "in.csv", "--timezone", "Asia/Tokyo", "--out", name)
    assert openpyxl.load_workbook("out.xlsx").active["B2"].value == datetime(2024, 7, 2, 6)
    assert str(pd.read_parquet("out.parquet").ts[0]) == "2024-07-02 06:00:00+09:00"
    run("backtest", "in.csv", "--timezone", "Asia/Tokyo", "--out", "out.xlsx")
    head, *rows = openpyxl.load_workbook("out.xlsx").active.values
    assert (head[:3], [row[1] for row in rows]) == (("series", "ts", "value"), hours.tolist())


def test_the_library_gives_the_commands_totals_and_adds_local_dates(run):
    forecaster = Forecaster(timezone="Europe/Berlin")
    forecaster.update_frame(named_days())
    frame = forecaster.outlook("007", "10d", per="week").to_frame()
    table = forecast(run, "in.csv", "--timezone", "Europe/Berlin", "--ahead", "10d", "--per", "week")[0][2:4]
    assert list(frame.columns) == [*table.columns, "date"]
    assert_allclose(frame.iloc[:, 2:-1], table.iloc[:, 2:], rtol=1e-12)
    assert (str(frame.ts[0]), frame.date.dt.day.tolist()) == ("2024-02-29 23:00:00+00:00", [1, 4])
