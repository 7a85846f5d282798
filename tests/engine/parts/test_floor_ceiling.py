"""Floors and ceilings. Expected values follow from how each series is made."""

import json
from math import inf

import numpy as np
import pytest
from pydantic import ValidationError

from aftercast.engine.settings import EngineSettings
from aftercast.outlook.compute import compute_outlook
from aftercast.outlook.request import Request
from aftercast.stream.storage.stored_settings import pack_settings, unpack_settings
from tests.driving import coverage, feed, make_engine, run

HOURS = np.arange(3000)
WAVE = np.sin(2 * np.pi * HOURS / 24)


def every_number(values, **profile):
    """All forecasts, bounds and quantiles: of the next step, of the paths and of an outlook."""
    engine = make_engine(season=24, horizon=6, **profile)
    out = feed(engine, values)
    paths = [number for path in out.results.path for step in json.loads(path) for number in step.values()]
    ahead = compute_outlook(engine.copy_of("s"), Request(48, (0.01, 0.99)))
    outlook = [ahead.forecast, ahead.lower, ahead.upper, *ahead.quantiles.values()]
    return np.concatenate([out.forecast, out.lower, out.upper, paths, *outlook]), out


def solar(seed=0):
    return np.maximum(WAVE, 0) * np.random.default_rng(seed).uniform(200, 900, len(HOURS))


def test_a_series_that_has_never_been_negative_has_a_floor_of_zero():
    numbers, out = every_number(solar())
    assert numbers.min() == 0
    assert coverage(out) == pytest.approx(0.95, abs=0.015)


def test_a_floor_of_minus_infinity_turns_that_off():
    numbers, out = every_number(solar(), floor=-inf)
    assert out.forecast.min() < 0
    assert numbers[-48:].min() >= numbers[-96:-48].min() < 0


def test_one_negative_value_ends_the_automatic_floor_for_good():
    values = solar()
    values[100] = -1
    lower = run(values, season=24).lower
    assert lower[:100].min() == 0 > lower[-100:].min()


@pytest.mark.parametrize("rule", ["after", "regression"])
def test_a_percentage_stays_within_its_limits_and_is_covered_at_the_level(rule):
    values = np.clip(60 + 45 * WAVE + np.random.default_rng(0).normal(0, 5, len(HOURS)), 20, 100)
    numbers, out = every_number(values, floor=20, ceiling=100, rule={"kind": rule})
    assert (numbers.min(), numbers.max()) == (20, 100)
    assert coverage(out) == pytest.approx(0.95, abs=0.015)


def test_values_beyond_a_limit_are_learned_and_do_not_widen_the_interval_elsewhere():
    values = 80 + 30 * WAVE + np.random.default_rng(0).normal(0, 1, len(HOURS))
    out = run(values, season=24, ceiling=100)
    assert (out.n[-1], out.upper.max()) == (len(values), 100)
    assert (out.upper - out.lower)[-500:].max() < 10


@pytest.mark.parametrize("season", [1, 24])
@pytest.mark.parametrize("rate", [0.01, 0.05, 0.3, 1])
def test_sparse_counts_are_forecast_as_well_as_by_their_rate_and_zero_is_in_the_interval(rate, season):
    values = np.random.default_rng(1).poisson(rate, 4000)
    out = run(values, season=season)
    assert np.sqrt(np.mean(out.error[500:] ** 2)) < 1.06 * values[500:].std()
    assert np.mean(out.lower[500:] == 0) > 0.95
    assert 0.935 < coverage(out) < max(0.965, np.exp(-rate) + 0.005)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"floor": 5, "ceiling": 5}, "not below the ceiling"),
        ({"floor": inf}, "or -inf for none"),
        ({"ceiling": np.nan}, "or inf for none"),
        ({"ceiling": 1e200}, "within ±1e\\+100"),
    ],
)
def test_limits_that_make_no_sense_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        make_engine(**keys)


def test_an_infinite_floor_survives_being_stored():
    settings = EngineSettings(profile=[{"floor": -inf, "grace": "10s"}])
    assert unpack_settings(pack_settings(settings), "state") == settings
