"""Regressors and plans through the library. The expected values are those that the series were drawn with."""

import asyncio
import pickle
from itertools import islice

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from aftercast import AsyncClient, Client, Forecaster, Observation, RejectedError, SettingsError
from tests.servers import wait_for

DAYS = pd.date_range("2024-01-01", periods=130)


def sales():
    """Two shops, for which a promotion adds 60. The last ten days have no value."""
    rng = np.random.default_rng(0)
    frame = pd.concat(
        pd.DataFrame({"series": name, "ts": DAYS, "promo": rng.random(130) < 0.3}) for name in "ab"
    )
    value = 100 + 60 * frame.promo + rng.normal(0, 2, 260)
    return frame.assign(value=value.where(frame.ts < DAYS[120])).reset_index(drop=True)


FRAME = sales()
PAST, COMING = FRAME.dropna(), FRAME[FRAME.value.isna()].drop(columns="value")
EXPECTED = (100 + 60 * COMING.promo[:10]).tolist()


@pytest.fixture
def forecaster():
    made = Forecaster(regressors=["promo"])
    made.update_frame(PAST)
    return made


@pytest.mark.parametrize("form", [lambda frame: frame, pl.from_pandas], ids=["pandas", "polars"])
def test_a_frames_regressors_are_known_beforehand_and_its_last_rows_are_plans(form):
    forecaster = Forecaster(regressors="promo")
    result = pd.DataFrame(forecaster.update_frame(form(FRAME))[["forecast", "rejected"]].to_numpy())
    assert result[1].isna().all()
    assert_allclose(result[0][60:119].astype(float), FRAME.value[61:120], atol=9)
    assert_allclose(forecaster.outlook("a", 10).forecast, EXPECTED, atol=3)


def test_single_values_and_plans_give_what_a_frame_does(forecaster):
    singly = Forecaster(regressors=["promo"])
    for row in PAST[:120].itertuples():
        singly.update("a", row.value, row.ts, regressors={"promo": row.promo})
    assert singly.plan(COMING[:10].drop(columns="series").set_index("ts")) == 10
    assert_allclose(singly.outlook("a", 10).forecast, forecaster.outlook("a", 10, future=COMING).forecast)


def test_future_is_a_plan_for_one_call(forecaster):
    before = pickle.dumps(forecaster)
    what_if = forecaster.outlook("a", 10, [0.9], future=FRAME, explain=True)
    assert pickle.dumps(forecaster) == before
    with pytest.warns(UserWarning, match="'a': the outlook runs past its plan.*'promo' from step 1"):
        assert_allclose(forecaster.outlook("a", 10).forecast, 100, atol=3)
    assert forecaster.plan(COMING) == 20
    assert forecaster.outlook("a", 10, [0.9], explain=True) == what_if
    table = what_if.to_frame()
    assert list(table.columns[-5:]) == ["q0.9", "mean", "effect.promo", "effect.calendar", "baseline"]
    assert_allclose(table.iloc[:, -3:].sum(axis=1), table.forecast)
    assert_allclose(table["effect.promo"] + 100, EXPECTED, atol=3)


def test_a_frame_without_values_is_a_plan_for_the_series_that_it_names(forecaster):
    forecaster.update_frame(COMING)
    assert_allclose(forecaster.outlook("a", 10).forecast, EXPECTED, atol=3)


def test_rows_after_the_last_value_are_plans_where_rows_are_counted_too():
    events = pd.concat([PAST.loc[PAST.index.repeat(1 + 5 * PAST.promo)], COMING])
    forecaster = Forecaster(regressors="promo", bucket="count", step="1d")
    forecaster.update_frame(events)
    assert_allclose(forecaster.outlook("a", 11).forecast[1:], 1 + 5 * COMING.promo[:10], atol=0.1)


def test_a_client_sends_no_plans_ahead_of_events_or_to_a_profile_without_regressors(
    redis_url, db, start_worker
):
    start_worker(profile=[{"match": "a", "regressors": ["promo"], "bucket": "sum", "step": "1w"}, {}]).ready()
    with Client(redis_url) as client:
        client.publish_many(PAST, regressors="promo")
        assert db.xlen("observations") == 240
        client.plan(COMING[:1].rename(columns={"promo": "Promo"}))
    assert b"x.promo" in db.xrevrange("observations", count=1)[0][1]


def test_a_plan_is_saved(forecaster, tmp_path):
    forecaster.plan(COMING)
    forecaster.save(tmp_path / "saved")
    assert Forecaster.load(tmp_path / "saved").outlook("a", 10) == forecaster.outlook("a", 10)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (COMING.drop(columns="ts"), "needs a column 'ts'"),
        (COMING.drop(columns="series"), "needs a column 'series'"),
        (COMING.rename(columns={"promo": "promotion"}), "no column of a regressor"),
        (COMING.assign(promo=[1] * 19 + ["big"]), r"x.promo 'big' is not a number.*\(bad_regressor\)"),
        (COMING.assign(ts="soon"), "target_ts 'soon'"),
    ],
)
def test_a_malformed_plan_is_refused_whole(forecaster, frame, message):
    before = pickle.dumps(forecaster)
    with pytest.raises(ValueError, match=message):
        forecaster.plan(frame)
    assert pickle.dumps(forecaster) == before


def test_what_is_left_out_is_warned_of(forecaster):
    for call, message in (
        (lambda: forecaster.plan(FRAME), r"240 of 260 plans were rejected.*\(late\)"),
        (lambda: forecaster.plan(COMING.assign(price=1)), r"ignoring \['price'\]"),
        (lambda: forecaster.outlook("a", 1, future=PAST), "no row for a coming step of 'a'"),
        (lambda: forecaster.update("c", 1, regressors={"price": 1}), "ignoring 'price'"),
        (lambda: forecaster.update_frame(pd.DataFrame({"value": [1]})), "no column for the regressors"),
    ):
        with pytest.warns(UserWarning, match=message):
            call()


@pytest.mark.parametrize("names", [list("abcdefghijklmnopq"), ["a", "a"], ["value"], ["x.a"], [""], [1]])
def test_bad_names_are_refused(names):
    with pytest.raises(SettingsError, match="regressors"):
        Forecaster(regressors=names)


def test_both_clients_send_regressors_and_plans(redis_url, db, start_worker, forecaster):
    async def plan():
        async with AsyncClient(redis_url) as client:
            return await client.plan(COMING)

    start_worker(profile=[{"regressors": ["promo"]}])
    with Client(redis_url) as client:
        forecasts = client.subscribe("a", timeout=30)
        assert client.publish_many(PAST, regressors=["promo"]) == 240
        published = [one.forecast for one in islice(forecasts, 120)]
        assert_array_equal(published, Forecaster(regressors="promo").update_frame(PAST).forecast[:120])
        expected = forecaster.outlook("a", 10, future=COMING, explain=True)
        assert client.outlook("a", 10, future=COMING, explain=True) == expected
        assert asyncio.run(plan()) == 20
        wait_for(lambda: db.xlen("forecasts") == 242)
        assert client.outlook("a", 10, explain=True) == expected
        client.publish_many([Observation(series="a", value=160, ts=DAYS[120], regressors={"promo": True})])
        assert abs(list(islice(forecasts, 2))[1].error) < 3
        with pytest.raises(RejectedError, match=r"x\.promo 'nan' is not a finite number"):
            client.publish("a", 1, regressors={"promo": float("nan")})
    assert not db.xlen("rejected")
