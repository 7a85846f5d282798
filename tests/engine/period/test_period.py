"""Periods that are found in the values. Each expected period is the one that the series was made with."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from aftercast.compiled.checked import checked_mode
from aftercast.compiled.kernel import kernel
from aftercast.compiled.pointers import Cells
from aftercast.engine.period import dips
from aftercast.engine.state import snapshot
from aftercast.outlook.compute import compute_outlook
from aftercast.outlook.request import Request
from tests.driving import feed, make_batch, make_engine, outputs, seconds_of

FORMS = ("wave", "saw", "pulse", "any")
START = 1_700_006_400


def cycle(form, period, count, seed=0):
    """Without noise, from 20 to 50."""
    phase = np.arange(count) % period
    shapes = {
        "wave": 0.5 + np.sin(2 * np.pi * phase / period) / 2,
        "saw": phase / period,
        "pulse": 1.0 * (phase <= period // 12),
        "any": np.random.default_rng(seed).random(period)[phase],
    }
    return 20 + 30 * shapes[form]


def noisy(values, seed=0):
    return values + np.random.default_rng(seed).normal(size=len(values))


def times(step, count, first=0):
    return START + step * np.arange(first, first + count) if step else None


def with_day(period, count, form="pulse"):
    return cycle(form, period, count) + 30 * np.sin(np.arange(count) * np.pi / 144) + 50


def learned(values, step, /, **profile):
    engine = make_engine(**profile)
    engine.process(make_batch(values, ts=times(step, len(values))))
    return engine


def found(engine):
    view = engine.describe("s")
    return view.season, view.period


def ahead(engine, steps):
    return compute_outlook(engine.copy_of("s"), Request(steps)).forecast


@kernel
def dip_at(values: Cells, count: int, lag: int, work: Cells) -> float:
    return dips.measure_dips(values, count, count // 2, work)[lag]


def test_the_dips_are_those_of_their_definition():
    y, lags = noisy(cycle("saw", 11, 90) - 35) / 30, np.arange(1, 46)
    differences = np.array([np.mean((y[lag:] - y[:-lag]) ** 2) for lag in lags])
    measured = [dip_at.call(y, 90, int(lag), np.full(dips.dip_cells(90), np.nan)) for lag in lags]
    assert_allclose(measured, differences * lags / differences.cumsum())


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("step", "period"),
    [(0, 5), (0, 37), (0, 288), (10, 60), (60, 35), (3600, 5), (3600, 6), (3600, 250), (86_400, 9)],
)
def test_a_period_takes_the_place_of_the_steps_season(form, step, period):
    mean = cycle(form, period, 10 * period + 20)
    engine = learned(noisy(mean)[:-period], step)
    season, own = found(engine)
    assert season == own == pytest.approx(period, abs=period // 200)
    assert (
        np.abs(ahead(engine, period) - mean[-period:]).mean()
        < 0.2 * np.abs(mean - np.median(mean)).mean() + 0.4
    )


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("period", [7, 41, 100])
def test_a_period_beside_the_day_serves_the_next_step_and_the_outlook(form, period):
    mean = with_day(period, 288 * 9, form)
    y, ts = noisy(mean)[:-288], times(300, 288 * 8)
    out = feed(engine := make_engine(), y, ts=ts)
    assert found(engine) == (288, period)
    assert np.abs(out.error[-500:]).mean() < 1.3  # The noise alone gives 0.8.
    assert np.abs(ahead(engine, 288) - mean[-288:]).mean() < 0.9


def test_a_period_beside_a_week_of_days():
    days = np.arange(430)
    mean = cycle("any", 9, 430) + 40 * (days % 7 > 4)
    engine = learned(noisy(mean)[:400], 86_400)
    assert found(engine) == (7, 9)
    assert_allclose(ahead(engine, 30), mean[400:], atol=2)


def test_the_next_step_is_as_good_as_with_the_season_given():
    y, ts = noisy(cycle("pulse", 35, 1500)), times(60, 1500)
    auto, given = (np.abs(feed(make_engine(season=s), y, ts=ts).error[700:]).mean() for s in ("auto", 35))
    assert auto < 1.05 * given


def test_the_detector_takes_the_runs_of_a_job_for_routine_and_misses_one_that_does_not_come():
    y = noisy(cycle("pulse", 35, 4000))
    y[3500:3503] -= 30
    flags = np.flatnonzero(outputs(make_engine(), y, ts=times(60, 4000)).anomaly)
    assert [row for row in flags if row > 200] in ([3500], [3501], [3502])


@pytest.mark.parametrize("step", [0, 60, 3600, 86_400])
def test_noise_walks_and_chance_pulses_get_none(step):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        noise = rng.normal(size=rng.integers(40, 1500))
        swings = pd.Series(noise).ewm(alpha=0.15).mean().to_numpy()
        for y in (noise, noise.cumsum(), swings, noise + 30 * (rng.random(len(noise)) < 0.03)):
            assert found(learned(200 + y, step))[1] == 0


@pytest.mark.parametrize(("step", "season"), [(3600, 24), (300, 288)])
def test_the_day_and_the_week_are_no_news(step, season):
    ticks = np.arange(30 * season)
    y = noisy(cycle("wave", season, len(ticks)) * np.where(ticks // season % 7 > 4, 0.5, 1))
    assert found(learned(y, step)) == (season, 0)


@pytest.mark.parametrize("season", [1, 24])
def test_a_given_season_wins(season):
    assert found(learned(noisy(cycle("wave", 5, 400)), 3600, season=season)) == (season, 0)


def test_a_period_comes_and_goes_and_the_history_stays():
    parts = np.full(700, 35.0), cycle("any", 11, 1100), cycle("any", 17, 1100), np.full(1100, 35.0)
    engine, y, seen = make_engine(), noisy(np.concatenate(parts)), []
    for first in range(0, len(y), 100):
        engine.process(make_batch(y[first : first + 100], ts=times(3600, 100, first)))
        seen.append(found(engine))
        record = engine.copy_of("s").record(older=True)
        assert_array_equal(record.values[-696:], y[: first + 100][-696:])
        assert len(record.values) >= min(first + 100, 111 * 24)
    assert [one for one, before in zip(seen, [None, *seen], strict=False) if one != before] == [
        (24, 0),
        (11, 11),
        (17, 17),
        (24, 0),
    ]


def test_the_day_comes_back_once_it_shows():
    y = noisy(with_day(12, 288 * 5))
    assert found(learned(y[:200], 300)) == (12, 12)
    assert found(learned(y, 300)) == (288, 0)


def test_glitches_and_a_jump_neither_hide_a_period_nor_end_it():
    y = noisy(cycle("wave", 19, 2000))
    y[1000:] += 5000
    y[[30, 700, 1301, 1555]] = 1e9
    engine, seen = make_engine(), set()
    for piece in np.split(y, 10):
        engine.process(make_batch(piece))
        seen.add(found(engine))
    assert seen == {(19, 19)}


def test_a_new_step_forgets_the_period():
    engine = learned(noisy(cycle("wave", 5, 300)), 3600)
    engine.process(make_batch(noisy(np.full(100, 35.0)), ts=times(3600, 1, 300) + 1800 * np.arange(100)))
    assert found(engine) == (48, 0)


def test_closed_hours_do_not_hide_a_period():
    hours = pd.date_range("2024-01-01", periods=24 * 37, freq="h")
    is_open = (hours.day_of_week < 5) & (hours.hour >= 6)
    mean, ts = cycle("any", 5, len(hours))[is_open], seconds_of(hours[is_open])
    feed(engine := make_engine(), noisy(mean)[:-40], ts=ts[:-40])
    assert found(engine)[1] in range(5, 100, 5)
    assert_allclose(ahead(engine, 40), mean[-40:], atol=2.5)


@pytest.mark.parametrize(
    "profile",
    [
        {"counter": True},
        {"grace": "5m"},
        {"bucket": "sum", "step": "1m"},
        {"timezone": "Europe/Berlin", "holidays": "DE", "horizon": 3},
        {"models": [{"kind": "seasonal_naive"}]},
        {"models": [{"kind": "holt_winters"}]},
    ],
    ids=str,
)
def test_it_works_with_other_settings(profile):
    mean = cycle("any", 13, 400)
    y = noisy(mean).cumsum() if "counter" in profile else noisy(mean)
    engine = learned(y, 60, **profile)
    assert found(engine) == (13, 13)
    assert engine.describe("s").forecast == pytest.approx(
        mean[(int(engine.describe("s").target_ts / 1000) - START) // 60 % 13], abs=4
    )


@pytest.mark.parametrize(
    ("step", "y"), [(10, cycle("pulse", 35, 700)), (300, with_day(7, 1100)), (0, cycle("saw", 150, 1100))]
)
def test_neither_batches_nor_restarts_change_where_it_is_found(step, y):
    y, ts = noisy(y), times(step, len(y))
    whole = feed(engine := make_engine(), y, ts=ts)
    assert found(engine)[1]
    stored, pieces = None, []
    for rows in np.array_split(np.arange(len(y)), len(y) // 7):
        again = make_engine()
        if stored:
            again.restore("s", stored)
        pieces.append(feed(again, y[rows], ts=ts[rows] if step else None).results.numbers)
        stored = again.snapshot("s")
    assert_array_equal(np.concatenate(pieces)[:, 1:], whole.results.numbers[:, 1:])
    assert found(again) == found(engine)


@pytest.mark.parametrize(
    ("step", "y"),
    [(10, cycle("pulse", 9, 150)), (86_400, cycle("any", 9, 70) + 40 * (np.arange(70) % 7 > 4))],
)
def test_it_stays_within_its_cells(step, y):
    y[40:43] = np.nan
    kept = ~np.isnan(y)
    with checked_mode():
        engine = make_engine()
        engine.process(make_batch(noisy(y)[kept], ts=times(step, len(y))[kept]))
    assert found(engine)[1] == 9


@pytest.mark.parametrize("damage", [np.nan, -3, 1e18, 2.5])
def test_a_damaged_period_does_no_harm(damage):
    y = noisy(cycle("any", 11, 900))
    layout, block = snapshot.decode(learned(y[:300], 0).snapshot("s"))
    block = block.copy()
    block[layout.span("period")] = [damage, 0, 0, damage, damage]
    (engine := make_engine()).restore("s", snapshot.encode(snapshot.pack_layout(layout), block))
    assert np.isfinite(feed(engine, y[300:]).forecast).all()
    assert found(engine) == (11, 11)


def test_a_fit_that_is_running_survives_a_second_period():
    y = noisy(cycle("any", 5, 120) + 40 * (np.arange(120) % 7 > 4))
    models = [{"kind": "default"}, {"kind": "arima", "p": 1, "d": 0, "q": 0, "refit_delay": 40}]
    out = feed(engine := make_engine(models=models), y, ts=times(86_400, 120))
    assert found(engine) == (7, 5)
    assert all(np.isfinite(each[-1]) for name, each in out.each.items() if name.startswith("arima"))
