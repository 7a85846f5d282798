"""A call that is cut short learns nothing. Expected are the results and the state of an unbroken run."""

import copy
import pickle
import random
import sys
import warnings
from contextlib import contextmanager, suppress
from itertools import count as counting
from itertools import islice
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import aftercast
from aftercast import Forecaster, RejectedError
from tests.driving import seasonal_series

SOURCE = str(Path(aftercast.__file__).parent)
#: Series "a" is known before the call, "b" finds its season during it, and "c" is new.
ROWS = pd.DataFrame(
    {"series": ["a", "b", "c"] * 40, "ts": pd.date_range("2024-01-01", periods=40).repeat(3)}
).assign(value=seasonal_series(120, 21).cumsum())
EARLY = (ROWS.series == "a") & (ROWS.index < 60) | (ROWS.index == 1)
FITTED = {"kind": "ses", "min_history": 16, "refit_every": 8, "refit_delay": 6}


@contextmanager
def interrupted_at(place=None, folder=""):
    """Interrupts before a line of ours, given by its file, number and visit. Lists the lines that run."""
    places, visits = [], {}

    def trace(frame, event, _):
        if not frame.f_code.co_filename.startswith(SOURCE + folder):
            return None
        if event == "line":
            line = frame.f_code.co_filename, frame.f_lineno
            visits[line] = visits.get(line, 0) + 1
            places.append((*line, visits[line]))
            if places[-1] == place:
                raise KeyboardInterrupt
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        yield places
    finally:
        sys.settrace(before)


def some_places(call, count, folder=""):
    """A seeded choice that favours no line for being in a loop."""
    with interrupted_at(None, folder) as places:
        call()
    random.Random(0).shuffle(places)
    lines = list({place[:2]: place for place in places}.values())
    return random.Random(1).sample(lines, min(count, len(lines)))


@pytest.mark.parametrize(
    ("keys", "columns", "folder", "count"),
    [
        ({"grace": "2d"}, ROWS.columns, "", 25),
        ({"bucket": "sum", "step": "2d"}, ROWS.columns, "", 15),
        ({"counter": True}, ROWS.columns, "", 15),
        ({}, ["series", "value"], "", 15),
        ({"models": [FITTED]}, ROWS.columns, "/driver/fits", 10),
        ({}, ROWS.columns, "/engine/state/series_table", 50),
        ({}, ROWS.columns, "/engine/state/block_pool", 50),
        ({}, ROWS.columns, "/engine/catalogue", 50),
        ({}, ROWS.columns, "/api/forecaster", 50),
    ],
    ids=["grace", "bucket", "counter", "untimed", "fits", "table", "pool", "catalogue", "call"],
)
def test_a_frame_can_be_fed_again_after_an_interrupt(keys, columns, folder, count, monkeypatch):
    monkeypatch.setattr("aftercast.api.frames.results.BATCH_ROWS", 40)
    monkeypatch.setattr("aftercast.api.frames.results.GROUP_SERIES", 2)
    first, frame = ROWS[EARLY][columns], ROWS[~EARLY][columns]

    def started():
        (forecaster := Forecaster(**{"models": ["naive", "seasonal_naive"]} | keys)).update_frame(first)
        return forecaster

    expected, probe, cut = (unbroken := started()).update_frame(frame), started(), 0
    for place in some_places(lambda: probe.update_frame(frame), count, folder):
        forecaster = started()
        try:
            with interrupted_at(place, folder):
                found = forecaster.update_frame(frame)  # How long a fit takes decides which lines are run.
        except KeyboardInterrupt:
            found, cut = forecaster.update_frame(frame), cut + 1
        assert_frame_equal(found, expected, check_exact=True, obj=str(place))
        assert pickle.dumps(forecaster) == pickle.dumps(unbroken), place
    assert cut


def test_a_value_can_be_fed_again_after_an_interrupt():
    forecaster, unbroken, probe = Forecaster(), Forecaster(), Forecaster()
    for one in (forecaster, unbroken, probe):
        one.update("a", 0)
    for value, place in enumerate(some_places(lambda: probe.update("a", 1), 80)):
        try:
            with interrupted_at(place):
                found = forecaster.update("a", value)
        except KeyboardInterrupt:
            found = forecaster.update("a", value)
        assert found.model_dump_json() == unbroken.update("a", value).model_dump_json(), place


def test_a_warning_that_is_an_error_undoes_the_call_even_if_the_undoing_is_interrupted():
    (forecaster := Forecaster(models=["naive"])).update_frame(ROWS[EARLY])
    before = pickle.dumps(forecaster)

    def fail(forecaster):
        with warnings.catch_warnings(action="error"), pytest.raises((UserWarning, KeyboardInterrupt)):
            forecaster.update_frame(ROWS)

    folder = "/engine/state/series_table"
    with interrupted_at(None, folder) as places:
        fail(copy.copy(forecaster))
    for place in places[-40:]:
        with interrupted_at(place, folder):
            fail(forecaster)
        assert pickle.dumps(forecaster) == before, place


def test_series_that_are_learned_in_groups_give_the_same_results_and_are_all_undone(monkeypatch):
    (forecaster := Forecaster(step="1d")).update_frame(ROWS[:60])
    expected = copy.copy(forecaster).update_frame(ROWS[60:])
    monkeypatch.setattr("aftercast.api.frames.results.GROUP_SERIES", 1)
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="1 of 61 rows"):
        forecaster.update_frame(ROWS[59:])
    assert_frame_equal(forecaster.update_frame(ROWS[60:]), expected, check_exact=True)


def test_a_call_that_fails_leaves_no_reading_of_its_table():
    frame = pd.DataFrame({"store": ["x", "x", "y"], "date": "2024-01-01", "sold": 1.5})
    forecaster = Forecaster()
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="rejected"):
        forecaster.update_frame(frame[:2])
    assert pickle.dumps(forecaster) == pickle.dumps(Forecaster())


def test_a_warning_points_at_the_caller():
    with pytest.warns(UserWarning, match="rejected") as caught:
        Forecaster().update_frame(ROWS.iloc[[0, 0]])
    assert caught[0].filename == __file__


def test_a_rejection_is_not_undone():
    """By docs/untidy.md, two entries after one from a wrong clock are late, and the third withdraws it."""
    forecaster = Forecaster()
    for day in [*range(20), 400, *range(20, 30)]:
        with suppress(RejectedError):
            found = forecaster.update("a", day, 1.6e9 + 86_400 * day)
    assert found.n == 28


@pytest.mark.parametrize("keys", [{}, {"grace": "2d"}, {"models": [FITTED]}], ids=["plain", "grace", "fits"])
def test_a_large_series_is_undone_from_a_copy_that_is_several_calls_old(keys, monkeypatch):
    monkeypatch.setattr("aftercast.api.undo_log.LARGE_BYTES", 1)
    monkeypatch.setattr("aftercast.api.undo_log.MAX_ENTRIES", 4)
    forecaster, unbroken, probe = Forecaster(**keys), Forecaster(**keys), Forecaster(**keys)
    rng, days, cut = random.Random(0), counting(), 0

    def feed(one, day):
        with suppress(RejectedError):
            one.update("a", day % 7, 1.2e9 + 86_400 * day)

    for day in islice(days, 5):
        feed(probe, day)
    for place in some_places(lambda: feed(probe, 5), 80):
        for day in islice(days, rng.randrange(7)):
            frame = pd.DataFrame({"series": ["a"], "ts": 1_200_000_000 + 86_400 * day, "value": 1})
            shift = rng.choice([0, 0, 0, 0, -3, 400, None])
            for one in (forecaster, unbroken):
                with warnings.catch_warnings(action="ignore"):
                    one.update_frame(frame) if shift is None else feed(one, day + shift)
        try:
            with interrupted_at(place):
                feed(forecaster, day := next(days))
            feed(unbroken, day)
        except KeyboardInterrupt:
            cut += 1
        assert pickle.dumps(forecaster) == pickle.dumps(unbroken), place
    assert cut > 20


def test_the_copies_that_are_kept_between_calls_have_a_bound(monkeypatch):
    forecaster = Forecaster(season=8640)
    forecaster.update("first", 1)
    monkeypatch.setattr("aftercast.api.undo_log.LARGE_BYTES", 1)
    monkeypatch.setattr(
        "aftercast.api.undo_log.MAX_KEPT_BYTES", 2 * forecaster._engine.state_of("first")[0].nbytes
    )
    for name in "abcd" * 3:
        forecaster.update(name, 1)
    assert list(forecaster._kept_copies._kept) == ["a", "b"]
