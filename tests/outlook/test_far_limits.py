"""Limits that are days or weeks away. The true crossings follow from the formulas that make the series."""

import numpy as np
import pytest

from aftercast.outlook.crossing import crossing_of
from aftercast.settings import Settings
from tests.driving import make_batch, make_engine

DAY = 86_400
#: A Monday's midnight.
START = 1_793_577_600
MONTH = {"above": 90, "within": "30d"}


def days(count, step=60):
    return np.arange(0, count * DAY, step) / DAY


def noise(size, t, seed=0):
    return np.random.default_rng(seed).normal(0, size, len(t))


def day_of(milliseconds):
    return (milliseconds / 1000 - START) / DAY


def watch(t, values, limit=MONTH, **profile):
    engine = make_engine(limit=limit, alerts="limit", **profile)
    return engine, engine.process(make_batch(values, ts=START + DAY * t)).alerts


def check_once(t, values, limit=MONTH, regressors=None, **profile):
    """The check after the last value, without the cost of those before."""
    profile |= {"regressors": list(regressors or ())}
    learner, engine = make_engine(**profile), make_engine(limit=limit, **profile)
    learner.process(make_batch(values, ts=START + DAY * t, regressors=regressors))
    engine.restore("s", learner.snapshot("s"))
    return crossing_of(engine.copy_of("s"))


def test_a_disk_that_goes_from_86_to_95_in_three_days_is_announced_before_it_passes_90():
    t = days(3)
    engine, (alert,) = watch(t, 86 + 3 * t + noise(0.05, t))
    assert (alert.state, alert.value < 89, engine.take_unmet()) == ("start", True, [])
    assert day_of(alert.crossing_ts) == pytest.approx(4 / 3, abs=0.2)


def test_a_week_of_leaking_gives_a_crossing_in_five_days():
    t = days(28, 300)
    memory = 2000 + 50 * np.sin(2 * np.pi * t) + 100 * np.maximum(t - 21, 0) + noise(10, t)
    found = check_once(t, memory, {"above": 3200, "within": "7d"})
    assert found.probability >= 0.5
    assert day_of(found.ts) - 28 == pytest.approx(5, abs=1)


def test_a_crossing_past_the_outlook_is_announced_once_with_its_time_and_step():
    t = days(3)
    engine, (alert,) = watch(t, 70 + t + noise(0.05, t))
    assert alert.lower < 90 <= alert.upper
    assert alert.expected == pytest.approx(90, abs=1)
    view = engine.describe("s").limit
    assert day_of(view.crossing_ts) == pytest.approx(20, abs=1)
    checked = day_of(view.crossing_ts) - view.crossing_step * 60 / DAY
    assert 3 - 7 / 24 <= checked <= 3


def test_batches_and_restores_change_no_far_alert():
    t = days(1.5)
    values, engine, alerts = 70 + t + noise(0.05, t), make_engine(limit=MONTH, alerts="limit"), []
    for rows in np.array_split(np.arange(len(t)), 7):
        alerts += engine.process(make_batch(values[rows], ts=START + DAY * t[rows])).alerts
        stored, engine = engine.snapshot("s"), make_engine(limit=MONTH, alerts="limit")
        engine.restore("s", stored)
    assert alerts == watch(t, values)[1] != []


@pytest.mark.parametrize(("within", "warned"), [("8d", False), ("30d", False), ("60d", True), ("5y", True)])
def test_it_looks_as_far_as_asked_and_no_further(within, warned):
    t = days(5)
    found = check_once(t, 65 + t / 2 + noise(0.05, t), {"above": 90, "within": within})
    assert (found.probability >= 0.5) == warned
    assert not warned or day_of(found.ts) == pytest.approx(50, abs=4)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("shape", ["cycle", "noise", "job"])
def test_the_peaks_reach_a_limit_and_not_the_means(shape, sign):
    """The peaks come after about 30 days. The hours' means would take over 40."""
    t = days(10)
    above_trend = {
        "cycle": 10 * np.sin(2 * np.pi * t) + noise(0.1, t),
        "noise": noise(4, t),
        "job": 10 * (np.arange(len(t)) % 1440 < 10) + noise(0.1, t),
    }[shape]
    limit = {"above": 150, "within": "30d"} if sign > 0 else {"below": 50, "within": "30d"}
    found = check_once(t, 100 + sign * (19 + 0.7 * t + above_trend), limit)
    assert found.probability >= 0.5
    assert day_of(found.ts) == pytest.approx(30, abs=4)


def test_quiet_weekends_do_not_hide_a_trend():
    """The first peak to reach the limit is at noon on day 31, a Thursday."""
    t = days(16)
    load = np.sin(np.pi * t) ** 2 * np.where(t % 7 < 5, 15, 5)
    found = check_once(t, 44 + t + load + noise(0.1, t))
    assert found.probability >= 0.5
    assert day_of(found.ts) == pytest.approx(31.5, abs=1.5)


def test_hourly_values_are_looked_ahead_of_by_their_days():
    t = days(60, 3600)
    found = check_once(t, 65 + t / 20 + noise(0.05, t), {"above": 90, "within": "2y"})
    assert day_of(found.ts) == pytest.approx(500, abs=30)


def test_what_a_regressor_adds_each_day_counts_towards_the_peaks():
    t = days(10)
    busy = np.random.default_rng(1).random(len(t)) < 0.1
    found = check_once(t, 50 + t + 10 * busy + noise(0.1, t), regressors={"busy": busy})
    assert day_of(found.ts) == pytest.approx(30, abs=3)


def test_closing_times_count_in_the_time_of_a_crossing_but_not_in_its_step():
    """It fills from 09:00 to 17:00 on weekdays, by 1 a day. The 30th such day ends the sixth week."""
    t = days(21)
    t = t[(t % 7 < 5) & (np.arange(len(t)) % 1440 // 60 >= 9) & (np.arange(len(t)) % 1440 // 60 < 17)]
    values = 60.5 + np.arange(len(t)) / 480 + noise(0.05, t)
    found = check_once(t, values)
    assert day_of(found.ts) == pytest.approx(39.5, abs=1)
    assert found.step == pytest.approx(14.5 * 480, abs=400)
    assert check_once(t, values, {"above": 90, "within": "14d"}).probability < 0.5


@pytest.mark.parametrize("shape", ["constant", "cycle", "shift", "saw"])
def test_a_healthy_series_is_not_warned_of(shape):
    t = days(10)
    values = {
        "constant": 0 * t,
        "cycle": 15 * np.sin(2 * np.pi * t) + noise(1, t),
        "shift": 20 * (t > 8) + noise(0.3, t),
        "saw": 25 * (t % 1) + noise(0.3, t),
    }[shape]
    assert check_once(t, 50 + values).probability < 0.5


def test_the_first_hours_of_a_daily_saw_tooth_are_not_carried_on_for_days():
    t = days(0.5)
    assert check_once(t, 40 + 25 * t + noise(0.1, t)).probability < 0.5


def test_a_disk_that_fills_within_a_day_is_announced_however_far_the_limit_is_looked_for():
    t = days(4, 900)[:-1]
    _, (alert,) = watch(t, 80 + 10 * np.maximum(t - 3, 0) + noise(0.05, t), {"above": 90, "within": "90d"})
    assert 3 < day_of(alert.ts) < 3.9


@pytest.mark.parametrize(
    ("profile", "cause"),
    [
        ({"step": "1s"}, "remembers less than a day"),
        ({"step": "1m", "models": [{"kind": "drift"}]}, "10,080 steps ahead, which is 1w"),
    ],
)
def test_what_a_far_limit_must_do_without_is_said(profile, cause):
    (unmet,) = Settings(profile=[{"limit": MONTH, **profile}]).unmet()
    assert (unmet.key, cause in unmet.cause) == ("limit.within", True)


def test_a_profile_with_a_step_may_look_further_than_an_outlook():
    assert Settings(profile=[{"limit": MONTH, "step": "1m"}]).unmet() == []
