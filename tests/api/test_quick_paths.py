"""Plain values skip the text of entries and the costs of a batch. Expected is what comes of not skipping."""

import random
from datetime import UTC, date, datetime
from decimal import Decimal
from math import inf, nan
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from aftercast import Forecast, Forecaster, RejectedError
from aftercast.api.entries import ASSUMED_UTC, make_entry, parse
from aftercast.api.frames.reading import Learned, read_entries
from aftercast.driver.driver import Driver
from aftercast.entries.output import format_results
from aftercast.entries.parser import EntrySettings, Parser

ZONE = "Europe/Berlin"
#: Two of these are just before a change of the zone's clock.
STARTS = ["2023-10-28 20:00", "2023-03-25 20:00", "1969-12-31 20:00:00.1234567", "1700-01-01", "2250-01-01"]
ODD_NAMES = ["", None, "é" * 129, "\udc80", b"\xff", b"a", 1, 1.0, True, "{"]
ODD_VALUES = [None, nan, inf, 1e100, -1.1e100, 10**100, 10**400, 2**63 - 1, -0.0, True, "7", "x", Decimal(3)]
ODD_TIMES = ["", "soon", " " * 70_000 + "1", pd.NaT, nan, -1, 1e30, True, "2999-01-01", date(1, 1, 1)]
SPELLINGS = [
    lambda _: None,
    lambda moment: moment,
    lambda moment: moment.tz_localize(UTC).tz_convert(ZONE),
    lambda moment: moment.floor("us").to_pydatetime(),
    lambda moment: moment.floor("us").to_pydatetime().replace(tzinfo=ASSUMED_UTC),
    lambda moment: moment.floor("us").to_pydatetime().replace(tzinfo=ZoneInfo(ZONE)),
    pd.Timestamp.isoformat,
    pd.Timestamp.timestamp,
    lambda moment: int(moment.timestamp() * 1000),
]
PROFILES = [
    {},
    {"season": 4, "floor": 0, "level": 0.5},
    {"timezone": ZONE},
    {"horizon": 3, "detail": True},
    {"grace": "3h"},
    {"bucket": "count", "step": "2h"},
    {"counter": True},
    {"models": [{"kind": "ses", "min_history": 16, "refit_every": 64, "refit_delay": 6}]},
    {"alerts": "anomaly", "limit": {"above": 12, "within": 3}},
    {"models": ["naive", {"kind": "external", "name": "a"}]},
]


def some_moments(rng, count):
    """Hours, with repeats, gaps, steps back and wrong clocks."""
    hours = np.cumsum(rng.choices([1, 0, 2, -2], [30, 1, 1, 1], k=count))
    hours += rng.choices([0, 500], [60, 1], k=count)
    return pd.Timestamp(rng.choice(STARTS)) + pd.to_timedelta(hours, "h")


def mostly(rng, usual, odd, share=0.03):
    return rng.choice(odd) if rng.random() < share else usual


def some_calls(rng, count=300):
    spelling = rng.choice(SPELLINGS)
    for moment in some_moments(rng, count):
        value = rng.choice([float, int, np.float64, np.float32])(rng.gauss(10, 2))
        yield (
            mostly(rng, rng.choice("aaab"), ODD_NAMES),
            mostly(rng, value, ODD_VALUES),
            mostly(rng, spelling(moment), [*ODD_TIMES, datetime.max, None]),
            mostly(rng, None, [{"a": 9.5}, {"a": "x"}, {"b": 1}, {}]),
        )


def some_frame(rng, count=40):
    def column(usual, odd, kinds):
        if kind := rng.choice(kinds):
            return pd.Series(usual).astype(kind).mask([rng.random() < 0.05 for _ in usual])
        return pd.Series([mostly(rng, cell, odd) for cell in usual], dtype=object)

    def numbers():
        kinds = [None, float, float, "float32", "Float32", "Int64", "UInt8", "double[pyarrow]", bool, str]
        found = column([rng.randrange(99) for _ in range(count)], ODD_VALUES, kinds)
        return found * rng.choice([1.1, 2e98, inf]) if found.dtype == float else found

    frame = pd.DataFrame({"series": column(rng.choices("ab", k=count), ODD_NAMES, [None, str, "category"])})
    times = pd.Series(list(map(rng.choice(SPELLINGS), some_moments(rng, count))))
    if times.notna().any():
        frame["ts"] = column(times, ODD_TIMES, [None, times.dtype, times.dtype])
    values = rng.choice([["value"], ["value"], ["x", "y"]])
    for name in values + rng.choice([[], [], ["f.a"], ["f.b", "f.a"], ["f."]]):
        frame[name] = numbers()
    return frame, values


def as_the_worker_would(engine, settings, *call):
    parsed = parse([make_entry(*call)], Parser(settings.entries, settings.counts, settings.zone_of))
    if refused := parsed.refused or (results := engine.process(parsed.batch)).refused:
        raise RejectedError(*refused[0])
    if not len(output := format_results(parsed.batch, results)):
        return None
    cells = (column[-1].decode() for column in output.columns)
    return Forecast.model_validate(dict(zip(output.fields, cells, strict=True)))


def outcome(call, *arguments, **keys):
    try:
        found = call(*arguments, **keys)
    except RejectedError as error:
        return error.args
    return found and (
        repr(vars(found)),
        sorted(found.model_fields_set),
        found.model_extra,
        found.model_dump_json(),
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("keys", PROFILES)
@pytest.mark.parametrize("seed", range(6))
def test_update_gives_what_the_text_of_the_streams_would(seed, keys):
    forecaster = Forecaster(**keys)
    engine = Driver((settings := forecaster._settings).announcing("limit"))
    for *call, outside in some_calls(random.Random(f"{seed}{keys}")):
        expected = outcome(as_the_worker_would, engine, settings, *call, outside)
        assert outcome(forecaster.update, *call, outside=outside) == expected, call
    for name in engine.names():
        assert forecaster._engine.snapshot(name) == engine.snapshot(name)


def test_update_warns_of_a_key_that_does_not_suit_the_series():
    forecaster = Forecaster(holidays=["2024-12-25"])
    with pytest.warns(UserWarning, match="holidays"):
        [forecaster.update("a", week, 1.6e9 + 1_209_600 * week) for week in range(40)]


def test_update_goes_on_when_the_table_of_series_has_grown():
    forecaster = Forecaster()
    for name in map(str, range(200)):
        assert [forecaster.update(name, 1).n for _ in range(2)] == [1, 2]


@pytest.mark.parametrize("seed", range(300))
def test_a_frame_is_read_as_the_text_of_its_entries_would_be(seed):
    rng = random.Random(seed)
    frame, values = some_frame(rng)
    learned = Learned(zone_of=rng.choice([None, lambda name: ZONE if "a" in name else None]))
    limits = rng.choice(
        [{}, {}, {"max_future": 1e12}, {"ts_unit": "ms"}, {"max_fields": 3}, {"value": "x.y"}]
    )
    parser = Parser(EntrySettings(**limits), lambda name: name == "b")
    entries = read_entries(frame, {"value": values}, {}, learned).entries
    found, expected = entries.parsed(parser), parse(entries.spelt(range(len(entries))), parser)
    assert (list(found.rows), found.refused) == (list(expected.rows), expected.refused)
    assert (found.batch.series, found.batch.known) == (expected.batch.series, expected.batch.known)
    for name in ("value", "ts", "arrival"):
        assert_array_equal(getattr(found.batch, name), getattr(expected.batch, name), strict=True)
