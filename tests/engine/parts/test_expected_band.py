"""Episodes as an operator meets them, on series whose faults and true levels are known by construction."""

import numpy as np
import pytest

from aftercast.cli.episodes import anomaly_text
from benchmarks.anomalies.flags import ends_and_second_flag, episodes, flagged_rows
from benchmarks.anomalies.simulated import FAULTS, START, Simulated, healthy, with_fault, with_two_faults
from tests.driving import make_batch, make_engine, outputs

DAY = 288
#: Midnight before the 15th day, and an hour, in steps of five minutes.
TODAY, HOUR = 14 * DAY, 12
HIGH_CAUSES, LOW_CAUSES = ("rise", "high", "above_pattern"), ("drop", "low", "below_pattern")


def level_at(rows):
    """From 500 at 02:00 to 1,500 at 14:00."""
    return 1000 - 500 * np.cos(2 * np.pi * (rows - 2 * HOUR) / DAY)


def traffic(*outages, left=0.3, days=17):
    """Each outage is its first row and its length, and leaves a share of the traffic."""
    rows = np.arange(days * DAY)
    values = level_at(rows) * np.random.default_rng(0).normal(1, 0.02, len(rows))
    for first, length in outages:
        values[first : first + length] *= left
    return Simulated(START + 300.0 * rows, values)


def timed(values, step=60):
    return Simulated(START + step * np.arange(float(len(values))), np.array(values, float))


def views(engine, series, rows):
    """The series as it stands after each of these rows."""
    done = 0
    for row in rows:
        engine.process(make_batch(series.values[done : row + 1], ts=series.ts[done : row + 1]))
        done = row + 1
        yield engine.describe("s")


@pytest.mark.parametrize("wait", [3 * HOUR, DAY], ids=["three hours later", "on the next day"])
@pytest.mark.parametrize("left", [0, 0.3])
def test_each_of_two_outages_is_one_episode_that_ends_within_six_normal_values(wait, left):
    firsts = [TODAY + 5 * HOUR, TODAY + 5 * HOUR + wait]
    found = episodes(*traffic(*((first, HOUR) for first in firsts), left=left))
    assert [start for start, _ in found] == firsts
    assert all(HOUR <= end - start < HOUR + 6 for start, end in found)


def test_what_comes_at_the_same_time_is_routine_from_its_third_day():
    firsts = [TODAY + 5 * HOUR + day * DAY for day in range(5)]
    assert flagged_rows(*traffic(*((first, HOUR) for first in firsts), days=20)) == firsts[:2]


def test_outages_at_other_times_never_become_routine():
    firsts = [TODAY + day * (2 * DAY + 37) for day in range(12)]
    assert flagged_rows(*traffic(*((first, HOUR) for first in firsts), days=42)) == firsts


@pytest.mark.parametrize("step", [60, 300, 3600])
def test_drawn_faults_end_in_time_and_hide_no_second(step):
    kinds = ["daily", "weekends", "nightly job"] * (1 if step == 60 else 7)
    draws = [with_two_faults(healthy(kind, step, 15, 2000 + n), n) for n, kind in enumerate(kinds)]
    ended, flagged = np.mean([ends_and_second_flag(*draw) for draw in draws], axis=0)
    assert (ended >= 0.9, flagged >= 0.95) == (True, True)


def test_the_band_does_not_follow_a_long_outage():
    first = TODAY + 12 * HOUR
    rows = range(first, first + 3 * HOUR)
    for row, view in zip(rows, views(make_engine(), traffic((first, 3 * HOUR)), rows), strict=True):
        assert view.episode.open
        assert view.expected == pytest.approx(level_at(row), rel=0.05)
        assert view.value < 0.75 * view.expected < view.expected_lower
        assert view.expected < view.expected_upper < 1.25 * view.expected


def test_an_outage_of_days_is_one_episode_and_a_relapse_another():
    first, relapse = TODAY + 9 * HOUR, TODAY + 2 * DAY + 14 * HOUR
    found = episodes(*traffic((first, 2 * DAY), (relapse, HOUR), left=0))
    assert found == [(first, first + 2 * DAY + 3), (relapse, relapse + HOUR + 3)]


@pytest.mark.parametrize(("level", "direction"), [(1.5, "both"), (0.6, "both"), (1.5, "down")])
def test_an_open_episode_does_not_hide_an_outage(level, direction):
    series = traffic((outage := TODAY + 19 * HOUR, 2 * HOUR), left=0)
    series.values[TODAY + 9 * HOUR :] *= level
    ends = dict(episodes(*series, direction=direction))
    assert outage in ends
    assert level < 1 or ends[outage] < outage + 2 * HOUR + 6


def test_a_change_in_the_other_direction_becomes_normal_and_leaves_an_outage_no_precedent():
    firsts = [TODAY + 5 * HOUR, TODAY + 3 * DAY + 5 * HOUR]
    series = traffic(*((first, HOUR) for first in firsts), days=18)
    series.values[TODAY + 9 * HOUR :] *= 1.5
    assert flagged_rows(*series, direction="down") == firsts
    (view,) = views(make_engine(direction="down"), series, [TODAY + DAY + 10 * HOUR])
    assert view.expected == pytest.approx(1.5 * level_at(10 * HOUR), rel=0.05)


def test_the_end_of_a_change_that_had_become_normal_is_not_flagged():
    first = TODAY + 9 * HOUR
    assert episodes(*traffic((first, 2 * DAY), left=0.5, days=20)) == [(first, first + DAY)]


def test_a_constant_that_changes_for_good_is_flagged_once():
    assert flagged_rows(*timed(np.repeat([0, 5e7], 3000), 300)) == [3000]


def test_an_outage_in_opening_hours_ends_with_them_or_sooner():
    series, first = traffic((TODAY + 13 * HOUR, 2 * HOUR), left=0), TODAY + 13 * HOUR
    hour, day = np.arange(len(series.ts)) % DAY / HOUR, np.arange(len(series.ts)) // DAY
    series.values[(hour < 9) | (hour >= 17) | (day % 7 >= 5)] = 0
    assert [found for found in episodes(*series) if found[0] > 7 * DAY] == [(first, first + 2 * HOUR + 3)]


def test_the_band_is_unknown_at_first_and_then_holds_a_healthy_series():
    young, *later = views(
        make_engine(), healthy("drifting job", 300, 10, 2000), [40, *range(8 * DAY, 9 * DAY)]
    )
    assert np.isnan([young.expected, young.expected_lower, young.expected_upper]).all()
    assert all(view.expected_lower <= view.value <= view.expected_upper for view in later)
    (off,) = views(make_engine(sensitivity=0), traffic(), [DAY])
    assert np.isnan(off.expected)


def test_the_first_missed_run_of_a_frequent_job_is_flagged():
    rows, stop = np.arange(6000), 140 * 35
    running = (rows % 35 < 3) & ~((stop <= rows) & (rows < stop + 350))
    series = timed(10 + 50 * running + np.random.default_rng(0).normal(0, 0.5, len(rows)))
    alerts = make_engine(alerts="anomaly").process(make_batch(series.values, ts=series.ts)).alerts
    first, *others = (alert for alert in alerts if alert.state == "start" and alert.n > 200)
    assert (first.cause, 0 <= first.n - 1 - stop < 3) == ("below_pattern", True)
    assert (first.value, first.expected) == pytest.approx((10, 60), abs=2)
    assert len(others) <= 1


@pytest.mark.parametrize("seed", range(2000, 2004))
def test_a_drifting_job_is_routine_after_its_first_nights_and_is_missed_when_it_stops(seed):
    series, night = healthy("drifting job", 300, 28, seed), slice(24 * DAY, 24 * DAY + 5 * HOUR)
    assert [row for row in flagged_rows(*series) if row > 3 * DAY] == []
    (running,) = np.nonzero(series.values[night] > 250)
    series.values[night][running] -= 300
    (flag,) = (row for row in flagged_rows(*series) if row > 3 * DAY)
    assert 0 <= flag - night.start - running[0] <= 1.5 * HOUR


@pytest.mark.parametrize(("usual", "odd"), [(21.3, 21.4), (0.7, 0.8), (12, 11), (21, 21.5), (-3.25, -3.26)])
def test_a_change_in_the_last_digit_is_nothing(usual, odd):
    values = np.full(5000, float(usual))
    for first, length in ((2000, 3), (2650, 35), (4400, 17)):
        values[first : first + length] = odd
    assert flagged_rows(*timed(values)) == []


def test_one_spike_among_zeros_is_one_flag():
    values = np.zeros(5000)
    values[4000] = 10
    assert np.flatnonzero(outputs(make_engine(), values).anomaly).tolist() == [4000]


@pytest.mark.parametrize(("least", "flagged"), [(0, [0, DAY // 2]), (700, [DAY // 2]), (1200, [])])
def test_min_deviation_is_the_least_departure_that_is_flagged(least, flagged):
    """The outages take about 350 and 1,050."""
    first = TODAY + 2 * HOUR
    series = traffic((first, HOUR), (first + DAY // 2, HOUR))
    assert [row - first for row in flagged_rows(*series, min_deviation=least)] == flagged
    (view,) = views(make_engine(min_deviation=least), series, [TODAY])
    assert view.expected_upper - view.expected >= least


@pytest.mark.parametrize("fault", ["slow departure", "more noise", "stuck"])
def test_min_deviation_silences_gradual_faults_too(fault):
    series = with_fault(healthy("daily", 300, 11, 2000), fault, 9 * DAY + 127)
    assert flagged_rows(*series, min_deviation=100) == [] != flagged_rows(*series)


@pytest.mark.parametrize(
    "kind", ["heavy tails", "latencies", "wandering", "counts", "drifting job", "weekends"]
)
def test_a_flagged_value_lies_outside_the_quoted_band_on_the_side_that_is_named(kind):
    series = healthy(kind, 300, 24, 2000)
    for day, fault in enumerate(sorted(FAULTS, key=lambda name: name == "halving")):
        series = with_fault(series, fault, (4 + 3 * day) * DAY + 50 * day)
    engine = make_engine(alerts="anomaly", sensitivity=0.8, ceiling=160)
    alerts = engine.process(make_batch(series.values, ts=series.ts)).alerts
    high, low = ([alert for alert in alerts if alert.cause in causes] for causes in (HIGH_CAUSES, LOW_CAUSES))
    assert high
    assert low or kind == "latencies"
    assert all(alert.lower <= alert.expected <= alert.upper < alert.value for alert in high)
    assert all(alert.value < alert.lower <= alert.expected <= alert.upper for alert in low)


def test_a_message_has_digits_enough_to_show_the_difference():
    assert (
        anomaly_text("low", 1.00002, 1.00004) == "below its usual range: 1.00002, where 1.00004 was expected"
    )


def test_a_detector_that_is_turned_on_learns_from_the_record():
    series, first = traffic((TODAY + 1, HOUR)), TODAY + 1
    (_,), engine = views(off := make_engine(sensitivity=0), series, [TODAY - 1]), make_engine()
    engine.restore("s", off.snapshot("s"))
    out = outputs(engine, series.values[TODAY:], ts=series.ts[TODAY:])
    assert (np.flatnonzero(out.anomaly) + TODAY).tolist() == [first]
