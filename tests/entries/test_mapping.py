"""Entries of other producers, read through paths."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from aftercast.entries.parser import EntrySettings, Parser

BODY = {"series": "{body.site}.{body.id}", "value": "body.v"}


def parse(*entries, counts=lambda _: False, **keys):
    flat = [[w if isinstance(w, bytes) else w.encode() for pair in e.items() for w in pair] for e in entries]
    return Parser(EntrySettings(**keys), counts).parse(flat, np.full(len(flat), 2e12))


def test_fields_are_renamed_and_names_are_built_from_several():
    keys = {"series": "{['host.name']}/{m}", "value": "x", "ts": "t", "forecasts": {"vendor": "p"}}
    entry = {"host.name": "{m.__class__}", "m": "%s{0}", "x": "2", "t": "1700000000"}
    batch = parse(entry | {"p": "3", "f.own": "4"}, entry, **keys).batch
    assert batch.series == ["{m.__class__}/%s{0}"] * 2
    assert (batch.value[0], batch.ts[0], batch.known) == (2, 1.7e15, {0: {"f.vendor": 3, "f.own": 4}})


def test_big_integers_are_exact():
    # As a float, this time would round up into the next microsecond.
    body = '{"site": true, "id": 123456789012345678901234567890, "v": "1e3", "t": 1700000000123456499}'
    batch = parse({"body": body}, ts="body.t", **BODY).batch
    assert batch.series == ["true.123456789012345678901234567890"]
    assert (batch.value[0], int(batch.ts[0])) == (1000, 1700000000123456)


def test_quoted_text_names_one_series():
    assert parse({"x": "1"}, series="{'{a}'}", value="x").batch.series == ["{a}"]


@pytest.mark.parametrize(
    ("body", "reason", "message"),
    [
        ('{"id": 1, "v": 1}', "no_series", "body.site is missing: body has no site"),
        ('{"site": [], "id": 1}', "bad_series", "body.site is a list, not a number or a string"),
        ('{"site": "\\ud800", "id": 1}', "bad_series", "is not UTF-8"),
        ('{"site": "a", "id": 1, "v": null}', "no_value", "body.v is null"),
        ('{"site": "a", "id": 1, "v": NaN}', "bad_value", "body.v 'NaN' is not a finite number"),
        ('{"site": "a", "id": 1, "v": 1e999}', "out_of_range", "body.v '1e999' is out of range"),
        ('{"site": "a", "id": 1, "v": 1}', "bad_ts", "body.t is missing"),
        ('{"site": "a", "id": 1, "v": 1, "t": "noon"}', "bad_ts", "body.t 'noon'"),
        ('{"site": ', "bad_series", "the field body is not JSON (at character 10)"),
        (b"\xff", "bad_series", "the field body is not UTF-8"),
        pytest.param("[" * 30_000, "bad_series", "nests more than 64 deep", id="deep"),
    ],
)
def test_a_rejection_names_the_path(body, reason, message):
    refusal = parse({"body": body}, ts="body.t", **BODY).refused[0]
    assert refusal.reason == reason
    assert message in refusal.message


def test_the_nesting_limit_is_exact_and_ignores_strings():
    def entry(depth):
        return {"body": f'{{"site": "\\"{"[" * 99}", "id": 1, "v": 1, "x": {"[" * depth}{"]" * depth}}}'}

    assert list(parse(entry(63), entry(64), **BODY).refused) == [1]


@pytest.mark.parametrize("value", ["body.v", "value.after.v", "temp"])
def test_plain_entries_bypass_a_mapping_alone_or_among_others(value):
    plain = {"series": "s", "value": "2", "ts": "1700000000"}
    for entries in ([plain], [plain, {"other": "1"}]):
        batch = parse(*entries, series="{a}.{b}", value=value, ts="when").batch
        assert (batch.series, batch.value.tolist(), batch.ts.tolist()) == (["s"], [2], [1.7e15])


def test_entries_that_only_resemble_plain_ones_are_mapped():
    assert parse({"series": "s", "value": "1", "temp": "2"}, value="temp").batch.value.tolist() == [2]
    assert parse({"series": "s", "value": '{"v": 3}'}, value="value.v").batch.value.tolist() == [3]


def test_only_counted_series_need_no_value():
    entries = [{"key": "a", "value": "{}"}, {"series": "a"}, {"key": "b"}, {"series": "b"}]
    assert list(parse(*entries, series="key", counts="a".__eq__).refused) == [2, 3]


@pytest.mark.parametrize("text", ["", "a..b", "a[", "[0]", "a[-1]", "{a", "{a}}", "{}", "{a!r:{b}}"])
def test_a_bad_path_is_a_bad_setting(text):
    with pytest.raises(ValidationError, match=r"is not a (path|template)"):
        EntrySettings(series=text)


@given(st.lists(st.sampled_from([*'{}[]",:\\1', '"site":', '"id":', '"v":', "null", "\udcff"])))
def test_any_body_is_read_or_refused(words):
    parsed = parse({"body": "".join(words).encode(errors="surrogateescape")}, **BODY)
    assert len(parsed.batch) + len(parsed.refused) == 1
