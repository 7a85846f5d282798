"""Plans, by the contract in docs/regressors.md. A bank of one outside source shows what is planned."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from aftercast.entries.results import NUMBERS, observed
from tests.driving import feed, make_batch, make_engine, make_plans, path_of, seconds_of

HOUR, FORECAST = 3600, NUMBERS.index("forecast")
SOURCES = {"models": [{"kind": "external", "name": ["a", "b"]}], "rule": {"kind": "mean"}}


def started(hours=range(10), **keys):
    engine = make_engine(**SOURCES, **keys)
    engine.process(make_batch(np.zeros(len(hours)), ts=HOUR * np.array(hours)))
    return engine


def plan(engine, hours, **sources):
    """The forecasts that the plans yield, and the reasons for those that are refused."""
    batch = make_plans(HOUR * np.array(hours), outside=sources)
    results = engine.process(batch)
    learned = observed(batch, results)[1]
    forecasts = np.delete(learned.numbers[:, FORECAST], list(learned.refused)).tolist()
    return forecasts + [why.reason for why in results.refused.values()]


def forecasts_after(engine, hours):
    return feed(engine, np.zeros(len(hours)), ts=HOUR * np.array(hours)).forecast.tolist()


def test_only_a_plan_for_the_next_step_has_output_and_none_moves_the_clock():
    engine = started()
    assert plan(engine, [12, 5000, 10, 11], a=[12, 1, 10, 11]) == [10]
    assert forecasts_after(engine, [10, 11, 12]) == [11, 12, 0]


def test_a_later_plan_replaces_the_fields_that_it_names_in_the_nearest_step():
    engine = started()
    plan(engine, [11.4, 10.6, 12], a=[1, 2, 9], b=[4, np.nan, np.nan])
    assert forecasts_after(engine, [10, 11]) == [3, 9]


def test_the_latest_of_a_plan_and_an_offer_counts():
    engine = started()
    plan(engine, [10], a=[1])
    assert feed(engine, [np.nan], outside={"a": [2]}).forecast.tolist() == [2]
    assert plan(engine, [10], a=[3]) == [3]


def test_a_plan_is_refused_for_a_step_that_has_passed_or_is_too_far():
    engine = started()
    assert plan(engine, [8, 9.3, 9 + 10_080, 9 + 10_081], a=[1] * 4) == ["late", "late", "future"]
    assert plan(engine, [20], c=[1]) == ["no_value"]
    untimed = make_engine(**SOURCES)
    untimed.process(make_batch([1, 2]))
    assert plan(untimed, [20], a=[1]) == ["bad_ts"]


def test_a_whole_plan_fits_in_any_order_and_its_room_is_used_again():
    engine, hours = started(), np.random.default_rng(0).permutation(np.arange(11, 10_090))
    assert plan(engine, hours, a=hours) == []
    size = len(engine.snapshot("s"))
    for hour in range(10, 30):
        assert forecasts_after(engine, [hour]) == [hour + 1]
        assert plan(engine, [hour + 10_080], a=[1]) == []
    assert len(engine.snapshot("s")) == size


def test_before_the_step_is_known_a_plan_is_limited_by_its_rows():
    engine = make_engine(**SOURCES)
    assert plan(engine, range(10_085), a=range(10_085)) == ["too_large"]
    assert forecasts_after(engine, range(4))[1:] == [2, 3, 4]


def test_a_plan_neither_confirms_nor_withdraws_a_held_entry():
    for later, expected in (([101], [102]), ([10, 11, 12], [13])):
        engine = started([*range(10), 100])
        assert plan(engine, [100, 101, 102, 13], a=[1, 101, 102, 13]) == [101, "late"]
        assert forecasts_after(engine, later)[-1:] == expected


@pytest.mark.parametrize("step", ["D", "MS", "ME", "4h"])
def test_plans_keep_to_their_steps_across_months_and_changes_of_clock(step):
    local = pd.date_range("2024-01-01", periods=700 if step == "4h" else 120, freq=step)
    times, engine = (
        seconds_of(local.tz_localize("Europe/Berlin")),
        make_engine(**SOURCES, timezone="Europe/Berlin"),
    )
    engine.process(make_batch(np.zeros(10), ts=times[:10]))
    engine.process(make_plans(times[10:], outside={"a": range(10, len(times))}))
    assert_array_equal(
        feed(engine, np.zeros(len(times) - 11), ts=times[10:-1]).forecast, range(11, len(times))
    )


@pytest.mark.parametrize(
    ("values", "plans"),
    [("D", "D"), ("W-SUN", "W-MON"), ("ME", "MS"), ("QE", "QS"), ("YE", "YS")],
)
@pytest.mark.parametrize("hour", [0, 12, 18])
def test_a_plan_is_for_its_own_day_week_or_month_whatever_the_values_bear(values, plans, hour):
    times, starts = (
        seconds_of(pd.date_range("2001-01-01", periods=30, freq=step)) for step in (values, plans)
    )
    engine = make_engine(**SOURCES, horizon=3)
    engine.process(make_batch(np.zeros(10), ts=times[:10] + hour * HOUR))
    engine.process(make_plans(starts[10:], outside={"a": range(10, 30)}))
    for step in range(10, 26):
        assert path_of(feed(engine, [0], ts=[times[step] + hour * HOUR])) == [step + 1, step + 2, step + 3]


def test_of_plans_that_are_finer_than_the_step_the_last_in_each_counts():
    engine = started()
    plan(engine, hours := np.arange(10.5, 15, 0.25), a=hours)
    assert forecasts_after(engine, [10, 11, 12]) == [11.25, 12.25, 13.25]
