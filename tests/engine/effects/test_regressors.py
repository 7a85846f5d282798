"""Regressors. The expected values are those that each series was drawn with."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from aftercast.compiled.checked import checked_mode
from aftercast.driver.backfill import Backfiller
from aftercast.driver.driver import Driver
from aftercast.engine.settings import EngineSettings
from aftercast.entries.batch import join, select
from aftercast.entries.results import observed
from aftercast.outlook.compute import compute_outlook
from aftercast.outlook.request import Request
from tests.driving import coverage, feed, make_batch, make_engine, make_plans, outputs, path_of, seconds_of

DAYS = seconds_of(pd.date_range("2024-01-01", periods=420)).astype(float)
HOURS = DAYS[0] + 3600.0 * np.arange(1200)


def shop(seed=0, count=300, multiplied=False):
    """Sales, their promotions of three days, and the sales without noise."""
    rng = np.random.default_rng(seed)
    promo = np.repeat(rng.random(count) < 0.15, 3)[:count] & (np.arange(count) > 20)
    base = 100 + 25 * np.sin(2 * np.pi * np.arange(count) / 7)
    truth = base * (1 + 0.6 * promo) if multiplied else base + 60 * promo
    return truth + rng.normal(0, 3, count), promo.astype(float), truth


def outlook_with(engine, times, **columns):
    engine.process(make_plans(times, regressors=columns))
    return compute_outlook(engine.copy_of("s"), Request(len(times), explain=True))


@pytest.mark.parametrize("multiplied", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_planned_promotion_is_foreseen_and_is_no_anomaly(seed, multiplied):
    (y, promo, truth), engine = shop(seed, multiplied=multiplied), make_engine(regressors=["promo"])
    out = feed(engine, y[:270], ts=DAYS[:270], regressors={"promo": promo[:270]})
    assert np.abs(out.error[100:]).mean() < 3.0  # The noise alone gives 2.4.
    assert not out.anomaly.any()
    outlook = outlook_with(engine, DAYS[270:300], promo=promo[270:])
    assert_allclose(outlook.forecast, truth[270:], rtol=0.05)
    assert_allclose(outlook.effects["promo"] > 30, promo[270:])
    assert outlook.warnings() == []


def test_a_promotion_that_fails_is_an_anomaly_and_is_quoted_with_its_effect():
    (y, promo, truth), engine = shop(), make_engine(regressors=["promo"])
    day = np.flatnonzero(promo)[-3]
    y[day] -= 100
    out = feed(engine, y[: day + 1], ts=DAYS[: day + 1], regressors={"promo": promo[: day + 1]})
    episode = engine.describe("s").episode
    assert np.flatnonzero(out.anomaly).tolist() == [day]
    assert (episode.value, episode.expected) == (pytest.approx(y[day]), pytest.approx(truth[day], abs=6))


def test_a_curve_that_varies_by_time_of_day_is_learned():
    rng = np.random.default_rng(0)
    warmth = np.convolve(rng.normal(size=1247), np.ones(48), "valid")
    hours = 2 * np.pi * np.arange(1200) / 24
    truth = 500 + 50 * np.sin(hours) + 8 * np.abs(warmth) + 4 * warmth * np.cos(hours)
    engine = make_engine(regressors=["warmth"])
    feed(
        engine, (truth + rng.normal(0, 3, 1200))[:1152], ts=HOURS[:1152], regressors={"warmth": warmth[:1152]}
    )
    outlook = outlook_with(engine, HOURS[1152:], warmth=warmth[1152:])
    assert (
        np.abs(outlook.forecast - truth[1152:]).mean()
        < 0.15 * np.abs(truth - np.roll(truth, 24))[1152:].mean()
    )


@pytest.mark.parametrize("kind", ["normal", "flags", "walks"])
def test_sixteen_useless_regressors_cost_next_to_nothing(kind):
    rng, (y, promo, _) = np.random.default_rng(0), shop()
    draws, y = rng.normal(size=(16, 320)), y - 60 * promo
    draws = {"normal": draws, "flags": draws > 1.3, "walks": draws.cumsum(axis=1)}[kind]
    engine = make_engine(regressors=(names := list("abcdefghijklmnop")))
    out = feed(engine, y, ts=DAYS[:300], regressors=dict(zip(names, draws[:, :300], strict=True)))
    assert (
        np.abs(out.error[60:]).mean() < 1.02 * np.abs(feed(make_engine(), y, ts=DAYS[:300]).error[60:]).mean()
    )
    outlook = outlook_with(engine, DAYS[300:320], **dict(zip(names, draws[:, 300:], strict=True)))
    assert np.abs(sum(outlook.effects.values())).mean() < 0.2 * 3  # That adds 2% to the noise.


def test_a_flag_closes_a_series_until_it_sells_under_it():
    (y, _, truth), is_open = shop(), np.ones(300)
    is_open[[100, 150, 151, 299]] = 0
    engine = make_engine(regressors=["open"])
    out = feed(engine, (y - truth + 100) * is_open, ts=DAYS[:300], regressors={"open": is_open})
    assert out.made[[150, 151, 299]].tolist() == [0, 0, 0]
    assert not out.anomaly.any()
    outlook = outlook_with(engine, DAYS[300:303], open=[1, 0, 1])
    assert_allclose(outlook.forecast, [100, 0, 100], atol=3)
    assert (outlook.lower[1], outlook.upper[1]) == (0, 0)
    assert outlook.effects["open"][1] == pytest.approx(-100, abs=3)
    feed(engine, [100, 90], ts=DAYS[300:302])
    assert outlook_with(engine, DAYS[302:304], open=[1, 0]).upper[1] > 0


@pytest.mark.parametrize("code", [-999, 1e99])
def test_a_wild_value_of_a_regressor_is_left_out(code):
    rng, engine = np.random.default_rng(0), make_engine(regressors=["warmth"])
    warmth = rng.normal(15, 5, 300)
    y, warmth[200] = 100 + 4 * warmth + rng.normal(0, 1, 300), code
    feed(engine, y, ts=DAYS[:300], regressors={"warmth": warmth})
    assert_allclose(outlook_with(engine, DAYS[300:302], warmth=[5, 25]).forecast, [120, 200], atol=1.5)


def test_a_flag_need_only_be_sent_where_it_is_1():
    (y, promo, truth), engine = shop(), make_engine(regressors=["promo"])
    sparse = np.where(promo, 1, np.nan)
    out = feed(engine, y[:270], ts=DAYS[:270], regressors={"promo": sparse[:270]})
    assert np.median(out.upper - out.lower) < 20
    assert_allclose(outlook_with(engine, DAYS[270:300], promo=sparse[270:]).forecast, truth[270:], atol=6)


@pytest.mark.parametrize(
    ("x", "assumed"),
    [
        (np.repeat([3.0, 5, 2, 6, 4, 7, 3, 5, 2, 6], 30), [6] * 7),
        (np.resize([1.0, 5, 2, 6, 4, 7, 3], 300) + np.random.default_rng(1).normal(0, 0.3, 300), None),
    ],
    ids=["keeps its last value", "repeats with the season"],
)
def test_past_its_plan_a_regressor_has_a_stand_in_and_the_outlook_warns(x, assumed):
    engine = make_engine(regressors=["price"], season=7)
    feed(
        engine,
        200 - 20 * x + np.random.default_rng(0).normal(0, 1, 300),
        ts=DAYS[:300],
        regressors={"price": x},
    )
    engine.process(make_plans(DAYS[300:301], regressors={"price": x[-1:]}))
    outlook = compute_outlook(engine.copy_of("s"), Request(7))
    assumed = np.array(assumed or np.median(x[-21:].reshape(3, 7), axis=0))
    assert_allclose(outlook.forecast[1:], 200 - 20 * assumed[1:], atol=2)
    assert outlook.unplanned == {"price": 2}
    assert np.ptp([outlook.lower, outlook.upper], axis=0)[1:].min() > 2 * (outlook.upper - outlook.lower)[0]


def test_without_plans_the_next_steps_interval_allows_for_not_knowing():
    rng = np.random.default_rng(0)
    x = rng.normal(size=400)
    out = feed(make_engine(regressors=["x"]), 100 + 10 * x + rng.normal(size=400), regressors={"x": x})
    assert np.abs(out.error[100:]).mean() < 1.1
    assert 0.9 < coverage(out) < 0.99


def test_the_path_follows_the_plan():
    (y, promo, truth), engine = shop(), make_engine(regressors=["promo"], horizon=30)
    feed(engine, y[:269], ts=DAYS[:269], regressors={"promo": promo[:269]})
    engine.process(make_plans(DAYS[269:300], regressors={"promo": promo[269:]}))
    assert_allclose(path_of(feed(engine, y[269:270], ts=DAYS[269:270])), truth[270:], atol=8)


@pytest.mark.parametrize(
    "keys",
    [
        {"grace": "3d"},
        {"counter": True},
        {"bucket": "sum", "step": "1d"},
        {"bucket": "last", "step": "1d", "counter": True, "grace": "1d"},
        {"timezone": "Europe/Berlin", "holidays": "DE"},
        {"models": [{"kind": "holt_winters", "seasonal": "additive", "alpha": 0.1, "gamma": 0.1}]},
        {"weekdays": True},
    ],
    ids=str,
)
def test_regressors_work_with_other_settings_and_a_backfill(keys):
    (y, promo, truth), keys = shop(), dict(keys)
    rows = np.flatnonzero(np.arange(300) % 7 < (5 if keys.pop("weekdays", False) else 7))
    past, coming = rows[rows < 270], rows[rows >= 270]
    values = np.cumsum(y) if "counter" in keys else y
    settings = EngineSettings(profile=[keys | {"regressors": ["promo"]}])
    whole, filled = Driver(settings), Driver(settings)
    batch = make_batch(values[past], ts=DAYS[past], regressors={"promo": promo[past]})
    plans = make_plans(DAYS[coming], regressors={"promo": promo[coming]})
    assert not whole.process(join([batch, plans])).refused
    filled.process(join([select(batch, range(len(past) - 25, len(past))), plans]))
    assert (
        not Backfiller(settings, filled).backfill(select(batch, range(len(past) - 25)), lambda: None).refused
    )
    for engine in (whole, filled):
        outlook = compute_outlook(engine.copy_of("s"), Request(15))
        days = np.round((outlook.ts / 1000 - DAYS[0]) / 86_400).astype(int)
        assert promo[days].any()
        assert_allclose(outlook.forecast, truth[days], atol=9)


def mixed_entries():
    """Hours with gaps, wild values, missing regressors, and plans that are later changed."""
    rng, batches = np.random.default_rng(0), []
    hours = np.cumsum(rng.choice([1, 2, 12], 260, p=[0.95, 0.03, 0.02]))
    for hour in hours:
        promo = rng.random() < 0.2
        known = {"promo": [promo], "price": [rng.choice([rng.normal(), np.nan], p=[0.9, 0.1])]}
        value = (50 + 20 * promo + rng.normal()) * rng.choice([1, 100], p=[0.99, 0.01])
        batches.append(make_batch([value], ts=[HOURS[hour]], regressors=known))
        plan = {"regressors": {"promo": [rng.random() < 0.2]}, "outside": {"own": [rng.normal(50, 5)]}}
        batches.append(make_plans([HOURS[hour + rng.integers(0, 40)]], **plan))
    return join(batches)


MIXED = {"regressors": ["promo", "price"], "horizon": 2}
MIXED["models"] = [{"kind": "default"}, {"kind": "external", "name": "own"}]


def run_mixed(size, restarts=False, keys=MIXED):
    batch, engine, numbers = mixed_entries(), make_engine(**keys), []
    for start in range(0, len(batch), size):
        piece = select(batch, range(start, min(start + size, len(batch))))
        learned = observed(piece, engine.process(piece))[1]
        numbers.append(np.delete(learned.numbers, list(learned.refused), axis=0))
        if restarts:
            stored, engine = engine.snapshot("s"), make_engine(**keys)
            engine.restore("s", stored)
    return np.concatenate(numbers), compute_outlook(engine.copy_of("s"), Request(30)).upper


@pytest.mark.parametrize("keys", [MIXED, MIXED | {"grace": "2h"}], ids=["plain", "grace"])
def test_neither_batch_size_nor_a_restart_changes_the_output(keys):
    expected = run_mixed(1000, keys=keys)
    for found in (run_mixed(1, keys=keys), run_mixed(23, restarts=True, keys=keys)):
        assert_array_equal(found[0], expected[0])
        assert_array_equal(found[1], expected[1])


def test_the_kernels_keep_within_their_cells():
    batch, engine = select(mixed_entries(), range(60)), make_engine(**MIXED)
    expected = observed(batch, engine.process(batch))[1].numbers[-2]
    with checked_mode():
        assert_allclose(observed(batch, make_engine(**MIXED).process(batch))[1].numbers[-2], expected)


@pytest.mark.parametrize("factor", [1e-9, 1e12])
def test_scaling_the_values_or_a_regressor_scales_nothing_else(factor):
    (y, promo, _), x = shop(), np.random.default_rng(1).normal(size=300)

    def forecasts(y_scale, x_scale):
        known = {"promo": promo, "x": x_scale * x}
        return (
            feed(make_engine(regressors=list(known)), y_scale * (y + 9 * x), regressors=known).forecast[50:]
            / y_scale
        )

    assert_allclose(forecasts(factor, 1), forecasts(1, 1), rtol=1e-3)
    assert_allclose(forecasts(1, factor), forecasts(1, 1), rtol=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_awkward_values_and_regressors_give_finite_output(seed):
    rng = np.random.default_rng(seed)

    def awkward():
        pool = rng.choice([0, 1, -1, 1e-300, 1e100, -1e100, 7.5], rng.integers(1, 4))
        return np.where(
            rng.random(90) < rng.choice([0, 0.5, 0.97]), rng.normal(size=90), rng.choice(pool, 90)
        )

    y, known = awkward(), {"a": awkward(), "b": np.where(rng.random(90) < 0.5, np.nan, awkward())}
    engine = make_engine(regressors=["a", "b", "same", "never"])
    out = outputs(engine, y, ts=DAYS[:90], regressors=known | {"same": y})
    outlook = outlook_with(engine, DAYS[90:180], a=awkward(), same=awkward())
    assert np.isfinite(out[["forecast", "lower", "upper"]]).all(axis=None)
    assert np.isfinite([outlook.lower, outlook.upper, *outlook.explained().values()]).all()


def test_a_profile_can_gain_change_and_lose_its_regressors():
    (y, promo, truth), engine = shop(count=400), make_engine()
    for rows, names in (
        (slice(100), []),
        (slice(100, 250), ["promo"]),
        (slice(250, 370), ["other", "promo"]),
    ):
        stored, engine = engine.snapshot("s") if rows.start else None, make_engine(regressors=names)
        if stored:
            engine.restore("s", stored)
        feed(engine, y[rows], ts=DAYS[rows], regressors={"promo": promo[rows]})
        if names == ["promo"]:
            engine.process(make_plans(DAYS[370:400], regressors={"promo": promo[370:]}))
    outlook = compute_outlook(engine.copy_of("s"), Request(30))
    assert_allclose(outlook.forecast, truth[370:], atol=12)
    assert outlook.unplanned == {"other": 1}
    plain = make_engine()
    plain.restore("s", engine.snapshot("s"))
    assert_array_equal(plain.copy_of("s").values(), y[:370])
