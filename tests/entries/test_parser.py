"""The input contract, entry by entry."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aftercast.entries.parser import REASONS, EntrySettings, Parser

NOW_MS = 1_700_000_000_000.0  # 2023-11-14T22:13:20Z
SOUND = [b"series", b"cpu", b"value", b"1.5"]
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=200)


def parse(*entries, **keys):
    return Parser(EntrySettings(**keys)).parse(entries, np.full(len(entries), NOW_MS))


def flat(**fields):
    return [part for name, text in fields.items() for part in (name.encode(), text)]


def verdicts(parsed):
    """For each entry, its refusal or the exact contents of its row."""
    batch, found = parsed.batch, dict(parsed.refused)
    for row, index in enumerate(parsed.rows):
        numbers = batch.value[row].hex(), batch.ts[row].hex(), batch.arrival[row]
        found[index] = (batch.series[row], *numbers, batch.known.get(row))
    return [found[index] for index in range(len(found))]


@pytest.mark.parametrize(
    ("entry", "reason", "message"),
    [
        (flat(series=b"a", value=b"nan"), "bad_value", "value 'nan' is not a finite number"),
        (flat(series=b"a", value=b"-Inf"), "bad_value", "value '-Inf' is not a finite number"),
        (flat(series=b"a", value=b"1e999"), "out_of_range", "value '1e999' is out of range"),
        (flat(series=b"a", value=b"-1e200"), "out_of_range", "the limit is ±1e+100"),
        (flat(series=b"a", value=b""), "bad_value", "value is empty"),
        ([*flat(series=b"a", value=b""), b"f.x", b"1"], "bad_value", "value is empty"),
        (flat(series=b"a", value=b"abc"), "bad_value", "value 'abc' is not a number"),
        (flat(series=b"a", value=b"1_000"), "bad_value", "is not a number"),
        (flat(series=b"a", value=b"1,5"), "bad_value", "is not a number"),
        (flat(series=b"a", value=b"0x10"), "bad_value", "is not a number"),
        (flat(series=b"a", value="٣".encode()), "bad_value", "is not a number"),
        (flat(series=b"a", value=b"\xff"), "bad_value", r"value '\xff' is not UTF-8"),
        (flat(series=b"a"), "no_value", "value is missing"),
        ([*SOUND, b"value", b"2"], "bad_value", "value is given twice"),
        (flat(value=b"1"), "no_series", "series is missing"),
        ([], "no_series", "series is missing"),
        (flat(series=b"", value=b"1"), "bad_series", "series is empty"),
        (flat(series=b"\xff", value=b"1"), "bad_series", "is not UTF-8"),
        (flat(series="é".encode() * 129, value=b"1"), "bad_series", "258 bytes; the limit is 256"),
        ([*SOUND, b"ts", b"yesterday"], "bad_ts", "ts 'yesterday' is neither ISO 8601"),
        ([*SOUND, b"ts", b""], "bad_ts", "ts is empty"),
        ([*SOUND, b"ts", b"2999-01-01"], "future", "2999-01-01T00:00:00Z"),
        ([*SOUND, b"f.x", b"nan"], "bad_forecast", "f.x 'nan' is not a finite number"),
        ([*SOUND, b"f.x", b"1e101"], "out_of_range", "f.x '1e101'"),
        ([*SOUND, b"f.", b"1"], "bad_forecast", "is empty"),
        ([*SOUND, b"f.x", b"1", b"f.x", b"2"], "bad_forecast", "given twice"),
        ([*SOUND, b"note", b"x" * 65_536], "too_large", "entries.max_bytes is 65536"),
        ([*SOUND, *flat(**{f"k{i}": b"" for i in range(255)})], "too_large", "257 fields"),
    ],
)
def test_a_bad_entry_is_refused_with_its_field_and_cause_and_spoils_no_other(entry, reason, message):
    refusal = parse(entry).refused[0]
    assert refusal.reason == reason
    assert message in refusal.message
    among = parse(SOUND, entry, SOUND)
    assert (list(among.rows), among.refused) == ([0, 2], {1: refusal})
    assert among.batch.value.tolist() == [1.5, 1.5]


@pytest.mark.parametrize(
    ("text", "value"), [(b"-2e3", -2000), (b"+.5", 0.5), (b"7.", 7), (b" 41.5\r\n", 41.5), (b"1E100", 1e100)]
)
def test_ordinary_spellings_of_a_number_are_read(text, value):
    assert parse(flat(series=b"a", value=text)).batch.value.tolist() == [value]


@pytest.mark.parametrize("name", ["=1+1", "<script>", 'a"b\n{c}', "[bold]", "温度", " a ", "x" * 256])
def test_a_series_name_is_kept_as_written(name):
    assert parse(flat(series=name.encode(), value=b"1")).batch.series == [name]


def test_unknown_fields_are_ignored_and_order_is_free():
    entry = [b"\xff", b"\xfe", b"value", b"1.5", b"tag", b"a", b"tag", b"b", b"series", b"cpu"]
    assert verdicts(parse(entry)) == verdicts(parse(SOUND))


def test_outside_forecasts_may_come_with_or_without_a_value():
    batch = parse([], [*SOUND, b"f.a", b"2"], [b"series", b"cpu", b"f.b", b"3"]).batch
    assert batch.known == {0: {"f.a": 2}, 1: {"f.b": 3}}
    assert batch.value[0] == 1.5
    assert math.isnan(batch.value[1])


@pytest.mark.parametrize(("keys", "seconds"), [({}, 86_400), ({"max_future": "5m"}, 300)])
def test_future_begins_just_past_the_limit(keys, seconds):
    edge = int(NOW_MS) + seconds * 1000
    parsed = parse([*SOUND, b"ts", b"%d" % edge], [*SOUND, b"ts", b"%d" % (edge + 1)], **keys)
    assert (list(parsed.rows), parsed.refused[1].reason) == ([0], "future")


def test_future_is_judged_by_arrival_and_only_without_one_by_the_present():
    entries = [[*SOUND, b"ts", b"2020-01-01"]] * 2
    parsed = Parser(EntrySettings()).parse(entries, np.array([0.0, np.nan]), NOW_MS)
    assert (list(parsed.rows), parsed.refused[0].reason) == ([1], "future")


def test_no_entries_give_an_empty_batch():
    parsed = parse()
    assert (len(parsed.batch), parsed.batch.arrival.shape, parsed.refused) == (0, (0,), {})


@seeded
@given(st.floats(-1e100, 1e100))
def test_every_number_in_range_is_read_exactly(value):
    assert parse(flat(series=b"a", value=repr(value).encode())).batch.value[0].hex() == value.hex()


names = st.sampled_from([b"series", b"value", b"ts", b"f.a", b"f.", b"other"]) | st.binary(max_size=4)
numbers = st.floats().map(lambda x: repr(x).encode()) | st.integers(0, 10**20).map(b"%d".__mod__)
times = st.datetimes().map(lambda moment: moment.isoformat().encode())
cells = numbers | times | st.text("0123456789+-.eE_:TZW \n", max_size=24).map(str.encode) | st.binary()


@seeded
@given(st.lists(st.lists(names | cells, max_size=9), max_size=5))
def test_any_bytes_are_either_accepted_or_refused_in_printable_words(entries):
    parsed = parse(*entries, *([*SOUND, *entry] for entry in entries))
    assert sorted([*parsed.rows, *parsed.refused]) == list(range(2 * len(entries)))
    assert not np.isinf([parsed.batch.value, parsed.batch.ts]).any()
    for reason, message in parsed.refused.values():
        assert reason in REASONS
        assert message.isprintable()


@seeded
@given(st.lists(st.tuples(numbers | cells, numbers | times | cells, numbers), min_size=1, max_size=3))
def test_an_entry_is_read_the_same_in_any_company(rows):
    entries = [[b"series", b"a", b"value", value, b"ts", ts, b"f.a", outside] for value, ts, outside in rows]
    # An entry of another shape turns the fast path off.
    careful = verdicts(parse(*entries, []))[:-1]
    assert verdicts(parse(*entries)) == careful
    assert [verdicts(parse(entry))[0] for entry in entries] == careful


PLAN = [b"series", b"cpu", b"target_ts", b"2999-01-01"]


def parse_listing(*entries):
    """Only the series `cpu` lists a regressor, `x.on`."""
    parser = Parser(EntrySettings(), lists=lambda series, field: (series, field) == ("cpu", b"x.on"))
    return verdicts(parser.parse(entries, np.full(len(entries), 1.7e12)))


@pytest.mark.parametrize(("text", "number"), [(b"2.5", 2.5), (b"True", 1), (b" false", 0)])
def test_a_regressor_is_read_only_where_it_is_listed(text, number):
    entry = [b"value", b"1", b"x.on", text, b"x.other", b"words", b"target_ts", b"words"]
    assert parse_listing([b"series", b"cpu", *entry])[0][-1] == {"x.on": number}
    both = parse_listing([b"series", b"cpu", *entry], [b"series", b"disk", *entry])
    assert [verdict[-1] for verdict in both] == [{"x.on": number}, None]


def test_a_plan_may_lie_beyond_max_future():
    assert parse_listing([*PLAN, b"x.on", b"1"])[0][-1] == {"x.on": 1, "target_ts": 32_472_144_000e6}


@pytest.mark.parametrize(
    ("entry", "reason", "message"),
    [
        ([*PLAN, b"x.on", b"yes"], "bad_regressor", "x.on 'yes' is not a number"),
        ([*PLAN, b"x.on", b"1", b"x.on", b"1"], "bad_regressor", "'x.on' is given twice"),
        ([*PLAN, b"x.on", b"1e101"], "out_of_range", "x.on"),
        ([*PLAN, b"x.other", b"1"], "no_value", "the plan has no field that the series' profile lists"),
        ([*PLAN[:2], b"x.on", b"1"], "no_value", "give their time as target_ts"),
        ([*PLAN[:3], b"soon", b"x.on", b"1"], "bad_ts", "target_ts 'soon'"),
        ([*PLAN, *PLAN[2:], b"x.on", b"1"], "bad_ts", "target_ts is given twice"),
    ],
)
def test_a_malformed_plan_is_refused_by_name(entry, reason, message):
    (refusal,) = parse_listing(entry)
    assert (refusal.reason, message in refusal.message) == (reason, True)
