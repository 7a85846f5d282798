"""Means and totals. The expected values follow from how each series was drawn, with quantiles from SciPy."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from aftercast.outlook.compute import compute_outlook
from aftercast.outlook.request import OutlookError, Request
from aftercast.outlook.totals.draws import SCORES, drawn_totals
from tests.driving import make_batch, make_engine, make_plans, seconds_of

DAYS = pd.date_range("2023-01-02", periods=800)


def copy_after(values, times=DAYS, regressors=None, **keys):
    engine = make_engine(**keys)
    engine.process(
        make_batch(
            values, ts=None if times is None else seconds_of(times[: len(values)]), regressors=regressors
        )
    )
    return engine.copy_of("s")


def totals(copy, ahead, per="all", quantiles=(0.1, 0.9, 0.95)):
    return compute_outlook(copy, Request.parse(ahead, quantiles, per=per)).totals


def over_draws(draw, read, count=12, **asked):
    """The mean, over drawn series, of what is `read` from their totals for 28 days."""
    rng = np.random.default_rng(0)
    return np.mean([read(totals(copy_after(draw(rng)), 28, **asked)) for _ in range(count)], axis=0)


def width(total):
    return total.quantiles[0.9][0] - total.quantiles[0.1][0]


@pytest.mark.parametrize("correlation", [0, 0.3, 1])
def test_normal_steps_add_up_to_the_normal_total_of_their_correlation(correlation):
    deviation = np.sqrt(20 + 20 * 19 * correlation)
    drawn = drawn_totals(np.tile(SCORES, (20, 1)), correlation, kept=1)
    assert_allclose(
        np.quantile(drawn, [0.05, 0.5, 0.9]) / deviation, stats.norm.ppf([0.05, 0.5, 0.9]), atol=0.08
    )


def test_a_slow_movers_total_is_poisson():
    found = over_draws(
        lambda rng: rng.poisson(0.3, 366), lambda total: [total.mean[0], total.quantiles[0.95][0]]
    )
    assert found == pytest.approx([8.4, stats.poisson.ppf(0.95, 8.4)], rel=0.1)


@pytest.mark.parametrize("chance", [0.02, 0.4, 1])
def test_the_mean_of_rare_or_skewed_values_is_their_expected_value(chance):
    found = over_draws(
        lambda rng: (rng.random(700) < chance) * rng.lognormal(3, 1, 700), lambda t: t.mean[0], 24
    )
    assert found == pytest.approx(28 * chance * stats.lognorm.mean(1, scale=np.exp(3)), rel=0.15)


def test_how_far_errors_move_together_is_learned_from_each_series():
    band = 2 * stats.norm.ppf(0.9)
    independent = over_draws(lambda rng: rng.normal(100, 1, 500), width) / (band * np.sqrt(28))
    walk = over_draws(lambda rng: 100 + rng.normal(size=500).cumsum(), width) / (
        band * np.sqrt(28 * 29 * 57 / 6)
    )
    assert 1 < independent < 2  # The level is uncertain too. Adding quantiles would give 5.3.
    assert 0.8 < walk < 1.25  # Independence would give 0.23.


def test_demand_that_has_stopped_is_not_expected_back_and_a_glitch_moves_no_mean():
    rng = np.random.default_rng(0)
    assert totals(copy_after(np.append(rng.poisson(0.5, 300), np.zeros(60))), 28).mean[0] < 1
    steady = rng.normal(100, 3, 300)
    steady[250] = 1e9
    assert totals(copy_after(steady), 28).mean[0] == pytest.approx(2800, rel=0.02)


def test_means_add_up_and_no_number_depends_on_what_else_was_asked():
    copy = copy_after(np.random.default_rng(0).poisson(0.6, 300))
    steps, weeks = compute_outlook(copy, Request(28, (0.9,))), totals(copy, 28, 7)
    assert_allclose(weeks.mean, steps.mean.reshape(4, 7).sum(axis=1))
    assert_array_equal(totals(copy, 14, 7, [0.9]).quantiles[0.9], weeks.quantiles[0.9][:2])
    assert_array_equal(totals(copy, 28, 1).quantiles[0.9], steps.quantiles[0.9])
    assert (np.diff([weeks.lower, weeks.quantiles[0.1], weeks.forecast, weeks.upper], axis=0) >= 0).all()


def test_totals_keep_to_the_floor_the_ceiling_and_the_effects():
    rng = np.random.default_rng(0)
    bounded = totals(
        copy_after(rng.normal(5, 5, 300).clip(4, 6), floor=4, ceiling=6), 10, quantiles=[0.01, 0.99]
    )
    assert 40 <= bounded.quantiles[0.01][0] < bounded.quantiles[0.99][0] <= 60
    engine, is_open = make_engine(regressors=["open"]), rng.random(300) < 0.9
    engine.process(
        make_batch(rng.poisson(0.7, 300) * is_open, ts=seconds_of(DAYS[:300]), regressors={"open": is_open})
    )
    engine.process(make_plans(seconds_of(DAYS[300:314]), regressors={"open": [0] * 7 + [1] * 7}))
    weeks = totals(engine.copy_of("s"), 14, 7)
    assert (weeks.upper[0], weeks.mean[0], weeks.mean[1]) == (0, 0, pytest.approx(4.9, rel=0.25))


BERLIN = pd.date_range(end="2025-03-29 17:00", periods=500, freq="h", tz="Europe/Berlin")


@pytest.mark.parametrize(
    ("times", "ahead", "per", "counts"),
    [
        (DAYS[:101], 20, "week", [4, 7, 7, 2]),  # From a Thursday.
        (DAYS[:101], 20, "7d", [7, 7, 6]),
        (DAYS[:101], 55, "month", [18, 31, 6]),  # From 13 April.
        (DAYS[:101], 65, "1mo", [30, 31, 4]),
        (pd.bdate_range("2023-01-02", periods=103), "14d", "week", [2, 5, 3]),
        (BERLIN, 54, "1d", [6, 23, 24, 1]),
        (BERLIN, 49, "2d", [47, 2]),
        (pd.date_range(end="2025-03-28", periods=90, tz="Europe/Berlin"), 10, "month", [3, 7]),
        (pd.date_range(end="2025-01-31", periods=40, freq="ME"), 7, "1q", [3, 3, 1]),
    ],
)
def test_periods_follow_the_local_calendar_and_leave_out_closed_steps(times, ahead, per, counts):
    copy = copy_after(
        np.random.default_rng(0).normal(10, 0.1, len(times)), times, timezone=getattr(times.tz, "key", None)
    )
    outlook = compute_outlook(copy, Request.parse(ahead, per=per))
    assert outlook.totals.counts.tolist() == counts
    assert_array_equal(outlook.totals.ts, outlook.ts[np.cumsum(counts) - counts])
    assert_allclose(outlook.totals.forecast, 10 * np.array(counts), rtol=0.02)


def test_a_default_distance_goes_on_to_the_end_of_a_period():
    copy = copy_after(np.ones(101))
    assert compute_outlook(copy, Request.parse(1, per="month").by_default(copy)).totals.counts.tolist() == [
        18,
        31,
    ]


@pytest.mark.parametrize(
    ("times", "per", "message"),
    [
        (None, "week", "needs times"),
        (DAYS, "6h", "shorter than"),
        (DAYS, "weekly", '"week", "month"'),
        (DAYS, 0, "from 1"),
    ],
)
def test_periods_that_cannot_be_had_are_refused(times, per, message):
    with pytest.raises(OutlookError, match=f"^per: .*{message}"):
        totals(copy_after(np.arange(20), times), 5, per)


@pytest.mark.parametrize(
    "values",
    [[5], [0] * 30, [0] * 29 + [1], [1e100, -1e100] * 15, [1e-300, 0, 0] * 10, [1e100, 0, 0] * 10, range(30)],
    ids=str,
)
def test_awkward_series_have_finite_totals(values):
    total = totals(copy_after(values, None), 500, 200)
    assert np.isfinite(list(total.numbers().values())).all()
    assert (total.lower <= total.upper).all()
