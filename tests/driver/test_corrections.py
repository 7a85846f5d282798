"""`ignore` and `correct`. Expected values are those of a series that never had the wrong values."""

import pickle
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from aftercast import Forecaster
from aftercast.driver.backfill import Backfiller
from aftercast.driver.corrections import apply_edits, edit_for, edits_for
from aftercast.engine.settings import EngineSettings
from aftercast.engine.state.record import StepStatus
from aftercast.entries.batch import select
from aftercast.entries.corrections import Correction, Span
from aftercast.outlook.compute import compute_outlook
from aftercast.outlook.request import Request
from tests.driving import make_batch, make_engine, make_plans, outputs

MONDAY, HOUR, DAY, NOISE = 1_704_067_200, 3600, 86_400, 2.0
FORECAST = ["forecast", "lower", "upper"]


def draw(length, step=HOUR, seed=0):
    """Values with a day's or a week's pattern, and their times."""
    rng, ticks = np.random.default_rng(seed), np.arange(length)
    pattern = 30 * np.sin(2 * np.pi * ticks / (DAY // step if step < DAY else 7))
    return 100 + pattern + rng.normal(0, NOISE, length), MONDAY + step * ticks


def ignore(engine, start, end, match="s"):
    span = Span.parse(match, b"%d" % start, b"%d" % end)
    engine.ignored = engine.ignored.adding(span, 0)
    return apply_edits(engine, edits_for(engine, span, engine.ignored))


def correct(engine, value, ts):
    edit, old = edit_for(engine, Correction.parse("s", b"%r" % float(value), b"%d" % ts))
    return apply_edits(engine, [("s", edit)]), old


def given(values, ts, **profile):
    outputs(engine := make_engine(**profile), values, ts=ts)
    return engine


def frame(values, ts, series="s"):
    return pd.DataFrame({"series": series, "ts": pd.to_datetime(ts, unit="s"), "value": values})


@pytest.mark.parametrize(
    "profile",
    [{}, {"horizon": 6, "holidays": "US"}, {"grace": 2 * HOUR}, {"bucket": "sum", "step": "1h"}],
    ids=["default", "holidays", "grace", "bucket"],
)
@pytest.mark.parametrize("first", [0, 300])
def test_ignored_values_teach_nothing_and_raise_nothing(profile, first):
    values, ts = draw(500)
    alerting = {
        "alerts": ["anomaly", "limit"],
        "limit": {"above": 1e5, "within": 200},
        "tolerance": {"mae": 1e3},
    }
    found = []
    for wrong in (1e6, -5.0):
        ignore(engine := make_engine(**profile, **alerting), ts[first], ts[first + 40])
        values[first : first + 40] = wrong
        results = engine.process(make_batch(values, ts=ts))
        assert not [alert for alert in results.alerts if alert.ts < 1000 * ts[first + 41]]
        copy = engine.copy_of("s")
        assert np.flatnonzero(copy.record().status == StepStatus.IGNORED).tolist() == [
            *range(first, first + 40)
        ]
        found.append(np.nan_to_num(copy.block))
    assert np.array_equal(*found)
    assert abs(copy.published[0] - draw(501)[0][copy.count]) < 4 * NOISE


def test_an_ignored_value_has_an_output_entry_whatever_the_batch_size():
    values, ts = draw(400)
    ts[310:] += 20 * HOUR  # The entry after the gap is held.
    values[300:320] = 0
    found = []
    for size in (400, 1):
        ignore(engine := make_engine(), ts[300], ts[320])
        parts = [outputs(engine, values[at : at + size], ts=ts[at : at + size]) for at in range(0, 400, size)]
        found.append(out := pd.concat(parts, ignore_index=True))
    pd.testing.assert_frame_equal(*found)
    assert out.value.tolist() == values.tolist()
    assert out.n.tolist() == [*range(1, 401)]
    assert out.error[300:320].isna().all()
    assert out.mae[299:320].nunique() == 1
    assert out.forecast[300:320].min() > 50


@pytest.mark.parametrize(("step", "length", "kept"), [(HOUR, 1500, 696), (DAY, 1100, 742), (300, 3500, 2304)])
@pytest.mark.parametrize("fault", ["outage", "spike", "figure"])
def test_a_mended_series_is_within_noise_of_one_that_was_never_wrong(step, length, kept, fault):
    for seed, age in enumerate([10, kept // 2, *([kept + 50] * (fault != "figure"))]):
        values, ts = draw(length, step, seed)
        end = length - age
        start, wrong = end - {"outage": 20, "spike": 2, "figure": 1}[fault], values.copy()
        wrong[start:end] *= {"outage": 0, "spike": 15, "figure": 1.2}[fault]
        clean, mended = given(values, ts).copy_of("s"), given(wrong, ts)
        correct(mended, values[start], ts[start]) if fault == "figure" else ignore(mended, ts[start], ts[end])
        mended = mended.copy_of("s")
        assert (mended.count, mended.view.ts) == (length, 1000 * ts[-1])
        assert np.abs(np.subtract(mended.published, clean.published)).max() < 1.5 * NOISE
        assert mended.view.mae == pytest.approx(clean.view.mae, rel=0.15)
        ours, theirs = (compute_outlook(copy, Request(28)) for copy in (mended, clean))
        for column in FORECAST:
            assert np.abs(getattr(ours, column) - getattr(theirs, column)).mean() < 0.75 * NOISE
        # The rest of its history stays, with the means of what is older than the record.
        ours, theirs = (copy.record(older=True).values for copy in (mended, clean))
        span = 2 * clean.layout.stored.means[1]
        far = np.abs(np.arange(length - len(ours), length) - (start + end) / 2) > span + 10
        assert np.array_equal(ours[far], theirs[far])
        assert fault == "figure" or np.isnan(ours[start - length : end - length]).all()


@pytest.mark.parametrize(
    "profile",
    [
        {},
        {"timezone": "Europe/Berlin", "holidays": "DE", "horizon": 3},
        {"grace": 2 * HOUR},
        {"bucket": "sum", "step": "1h"},
        {"models": [{"kind": "ses", "alpha": 0.3}, {"kind": "seasonal_naive"}]},
    ],
    ids=["default", "zone", "grace", "bucket", "listed"],
)
def test_a_series_that_holds_its_whole_life_is_mended_exactly(profile):
    values, ts = draw(420)
    ts = ts + 80 * DAY  # The clocks change.
    ts[200:] += 30 * HOUR
    wrong = values.copy()
    wrong[100], wrong[300:330] = 900, 0
    mended, clean = given(wrong[:400], ts[:400], **profile), make_engine(**profile)
    ignore(clean, ts[300], ts[330])
    outputs(clean, values[:400], ts=ts[:400])
    assert correct(mended, values[100], ts[100])[1] == 900
    assert ignore(mended, ts[300], ts[330]).values == 30
    pd.testing.assert_frame_equal(*(outputs(engine, values[400:], ts=ts[400:]) for engine in (mended, clean)))


def test_asking_again_changes_nothing():
    values, ts = draw(1000)
    engine = given(values, ts)
    for edits in (1, 0):
        assert (
            len(ignore(engine, ts[100], ts[400]).edits) == len(correct(engine, 7, ts[900])[0].edits) == edits
        )


@pytest.mark.parametrize(("length", "tolerance"), [(300, 1e-6), (1000, 0.03)])
def test_a_counter_is_corrected_by_its_increase_and_goes_on_counting(length, tolerance):
    (values, ts), cut = draw(length), length - 10
    wrong = values.copy()
    wrong[-100] = 5000
    mended, clean = (given(np.cumsum(y)[:cut], ts[:cut], counter=True) for y in (wrong, values))
    assert correct(mended, values[-100], ts[-100])[1] == pytest.approx(5000)
    assert len({len(engine.copy_of("s").record(older=True).values) for engine in (mended, clean)}) == 1
    ours, theirs = (
        outputs(e, np.cumsum(y)[cut:], ts=ts[cut:]) for e, y in ((mended, wrong), (clean, values))
    )
    pd.testing.assert_frame_equal(
        ours[["value", "n", *FORECAST]], theirs[["value", "n", *FORECAST]], rtol=tolerance
    )


def test_a_held_entry_is_ignored_or_corrected_too():
    values, ts = draw(300)
    ts[298:] += 40 * HOUR
    wrong = values.copy()
    wrong[298] = 0
    fixed, ignored, clean = (given(y[:299], ts[:299]) for y in (wrong, wrong, values))
    correct(fixed, values[298], ts[298])
    ignore(ignored, ts[298], ts[299])
    assert ignored.copy_of("s").latest_is_ignored
    pd.testing.assert_frame_equal(*(outputs(engine, values[299:], ts=ts[299:]) for engine in (fixed, clean)))


def test_regressors_plans_and_outside_sources_outlast_the_relearning():
    values, ts = draw(1601, DAY)
    promo = (np.random.default_rng(1).random(1601) < 0.2) * 1.0
    promo[-1] = 1
    values += 60 * promo
    wrong = values[:1600].copy()
    wrong[1570:1590] = 0
    engine = make_engine(regressors=["promo"])
    outputs(engine, wrong, ts=ts[:1600], regressors={"promo": promo[:1600]})
    engine.process(make_plans(ts[1600:], regressors={"promo": [1]}))
    ignore(engine, ts[1570], ts[1590])
    assert engine.describe("s").forecast == pytest.approx(values[1600], abs=4 * NOISE)

    values = np.random.default_rng(2).uniform(0, 100, 901)
    engine = make_engine(models=[{"kind": "default"}, {"kind": "external", "name": "planner"}])
    outputs(engine, values[:900], ts=ts[:900], outside={"planner": values[:900] + 0.5})
    outputs(engine, [np.nan], outside={"planner": values[900:]})
    ignore(engine, ts[500], ts[505])
    assert engine.describe("s").forecast == pytest.approx(values[900], abs=1)


def test_a_period_closing_times_and_holidays_outlast_the_relearning():
    times = pd.date_range("2023-12-01", "2024-12-24 17:00", freq="h")
    times = times[(times.hour >= 8) & (times.hour < 18)]
    ts, rng = times.as_unit("s").asi8, np.random.default_rng(0)
    values = np.where((times.month == 12) & (times.day == 25), 20.0, 100.0) + rng.normal(0, 1, len(ts))
    before = (engine := given(values, ts, holidays="US")).describe("s")
    assert (before.target_ts, before.forecast < 60) == (1000 * (ts[-1] + 15 * HOUR), True)
    ignore(engine, ts[-50], ts[-45])
    assert engine.describe("s").target_ts == before.target_ts
    assert engine.describe("s").forecast == pytest.approx(before.forecast, abs=2)

    values, ts = draw(3000, seed=1)
    values += 40 * (np.arange(3000) % 100 < 30)
    ignore(engine := given(values, ts), ts[-50], ts[-45])
    assert engine.describe("s").period == 100


def test_the_outlook_keeps_its_place_in_the_season_while_values_are_ignored():
    values, ts = draw(724)
    ignore(engine := make_engine(), ts[690], ts[700])
    outputs(engine, np.append(values[:690], np.zeros(10)), ts=ts[:700])
    assert engine.describe("s").value == 0
    assert (
        np.abs(compute_outlook(engine.copy_of("s"), Request(24)).forecast - values[700:]).mean() < 1.5 * NOISE
    )


def test_a_backfill_keeps_what_was_ignored_or_corrected_and_obeys_the_spans():
    values, ts = draw(500)
    wrong = values.copy()
    wrong[50:70], wrong[400:420], wrong[450] = 0, 0, 900
    engine, clean = given(wrong[300:], ts[300:]), make_engine()
    for each in (engine, clean):
        ignore(each, ts[400], ts[420])
        ignore(each, ts[50], ts[70])
    correct(engine, values[450], ts[450])
    engine.ignored = engine.ignored.without(engine.ignored.spans[1])  # As if it had made room for another.
    history = select(make_batch(wrong, ts=ts), range(300))
    Backfiller(EngineSettings(), engine).backfill(history, lambda: None)
    outputs(clean, values, ts=ts)
    assert repr(engine.describe("s")) == repr(clean.describe("s"))


def test_a_bucket_is_ignored_if_any_of_it_is():
    ignore(engine := make_engine(bucket="sum", step="1d"), MONDAY + 30 * HOUR, MONDAY + 32 * HOUR)
    outputs(engine, np.ones(100), ts=MONDAY + HOUR * np.arange(100))
    assert (engine.copy_of("s").record().status == StepStatus.IGNORED).tolist() == [False, True, False, False]


def test_spans_cover_series_to_come_are_saved_and_can_be_taken_back():
    values, ts = draw(200)
    values = values.round(3)
    mistaken, never = Forecaster(), Forecaster()
    assert mistaken.ignore("web.*", "2024-01-03", datetime(2024, 1, 20, tzinfo=UTC)) == 0
    for each in (mistaken, never):
        each.ignore("web[1]", "2024-01-04", "2024-01-05")
        each.ignore("web.1", "2024-01-04", "2024-01-05")
    mistaken = pickle.loads(pickle.dumps(mistaken))
    assert mistaken.ignored()[0] == ("web.*", datetime(2024, 1, 3), datetime(2024, 1, 20, tzinfo=UTC))
    errors = [
        mistaken.update("web.1", *pair).error for pair in zip(values[:199], ts[:199].tolist(), strict=True)
    ]
    assert np.isnan(errors[48:]).all()
    assert mistaken.update_frame(frame(values, ts, "web[1]")).error[1:].isna().sum() == 24
    assert mistaken.ignore(*mistaken.ignored()[0], remove=True) == 199 - 48 - 24
    never.update_frame(frame(values[:199], ts[:199], "web.1"))
    assert mistaken.update("web.1", 5, int(ts[199])) == never.update("web.1", 5, int(ts[199]))
    with pytest.raises(ValueError, match="is not an ignored span"):
        mistaken.ignore("web.*", "2024-01-03", "2024-01-20", remove=True)


def test_a_time_without_an_offset_is_on_each_series_own_clock(tmp_path):
    config = tmp_path / "zones.toml"
    config.write_text('[[profile]]\nmatch = "tokyo"\ntimezone = "Asia/Tokyo"\n[[profile]]\n')
    forecaster = Forecaster(config=config)
    forecaster.ignore("*", "2024-01-01T12:00", "2024-01-01T13:00")
    for series, hour in (("tokyo", 3), ("utc", 12)):
        errors = [forecaster.update(series, i, MONDAY + HOUR * i).error for i in range(20)]
        assert np.flatnonzero(np.isnan(errors)).tolist() == [0, hour]
    assert forecaster.correct("tokyo", 1, "2024-01-01T15:00") == 6


def test_a_date_names_that_days_value_whatever_its_hour():
    forecaster = Forecaster()
    for day in range(1, 20):
        forecaster.update("s", day, datetime(2024, 1, day, 23, 30))
    assert forecaster.correct("s", 0, "2024-01-10") == 10


def test_the_span_that_ended_first_makes_room_at_the_limit(monkeypatch):
    monkeypatch.setattr("aftercast.engine.intake.ignoring.MAX_SPANS", 2)
    forecaster = Forecaster()
    forecaster.ignore("a", "2024-01-01", "2024-03-01")
    forecaster.ignore("b", "2024-01-05", "2024-01-06")
    with pytest.raises(ValueError, match="already 2 ignored spans, and none has ended"):
        forecaster.ignore("c", "2025", "2026-01-01")
    forecaster.update("a", 1, "2024-02-01")
    forecaster.ignore("c", "2025-01-01", "2026-01-01")
    assert [match for match, *_ in forecaster.ignored()] == ["a", "c"]


def test_a_series_with_only_ignored_values_has_no_forecast():
    forecaster = Forecaster()
    forecaster.ignore("s", "2024-01-01", "2024-01-02")
    assert np.isnan(forecaster.update("s", 0, "2024-01-01").forecast)
    with pytest.raises(ValueError, match="only ignored values"):
        forecaster.outlook("s", 3)
    assert forecaster.update("s", 50, "2024-01-02").forecast == 50


def test_a_past_without_times_is_left_alone_with_a_warning():
    forecaster = Forecaster()
    for value in range(9):
        forecaster.update("s", value)
    with pytest.warns(UserWarning, match="the past of 1 series, such as 's', is unchanged"):
        assert forecaster.ignore("*", "2024-01-01", "2024-01-02") == 0
    with pytest.raises(ValueError, match="came without times"):
        forecaster.correct("s", 1, "2024-01-01")


@pytest.mark.parametrize(
    ("call", "arguments", "message"),
    [
        ("ignore", ("s", "2024-01-02", "2024-01-01"), "must be after the start"),
        ("ignore", ("s", "soon", "2024-01-01"), "the start 'soon' is neither ISO 8601"),
        ("ignore", ("", "2024-01-01", "2024-01-02"), "1 to 1,024 bytes"),
        ("correct", ("t", 1, "2024-01-01"), "no series named 't'"),
        ("correct", ("s", float("nan"), "2024-01-01"), "must be a number"),
        ("correct", ("s", 1, "2023-01-01"), "holds those from 2024-01-01T00:00:00Z to 2024-01-01T10:00:00Z"),
        ("correct", ("s", 1, "2024-01-01T09:00"), "that step is missing"),
    ],
)
def test_a_bad_request_says_why_and_changes_nothing(call, arguments, message):
    forecaster = Forecaster()
    for hour in (*range(9), 10):
        forecaster.update("s", hour, MONDAY + HOUR * hour)
    before = pickle.dumps(forecaster)
    with pytest.raises(ValueError, match=message):
        getattr(forecaster, call)(*arguments)
    assert pickle.dumps(forecaster) == before


def test_an_interrupted_call_is_undone(monkeypatch):
    values, ts = draw(100)
    forecaster = Forecaster()
    forecaster.update_frame(pd.concat([frame(values, ts, name) for name in "ab"], ignore_index=True))
    before, restore = pickle.dumps(forecaster), forecaster._engine.restore

    def interrupt(series, state):
        restore(series, state)
        if series == "b":
            raise KeyboardInterrupt

    monkeypatch.setattr(forecaster._engine, "restore", interrupt)
    with pytest.raises(KeyboardInterrupt):
        forecaster.ignore("*", "2024-01-02", "2024-01-03")
    assert pickle.dumps(forecaster) == before
