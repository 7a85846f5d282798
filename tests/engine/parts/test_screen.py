"""Wild values. What is expected is the same series' output without them, or the formula that made it."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from aftercast.engine.state.record import StepStatus
from aftercast.outlook.compute import compute_outlook
from aftercast.outlook.request import Request
from tests.driving import feed, make_engine, path_of, run


def wave(length, season, seed=0):
    shape = 30 * np.sin(2 * np.pi * np.arange(length) / season) if season > 1 else 0
    return 100 + shape + np.random.default_rng(seed).normal(0, 2, length)


def glitch(rng, count):
    """Readings from 40 standard deviations to 1e100 out: all alike, or of any size and sign."""
    sizes = rng.choice([-1, 1], count) * 10 ** rng.uniform(2.2, rng.choice([3, 7, 99]), count)
    return sizes if rng.random() < 0.5 else np.full(count, sizes[0])


@pytest.mark.parametrize("season", [1, 7, 24, 96])
@pytest.mark.parametrize("count", range(1, 11))
def test_a_run_of_wild_readings_is_forgotten_within_two_seasons(season, count):
    for seed in range(4):
        rng = np.random.default_rng([season, count, seed])
        start = 6 * season + int(rng.integers(40, 200))
        later = slice(start + count + max(2 * season, 6), None)
        clean = wave(later.start + 100, season, seed)
        values = clean.copy()
        values[start : start + count] += glitch(rng, count)
        expected, found = run(clean, season=season), run(values, season=season)
        assert np.abs(found.forecast - expected.forecast)[later].mean() < 1, seed  # Half the noise.
        assert np.abs(found.error[later]).mean() < 1.15 * np.abs(expected.error[later]).mean(), seed
        widths = (found.upper - found.lower)[later] / (expected.upper - expected.lower)[later]
        assert widths[:24].mean() < 1.25, seed


def test_the_weights_and_the_outlook_do_not_depend_on_how_wild_a_run_was():
    outlooks, weights = [], []
    for size in (500, 1e50):
        values, engine = wave(400, 24), make_engine(season=24, horizon=3)
        values[350:357] = size
        weights.append(np.array(list(feed(engine, values).weights.values())))
        outlooks.append(compute_outlook(engine.copy_of("s"), Request(48)).upper)
        assert_array_equal(engine.copy_of("s").record().values, values)
    assert_array_equal(*weights)
    assert_array_equal(*outlooks)


@pytest.mark.parametrize("start", range(400, 424, 5))
def test_a_sensor_that_drops_to_zero_is_forgotten_although_the_season_is_as_deep(start):
    clean = 2 * wave(500, 24) - 100
    values = np.where((start <= np.arange(500)) & (np.arange(500) < start + 4), 0, clean)
    expected, found = run(clean, season=24), run(values, season=24)
    assert (found.upper - found.lower)[start + 48 :].mean() < 1.25 * (expected.upper - expected.lower)[
        start + 48 :
    ].mean()


@pytest.mark.parametrize("start", [8, 15, 30])
def test_a_young_series_forgets_them_too(start):
    values = wave(start + 60, 1)
    values[start : start + 3] = 65_535
    out = run(values)
    assert np.abs(out.forecast[start + 3 :] - 100).max() < 10
    assert (out.upper - out.lower)[start + 3 :].max() < 30


def test_a_series_of_zeros_forgets_them():
    out = run([0] * 300 + [1e6] * 3 + [0] * 50, season=24)
    assert out.upper[303:].max() == 0


def test_a_sensor_that_glitches_again_and_again_is_not_believed():
    values = wave(3000, 24)
    values[200::61] = 65_535
    out = run(values, season=24)
    assert np.abs(out.forecast[250:] - 100).max() < 45
    assert np.median((out.upper - out.lower)[-500:]) < 15


@pytest.mark.parametrize("season", [1, 24, 288])
@pytest.mark.parametrize("jump", [100, 1000, -1e6])
def test_a_jump_that_lasts_is_followed_within_five_steps_and_from_then_on(season, jump):
    start = 300 + 5 * season
    values = wave(start + 300, season) + jump * (np.arange(start + 300) >= start)
    out = run(values, season=season, horizon=4)
    assert np.abs(out.error[start + 5 :]).max() < 12
    assert (out.upper - out.lower)[start + 15 :].max() < 25
    assert np.abs(np.array(path_of(out)) - values[-1]).max() < 40


def test_a_tenfold_rise_takes_the_season_with_it():
    values = wave(600, 24) * np.where(np.arange(600) >= 400, 10, 1)
    assert np.abs(run(values, season=24).error[405:]).mean() < 25


def test_a_peak_at_the_same_time_each_day_is_learned():
    hours = np.arange(24 * 20)
    values = wave(len(hours), 1) + 200 * ((hours % 24 == 10) & (hours > 100))
    assert np.abs(run(values, season=24).error[-48:]).max() < 30


def test_a_series_that_starts_to_flap_gets_an_interval_that_covers_it():
    values = np.r_[np.ones(500), np.random.default_rng(0).integers(0, 2, 300)]
    out = run(values)
    assert np.mean(((out.lower[:-1] <= values[1:]) & (values[1:] <= out.upper[:-1]))[-200:]) > 0.9


def test_listed_models_alone_see_every_value():
    values = wave(100, 1)
    values[80:83] = 1e6
    assert_array_equal(run(values, models=[{"kind": "naive"}]).forecast, values)


@pytest.mark.parametrize("models", [[{"kind": "default"}], [{"kind": "ses", "alpha": 1}]], ids=str)
@pytest.mark.parametrize("length", [10, 100, 500])
@pytest.mark.parametrize("place", [0, 2, 4, 7])
def test_a_glitch_among_the_first_values_does_not_widen_the_outlook(models, length, place):
    def band(values):
        feed(engine := make_engine(models=models), values)
        outlook, record = compute_outlook(engine.copy_of("s"), Request(12)), engine.copy_of("s").record()
        assert_array_equal(record.values, values[-len(record.values) :])
        assert_array_equal(record.status == StepStatus.WILD, record.values > 1000)
        return (outlook.upper - outlook.lower)[1:].mean()

    clean = wave(length, 1)
    values = np.where(np.arange(length) == place, 65_535, clean)
    assert band(values) < 2 * band(clean)


def test_the_record_gives_each_step_its_status_and_keeps_any_number_of_wild_values():
    days = np.array([day for day in range(700) if day % 7 != 6 and day != 300])
    values = wave(len(days), 1)
    glitches = np.arange(20, len(days), 41)
    values[glitches], values[glitches + 1], values[glitches + 2] = 1e100, -1234.56789012345, 0
    feed(engine := make_engine(season=7), values, ts=86_400 * days)  # Or the glitches would be a period.
    record, expected = engine.copy_of("s").record(), np.full(days[-1] + 1, StepStatus.MISSING)
    expected[days], expected[6::7] = StepStatus.SEEN, StepStatus.CLOSED
    expected[days[np.r_[glitches, glitches + 1, glitches + 2]]] = StepStatus.WILD
    assert_array_equal(record.status, expected)
    assert_array_equal(record.values[days], values)


def test_a_run_that_turns_out_to_be_a_jump_becomes_seen():
    values, engine = wave(120, 1) + 500 * (np.arange(120) >= 100), make_engine()
    feed(engine, values[:105])
    assert np.flatnonzero(engine.copy_of("s").record().status).tolist() == [*range(100, 105)]
    feed(engine, values[105:])
    assert_array_equal(engine.copy_of("s").record().seen, values)


def test_a_lesser_outlier_reaches_the_quick_models_whole_and_the_steady_ones_in_part():
    clean = wave(300, 1) + 30 * np.sin(np.arange(300) / 20)
    values = clean + 35 * (np.arange(300) == 298)
    found, expected = run(values).each, run(clean).each
    assert found["naive"][-1] == values[-2]
    assert 0 < found["level"][-1] - expected["level"][-1] < 0.5 * (0.2 * 35)  # Its alpha is 0.2.
