"""Outside sources' plans in the outlook. Each source's error is the one that it was drawn with."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from aftercast.entries.batch import join
from aftercast.outlook.compute import compute_outlook
from aftercast.outlook.request import Request
from tests.driving import make_batch, make_engine, make_plans, seasonal_series

BANK = [{"kind": "default"}, {"kind": "external", "name": "own"}]
HOURS, AHEAD = 3600.0 * np.arange(500), 12


def outlook_of(engine, ahead=AHEAD):
    return compute_outlook(engine.copy_of("s"), Request(ahead, (0.1, 0.9)))


def test_a_silent_source_changes_nothing():
    engines = make_engine(), make_engine(models=BANK)
    for engine in engines:
        engine.process(make_batch(seasonal_series(300, 24), ts=HOURS[:300]))
    assert_array_equal(*(outlook_of(engine).forecast for engine in engines))


def test_a_source_is_weighed_by_its_error_at_each_distance():
    """It sends twelve steps each hour. The first four are nearly exact, and the others far worse."""
    rng, sizes = np.random.default_rng(0), np.where(np.arange(AHEAD) < 4, 1, 60)
    y, engine, alone, errors = 100 + rng.normal(0, 10, 500), make_engine(models=BANK), make_engine(), []
    for now in range(1, 300):
        value, coming = make_batch(y[now - 1 : now], ts=HOURS[now - 1 : now]), slice(now, now + AHEAD)
        plan = y[coming] + sizes * rng.normal(size=AHEAD)
        engine.process(join([value, make_plans(HOURS[coming], outside={"own": plan})]))
        alone.process(value)
        if now > 100 and now % 4 == 0:
            errors.append(np.abs([outlook_of(engine).forecast, outlook_of(alone).forecast, plan] - y[coming]))
    combined, own, theirs = np.mean(errors, axis=0)
    assert (combined[:4] < 1.15 * theirs[:4]).all()
    assert (combined[4:] < 1.05 * own[4:]).all()
    assert_array_equal(outlook_of(engine, 3).upper, outlook_of(engine).upper[:3])


def test_a_source_that_is_no_better_on_ordinary_days_is_believed_on_a_rare_one():
    rng, engine = np.random.default_rng(0), make_engine(models=BANK)
    y = 100 + rng.normal(0, 1, 300)
    engine.process(make_batch(y, ts=HOURS[:300], outside={"own": y + rng.normal(0, 2, 300)}))
    engine.process(make_plans(HOURS[305:306], outside={"own": [200]}))
    assert outlook_of(engine).forecast[4:7] == pytest.approx([100, 200, 100], abs=2)


def test_a_source_that_was_never_scored_counts_for_nothing_and_that_is_said():
    engine = make_engine(models=BANK)
    engine.process(make_batch(seasonal_series(300, 24), ts=HOURS[:300]))
    before = outlook_of(engine)
    engine.process(make_plans(HOURS[305:306], outside={"own": [200]}))
    assert_array_equal(outlook_of(engine).forecast, before.forecast)
    assert "f.own counts for nothing" in outlook_of(engine).warnings()[0]
