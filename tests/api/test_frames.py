"""Frames as people have them. What is expected is the result for the same values in the plain columns."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from aftercast import Forecaster
from tests.driving import seasonal_series

DAYS = pd.date_range("2024-01-13", periods=40)
PLAIN = pd.DataFrame({"series": ["a", "b"] * 40, "ts": DAYS.repeat(2), "value": seasonal_series(80, 14)})
ONE = PLAIN[::2].reset_index(drop=True)


def named(*columns):
    return PLAIN.set_axis(columns, axis=1)


def same(found, frame=PLAIN):
    expected = Forecaster().update_frame(frame)
    for column in ("series", "ts", "forecast"):
        assert list(found[column]) == list(expected[column])


@pytest.mark.parametrize(
    ("frame", "arguments"),
    [
        (named("unique_id", "ds", "y"), {}),
        (named("unique_id", "ds", "y"), {"value": "y"}),
        (named("Town", "When", "Sold"), {}),
        (named("Town", "When", "Sold").assign(Price=2.5), {"value": "Sold"}),
        (named(0, 1, 2), {}),
        (named("shop", "date", "sold").set_index(["shop", "date"]), {}),
        (named("shop", "date", "sold").set_index(["shop", "date"]).sold, {}),
        (named("shop", "date", "sold").set_index("date").astype({"shop": "category"}), {}),
        (PLAIN.assign(ts=PLAIN.ts.dt.strftime("%d/%m/%Y")), {}),
        (PLAIN.assign(year=2024, month=PLAIN.ts.dt.month, day=PLAIN.ts.dt.day).drop(columns="ts"), {}),
        (PLAIN.pivot(index="ts", columns="series", values="value"), {}),
        (PLAIN.to_dict("list"), {}),
    ],
    ids=range(12),
)
def test_the_columns_are_found(frame, arguments):
    same(Forecaster().update_frame(frame, **arguments))


def test_polars_comes_back_as_polars():
    frame = pl.from_pandas(named("unique_id", "ds", "y"))
    for given in (frame, frame.lazy(), frame.with_columns(pl.col("ds").cast(pl.Date))):
        found = Forecaster(horizon=2, detail=True).update_frame(given)
        assert isinstance(found, pl.DataFrame)
        same(found.to_pandas())
    assert Forecaster().update_frame(frame["y"])["series"].unique().to_list() == ["y"]


def test_a_series_is_named_by_its_name_and_timed_by_its_index():
    values = pd.Series(ONE.value.to_numpy(), DAYS, name="a")
    same(found := Forecaster().update_frame(values), ONE)
    assert_array_equal(found.index, DAYS)
    assert set(Forecaster().update_frame(values.rename(None).to_period("D")).series) == {"value"}


def test_a_label_that_never_changes_does_not_rename_the_series():
    frame = pd.DataFrame({"store": 7, "date": DAYS, "a": ONE.value})
    same(Forecaster().update_frame(frame, value="a"), ONE)


def test_a_frame_of_one_time_has_its_series_too():
    frame = pd.DataFrame({"store": ["x", "y"], "date": DAYS[0], "sold": [1.5, 2]})
    assert list(Forecaster().update_frame(frame).series) == ["x", "y"]


def test_rows_without_a_time_or_a_value_keep_their_place():
    frame = pd.DataFrame({"day": ["13/01/2024", None, "15/01/2024", "16/01/2024"], "y": [1, 2, np.nan, 4]})
    with pytest.warns(UserWarning, match="2 of 4 rows"):
        assert Forecaster().update_frame(frame).n.tolist() == [1, pd.NA, pd.NA, 2]


def test_an_unused_outside_forecast_is_warned_of_with_the_profile_that_uses_it():
    with pytest.warns(UserWarning, match=r'f\.plan.*kind = "external", name = \["plan"\]'):
        Forecaster().update_frame(PLAIN.assign(**{"f.plan": 1.0}))


@pytest.mark.parametrize(
    ("frame", "arguments", "error", "message"),
    [
        ([1, 2, 3], {}, TypeError, "DataFrame or Series, not list"),
        (np.arange(3), {}, TypeError, "not ndarray"),
        (PLAIN, {"value": PLAIN.value}, ValueError, "name one with value="),
        (PLAIN[["series", "ts"]], {}, ValueError, "value="),
        (pd.DataFrame({"d": ["01/07/1990", "01/07/1991"], "y": 1}), {}, ValueError, "pandas.to_datetime"),
    ],
    ids=range(5),
)
def test_a_mistake_is_named(frame, arguments, error, message):
    with pytest.raises(error, match=message):
        Forecaster().update_frame(frame, **arguments)
