"""Whole-run scores, against formulas on the kept errors, statsmodels, scipy and R."""

import numpy as np
import orjson
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.stats.sandwich_covariance import S_hac_simple
from statsmodels.stats.stattools import durbin_watson

from aftercast.backtest.scores import Scores
from aftercast.backtest.summary import summarise
from aftercast.entries.results import Results, Trace, observed
from aftercast.evaluation.medians import Medians
from tests.driving import make_batch, make_engine, seasonal_series
from tests.shared import shared_columns

RNG = np.random.default_rng(3)
Y = RNG.normal(size=300).cumsum().round(1)
Y[[40, 41, 90]] = 0
PUBLISHED, OTHER = Y + RNG.normal(0.1, 1, 300), Y + RNG.normal(0, 1.2, 300)
OTHER[40], OTHER[100:160] = 0, np.nan


def score(series, horizon=1):
    """The report on forecasts that are given: name to (values, the published forecasts, one model's)."""
    scores = Scores(horizon, medians=True)
    for name, (y, published, other) in series.items():
        combined, forecasts = (np.tile(x[:, None, None], (1, horizon, 1)) for x in (published, other))
        rows, bounds = np.arange(len(y)), (combined[..., 0] - 1.5, combined[..., 0] + 2.5)
        trace = Trace(
            rows, ("model",), ("rule",), forecasts, forecasts, combined, *bounds, 0.9, rows + 1.0, rows >= 0
        )
        scores.add(make_batch(y, series=name), Results(np.empty(0), [], {}, traces=[trace]))
    return summarise(scores)


def at_horizon(horizon, *series):
    return score({"s": series}, horizon)["series"][0]["horizons"][-1]


def test_a_model_is_measured_and_compared_only_while_it_is_awake():
    awake = ~np.isnan(OTHER)
    y, x, last = Y[awake], OTHER[awake], np.append(np.nan, Y[:-1])[awake]
    e, published = y - x, (Y - PUBLISHED)[awake]
    ape, sizes = 100 * np.abs(e[y != 0] / y[y != 0]), np.abs(y) + np.abs(x)
    expected = {
        "n": 240,
        "awake": 0.8,
        "mse": np.mean(e**2),
        "rmse": np.mean(e**2) ** 0.5,
        "mae": np.abs(e).mean(),
        "bias": e.mean(),
        "mape": ape.mean(),
        "median_ape": np.median(ape),
        "mape_skipped": np.sum(y == 0),
        "smape": 200 * np.mean(np.abs(e[sizes > 0]) / sizes[sizes > 0]),
        "smape_skipped": 1,
        "mase": np.abs(e[1:]).sum() / np.abs(y - last)[1:].sum(),
        "correct_signs": np.mean(np.sign(x) == np.sign(y)),
        "correct_directions": np.mean((np.sign(x - last) == np.sign(y - last))[1:]),
        "relative_mae": np.abs(e).sum() / np.abs(published).sum(),
        "relative_rmse": np.linalg.norm(e) / np.linalg.norm(published),
    }
    found = at_horizon(1, Y, PUBLISHED, OTHER)["scores"][1]
    assert {key: found[key] for key in expected} == pytest.approx(expected)


def test_diebold_mariano_matches_r_forecast():
    data, reference = (shared_columns(f"reference/{name}.csv") for name in ("aggregation", "diebold_mariano"))
    for first, second, horizon, power, statistic, p in zip(*reference.values(), strict=True):
        columns = (np.array(data[name], float) for name in ("value", f"f.{second}", f"f.{first}"))
        found = at_horizon(int(horizon), *columns)["scores"][1]["diebold_mariano"]
        expected = {"statistic": float(statistic), "p_value": float(p)}
        assert found[{"1": "absolute", "2": "square"}[power]] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("horizon", [1, 4])
@pytest.mark.parametrize("scale", [1, 1e90])
def test_giacomini_white_matches_statsmodels_newey_west_matrix_at_any_scale(horizon, scale):
    d = ((Y - OTHER) ** 2 - (Y - PUBLISHED) ** 2)[~np.isnan(OTHER)]
    z = np.column_stack([d[horizon:], d[horizon:] * d[:-horizon]])
    statistic = z.sum(0) @ np.linalg.solve(S_hac_simple(z, nlags=horizon - 1), z.sum(0))
    found = at_horizon(horizon, scale * Y, scale * PUBLISHED, scale * OTHER)["scores"][1]["giacomini_white"]
    assert found["square"] == pytest.approx({"statistic": statistic, "p_value": stats.chi2.sf(statistic, 2)})


def test_interval_and_residual_checks_match_scipy_and_statsmodels():
    found, e = at_horizon(1, Y, PUBLISHED, OTHER), Y - PUBLISHED
    pit = stats.norm.cdf(e / np.where(e > 0, 2.5, 1.5) * stats.norm.ppf(0.95))
    counts = np.histogram(pit, 10, (0, 1))[0]
    misses = np.maximum(e - 2.5, 0) + np.maximum(-1.5 - e, 0)
    assert found["pit_histogram"] == counts.tolist()
    assert list(found["pit_uniformity"].values()) == pytest.approx(list(stats.chisquare(counts)))
    assert list(found["ljung_box"].values()) == pytest.approx(acorr_ljungbox(e, [10]).iloc[0].tolist())
    assert found["durbin_watson"] == pytest.approx(durbin_watson(e))
    assert found["coverage"] == pytest.approx(np.mean(misses == 0))
    assert found["interval_score"] == pytest.approx(4 + 20 * misses.mean())


def test_a_large_series_counts_no_more_than_a_small_one_and_a_constant_one_is_skipped():
    flat = np.ones(300)
    series = {"small": (Y, Y + 1, Y + 4), "large": (1e6 * Y, 1e6 * (Y + 1), 1e6 * (Y - 0.25))}
    model = score(series | {"flat": (flat, flat, flat)})["overall"]["horizons"][0]["scores"][1]
    assert (model["relative_mae"], model["relative_rmse"]) == pytest.approx((1, 1))
    assert (model["series"], model["mase_skipped"], model["relative_skipped"]) == (3, 1, 1)


def through_engine(values, ts, size, names=None, **profile):
    engine, scores = make_engine(horizon=3, **profile), Scores(3, medians=True)
    for first in range(0, len(values), size):
        part = slice(first, first + size)
        batch = make_batch(values[part], ts=ts[part], series=names[part] if names else "s")
        scores.add(batch, engine.process(batch, trace=True))
    return summarise(scores)


def test_batch_size_changes_no_digit_even_as_the_bank_gains_a_season():
    values, ts = seasonal_series(100, 24), 3600 * np.arange(100)
    reports = [through_engine(values, ts, size, shadow=[{"kind": "mean"}]) for size in (1, 7, 100)]
    assert len(set(map(orjson.dumps, reports))) == 1


def test_batch_size_changes_no_digit_where_series_reach_the_same_banks_by_different_ways():
    # The second starts with steps of two hours, so it comes to the first one's bank from a newer one.
    hours = np.concatenate([np.arange(100), 2 * np.arange(30), 60 + np.arange(170)])
    values, names = seasonal_series(300, 24), ["a"] * 100 + ["b"] * 200
    reports = [through_engine(values, 3600 * hours, size, names) for size in (1, 37, 300)]
    assert len(set(map(orjson.dumps, reports))) == 1


def test_the_naive_model_has_a_mase_of_one_at_every_horizon_across_gaps_and_refused_rows():
    ts = 60 * np.array([*range(20), 19, 21, 22, 25, *range(40, 60)])
    report = through_engine(seasonal_series(len(ts), 5), ts, 16, models=[{"kind": "naive"}], step="1m")
    assert report["overall"]["observations"] == len(ts) - 1
    assert [h["scores"][1]["mase"] for h in report["series"][0]["horizons"]] == pytest.approx([1, 1, 1])


def test_medians_beyond_the_capacity_come_from_a_sample_that_no_season_biases():
    steps = np.arange(40_000.0)
    values, medians = steps % 16 + np.random.default_rng(0).random(len(steps)), Medians(2000)
    for part in np.split(np.arange(len(steps)), 40):
        medians.add(values[part, None], np.zeros((len(part), 1)), steps[part])
    assert medians.share == 1 / 32
    assert medians.by(np.array([0]), 1)[0] == pytest.approx(np.median(values), rel=0.03)


def test_a_counter_is_scored_on_its_increases():
    def report(values, **keys):
        scores, batch = Scores(1, medians=False), make_batch(values)
        scores.add(*observed(batch, make_engine(**keys).process(batch, trace=True)))
        return summarise(scores)["overall"]["horizons"][0]["published"]

    increases = np.random.default_rng(0).poisson(60, 50)
    assert report(np.r_[1e6, 1e6 + increases.cumsum()], counter=True)["mae"] == report(increases)["mae"]
