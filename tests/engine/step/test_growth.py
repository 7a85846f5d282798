"""Size classes. The expected output is that of an engine that gives every series a whole block at once."""

import gc
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from aftercast.compiled.checked import checked_mode
from aftercast.engine import catalogue
from aftercast.engine.state.snapshot import DamagedSnapshot, decode, encode, pack_layout
from aftercast.entries.results import observed
from aftercast.outlook.compute import compute_outlook
from aftercast.outlook.request import Request
from tests.driving import feed, make_batch, make_engine, seasonal_series

#: Berlin's clocks go forward, and Good Friday is two days before.
CHANGE_OF_CLOCK = 1_711_846_800
PROFILES = [
    {},
    {"horizon": 3, "season": 700},
    {"timezone": "Europe/Berlin", "holidays": "DE"},
    {"timezone": "Europe/Berlin", "step": "10s", "counter": True},
    {"season": 100, "step": "1m", "models": [{"kind": "airline"}, {"kind": "seasonal_naive"}]},
    {"grace": "1m", "season": 2000},
]


def untidy(seed, count):
    """Times with gaps of any length, wrong clocks, entries without a time, and perhaps a change of step."""
    rng = np.random.default_rng(seed)
    spacings = np.full(count, rng.choice([10.0, 60.0, 300.0]))
    spacings[rng.integers(count) :] /= rng.choice([1, 1, 6])
    gaps = rng.random(count) < rng.choice([0, 0.003, 0.1])
    spacings[gaps] *= np.round(10 ** rng.uniform(0.2, rng.choice([1, 4]), gaps.sum()))
    spacings[rng.integers(7)] *= rng.choice([1, 40])
    times = spacings.cumsum()
    times += CHANGE_OF_CLOCK - times[rng.choice([6, 7, rng.integers(count)])] - spacings[0]
    times[rng.random(count) < rng.choice([0, 0.005])] += 10 ** rng.uniform(3, 6)
    times[rng.random(count) < rng.choice([0, 0.02])] = np.nan
    values = seasonal_series(count, 100, seed) * np.where(rng.random(count) < 0.01, 50, 1)
    return values, times


def whole_blocks():
    sized = catalogue._kind
    return patch.object(catalogue, "_kind", lambda *given: sized(*given)._replace(room=0))


def output(profile, values, times, cuts=()):
    """Everything that a user sees. At each cut the series is restored from its snapshot."""
    engine, numbers, paths = make_engine(**profile), [], []
    for rows in np.split(np.arange(len(values)), cuts):
        batch = make_batch(values[rows], ts=times[rows])
        learned = observed(batch, engine.process(batch))[1]
        numbers.append(np.delete(learned.numbers, list(learned.refused), axis=0))
        paths += [path for row, path in enumerate(learned.path or ()) if row not in learned.refused]
        snapshot, engine = engine.snapshot("s"), make_engine(**profile)
        engine.restore("s", snapshot)
    return np.concatenate(numbers), paths, engine.copy_of("s")


@pytest.mark.parametrize("profile", PROFILES, ids=str)
def test_the_output_is_the_same_in_every_size_class(profile):
    rooms = set()
    for seed in range(25):
        values, times = untidy(seed, (100, 500, 2500)[seed % 3])
        numbers, paths, copy = output(profile, values, times, cuts=[5, 90])
        with whole_blocks():
            expected, expected_paths, whole = output(profile, values, times)
        assert_array_equal(numbers, expected, err_msg=f"seed {seed}")
        assert paths == expected_paths
        assert_array_equal(*(compute_outlook(series, Request(20)).upper for series in (copy, whole)))
        rooms.add(copy.layout.room)
    assert len(rooms) > 1


@pytest.mark.parametrize("profile", [{"season": 70}, {"step": "10s", "sensitivity": 0}], ids=str)
def test_no_kernel_reaches_past_a_young_part(profile):
    values = seasonal_series(135, 24)
    with checked_mode():
        found = feed(make_engine(**profile), values, ts=10 * np.arange(135))
    assert found.forecast == pytest.approx(
        feed(make_engine(**profile), values, ts=10 * np.arange(135)).forecast
    )


def test_a_series_grows_with_its_steps_up_to_two_seasons():
    engine, sizes = make_engine(), []
    for first, last in ((0, 100), (100, 500), (500, 2000), (2000, 8000), (8000, 9000), (9000, 20_000)):
        feed(engine, np.ones(last - first), ts=10 * np.arange(first, last))
        sizes.append(len(engine.snapshot("s")))
    assert sizes[0] < sizes[-1] / 50
    assert sizes[:-1] == sorted(set(sizes))


def test_a_young_series_keeps_its_state_when_its_profile_changes():
    values, times = seasonal_series(600, 100), 10 * np.arange(600)
    before, after = make_engine(), make_engine(tolerance={"mae": 100})
    feed(before, values[:100], ts=times[:100])
    after.restore("s", before.snapshot("s"))
    found, expected = (feed(engine, values[100:], ts=times[100:]).upper for engine in (after, before))
    assert_array_equal(found, expected)


def test_a_snapshot_with_more_steps_than_room_is_damaged():
    feed(engine := make_engine(), np.ones(100), ts=10 * np.arange(100))
    layout, block = decode(engine.snapshot("s"))
    with pytest.raises(DamagedSnapshot, match="out of range"):
        decode(encode(pack_layout(replace(layout, room=50)), block))


def test_layouts_that_no_series_has_are_freed_without_the_garbage_collector():
    engine, steps = make_engine(), range(11, 61)
    gc.disable()
    try:
        for step in steps:
            out = feed(engine, np.ones(10), series=f"every {step} s", ts=step * np.arange(10))
            assert out.made[-1] == 1
        assert len(engine._catalogue.layouts) > len(steps)
        for series in engine.names():
            engine.remove(series)
        assert len(engine._catalogue.layouts) == catalogue.IDLE_LAYOUTS
    finally:
        gc.enable()
