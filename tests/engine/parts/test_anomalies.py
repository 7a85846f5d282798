"""What is flagged, on simulated series whose faults are known and on labelled ones."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.anomalies import nab
from benchmarks.anomalies.flags import flagged_rows
from benchmarks.anomalies.simulated import DAY, HEALTHY, START, Simulated, healthy, with_fault
from tests.driving import make_batch, make_engine, outputs
from tests.shared import shared_file

#: A Wednesday, 10:35, in steps of five minutes.
ROW = 9 * 288 + 127


def starts(series, **profile):
    results = make_engine(alerts="anomaly", **profile).process(make_batch(series.values, ts=series.ts))
    return [alert for alert in results.alerts if alert.state == "start"]


@pytest.mark.parametrize("kind", HEALTHY)
def test_a_healthy_series_has_under_one_flag_in_two_weeks(kind):
    seeds = range(2000, 2006)
    assert np.mean([len(flagged_rows(*healthy(kind, 300, 28, seed))) for seed in seeds]) < 2


def test_young_series_are_quiet():
    """Nothing tells the first run of a job at an odd time from a fault."""
    kinds = HEALTHY.keys() - {"drifting job"}
    flags = [flagged_rows(*healthy(kind, 60, 0.25, seed)) for kind in kinds for seed in range(5)]
    assert sum(map(len, flags)) <= 3


@pytest.mark.parametrize("kind", ["flat", "daily", "weekends", "nightly job"])
@pytest.mark.parametrize("fault", ["outage", "spike", "halving"])
@pytest.mark.parametrize("step", [60, 300])
def test_a_sudden_fault_raises_one_flag_within_three_steps(kind, fault, step):
    row = ROW * 300 // step
    series = with_fault(healthy(kind, step, 9.7, seed=2000), fault, row)
    (flag,) = (at for at in flagged_rows(*series) if at >= row)
    assert flag < row + 3


@pytest.mark.parametrize(
    ("fault", "cause", "hours"),
    [("slow departure", "above_pattern", 6), ("more noise", "noisy|rise|drop", 6), ("stuck", "stuck", 1)],
)
def test_a_gradual_fault_is_flagged_and_named(fault, cause, hours):
    series = (with_fault(healthy("daily", 300, 11, seed), fault, ROW) for seed in range(2000, 2005))
    firsts = [next(a for a in starts(one) if a.n > ROW) for one in series]
    assert sum(first.cause in cause.split("|") and first.n - ROW <= 12 * hours for first in firsts) >= 4


def test_noise_that_dies_away_is_flagged():
    values = np.random.default_rng(0).normal(100, 3, 3000)
    values[2500:] = 100 + (values[2500:] - 100) / 50
    assert [a.cause for a in starts(Simulated(START + 60.0 * np.arange(3000), values), season=1)] == ["quiet"]


def test_a_missing_nightly_job_is_flagged_within_45_minutes():
    series, night = healthy("nightly job", 300, 10, 2000), 9 * 288 + 24
    series.values[night : night + 6] = series.values[night - 6 : night]
    assert [(a.cause, a.n - 1 - night <= 9) for a in starts(series)] == [("below_pattern", True)]


def test_a_second_outage_is_flagged_like_the_first_and_a_lasting_shift_becomes_normal():
    series = healthy("daily", 300, 25, 2000)
    rows = [ROW, ROW + 700, ROW + 2000]
    for fault, row in zip(("outage", "outage", "halving"), rows, strict=True):
        series = with_fault(series, fault, row)
    engine = make_engine()
    out = outputs(engine, series.values, ts=series.ts)
    assert np.flatnonzero(out.anomaly).tolist() == rows
    assert not engine.describe("s").episode.open


@pytest.mark.parametrize(
    ("usual", "odd"), [(1.0, 0.0), (0.0, 40.0), (-5.0, 3.0)], ids=["an up flag", "no errors", "negative"]
)
def test_a_constant_without_times_is_flagged_each_time_that_it_leaves(usual, odd):
    values = np.full(3000, usual)
    values[100:105], values[2000:2005] = odd, odd if usual == 1 else 9 * odd
    assert np.flatnonzero(outputs(make_engine(), values).anomaly).tolist() == [100, 2000]


@pytest.mark.parametrize(
    "shape", [lambda t: 3.0 * t, lambda t: np.sin(t / 288 * 2 * np.pi), lambda t: t // 500]
)
def test_exact_ramps_waves_and_stairs_raise_a_flag_at_most_once(shape):
    steps = np.arange(8000.0)
    assert len(flagged_rows(START + 300 * steps, shape(steps))) <= 1


def test_a_named_holiday_that_looks_like_no_other_day_is_not_flagged():
    series, christmas = healthy("daily", 3600, 42, 2000), slice(39 * 24, 40 * 24)
    series.values[christmas] *= 0.6
    assert flagged_rows(*series) == [christmas.start]
    assert flagged_rows(*series, holidays="US") == []


def test_the_score_is_unknown_at_first_then_low_and_above_a_half_at_a_flag():
    series = with_fault(healthy("daily", 300, 10, 2000), "spike", ROW)
    out = outputs(make_engine(), series.values, ts=series.ts)
    assert out.anomaly_score.isna().tolist() == [True] * 50 + [False] * (len(out) - 50)
    assert out.anomaly_score[50:].between(0, 1).all()
    assert out.anomaly_score.median() < 0.1
    assert out.anomaly_score[ROW] > 0.99
    assert out.anomaly.tolist() == [row == ROW for row in range(len(out))]


def test_a_higher_sensitivity_flags_more_and_zero_turns_the_detector_off():
    series = healthy("heavy tails", 300, 14, 2001)
    runs = {s: outputs(make_engine(sensitivity=s), series.values, ts=series.ts) for s in (0, 0.1, 0.7, 0.9)}
    counts = [run.anomaly.sum() for run in runs.values()]
    assert counts[0] == counts[1] < counts[2] < counts[3]
    assert runs[0].anomaly_score.isna().all()
    assert runs[0].forecast.equals(runs[0.9].forecast)
    assert (runs[0.7].anomaly_score[runs[0.7].anomaly == 1] >= 0.3).all()


@pytest.mark.parametrize(("direction", "flagged"), [("both", [0, 700]), ("down", [0]), ("up", [700])])
def test_a_direction_ignores_the_other_kind_and_the_return_from_it(direction, flagged):
    series = with_fault(with_fault(healthy("daily", 300, 13, 2000), "outage", ROW), "spike", ROW + 700)
    assert [row - ROW for row in flagged_rows(*series, direction=direction)] == flagged


def test_the_unit_of_the_values_changes_no_flag():
    series = with_fault(healthy("weekends", 300, 11, 2000), "slow departure", ROW)
    found = [flagged_rows(series.ts, scale * series.values) for scale in (2.0**-100, 1, 2.0**100)]
    assert found[0] == found[1] == found[2] != []


@settings(max_examples=10)
@given(st.lists(st.integers(1, 1199), max_size=6, unique=True), st.integers(0, 100))
def test_batches_and_restores_change_no_score_and_no_alert(cuts, seed):
    series = with_fault(healthy("weekends", 900, 12.5, seed), "outage", 900)
    whole = make_engine(alerts="anomaly").process(make_batch(series.values, ts=series.ts))
    engine, numbers, alerts = make_engine(alerts="anomaly"), [], []
    for rows in np.split(np.arange(1200), sorted({*cuts, 902})):
        results = engine.process(make_batch(series.values[rows], ts=series.ts[rows]))
        numbers, alerts = [*numbers, results.numbers], alerts + results.alerts
        stored, engine = engine.snapshot("s"), make_engine(alerts="anomaly")
        engine.restore("s", stored)
    np.testing.assert_array_equal(np.concatenate(numbers), whole.numbers)
    assert alerts == whole.alerts != []


def test_the_scorer_gives_the_benchmarks_own_anchors():
    """Lavin & Ahmad (2015): no flag scores 0, and a flag at the start of each window 100."""
    stream = nab.Stream("s", np.arange(5000.0), np.zeros(5000), [(1000, 1099), (3000, 3099)])
    scores = [nab.score([nab.tally(flags, stream)], 2) for flags in ([], [1000, 1001, 3000], [10, 900, 2000])]
    assert scores == pytest.approx([0, 100, -5.5])


def test_the_labelled_streams_score_at_least_70():
    streams = list(nab.streams(shared_file("anomalies/nab.csv.gz").parent))
    tallies = [nab.tally(flagged_rows(s.ts, s.values), s) for s in streams]
    assert nab.score(tallies, sum(len(s.windows) for s in streams)) >= 70


@pytest.mark.parametrize("day", range(7))
def test_a_fall_on_a_series_first_day_is_flagged_on_any_day_of_the_week(day):
    values = np.random.default_rng(day).normal(500, 5, 230) - 400 * (np.arange(230) >= 200)
    assert flagged_rows(START + day * DAY + 60 * np.arange(230), values) == [200]


def test_the_first_weekend_follows_the_profiles_clock():
    """Saturday begins in Auckland while it is still Friday in UTC."""
    series = healthy("weekend steps", 300, 9, 2000)
    offset = pd.Timestamp(START, unit="s", tz="Pacific/Auckland").utcoffset().total_seconds()
    assert flagged_rows(series.ts - offset, series.values, timezone="Pacific/Auckland") == []
    assert flagged_rows(series.ts - offset, series.values)[0] == 5 * DAY // 300
