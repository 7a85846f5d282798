"""The output contract: field order, number text, `latest` and rejections."""

import json
import math

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from aftercast.entries.batch import Batch, Refusal
from aftercast.entries.output import format_results, rejection_fields
from aftercast.entries.results import NUMBERS, Results

LATE = Refusal("late", "too late")


def output(series, refused=(), models=None, path=None, **columns):
    numbers = np.full((len(series), len(NUMBERS)), math.nan)
    for name, column in columns.items():
        numbers[:, NUMBERS.index(name)] = column
    blank = np.zeros(len(series))
    results = Results(numbers, ["naive"] * len(series), dict.fromkeys(refused, LATE), models, path)
    return format_results(Batch(series, blank, blank, blank), results)


def cells(formatted):
    return dict(zip(formatted.fields, formatted.columns, strict=True))


def test_fields_come_in_the_contract_order():
    fields = "series ts value n target_ts forecast lower upper error mae rmse mase leader"
    assert " ".join(output(["a"]).fields) == fields + " anomaly_score anomaly"
    detailed = output(["a"], models=[b"{}"], path=[b"[]"])
    assert " ".join(detailed.fields) == fields + " models path anomaly_score anomaly"


def test_counts_and_times_are_integers_and_unknown_is_nan():
    found = cells(output(["a", "b"], ts=[1.7e12, -3e12], n=[1, 2], target_ts=[math.nan, 0]))
    assert found["ts"] == [b"1700000000000", b"-3000000000000"]
    assert (found["n"], found["target_ts"], found["mae"]) == ([b"1", b"2"], [b"NaN", b"0"], [b"NaN"] * 2)


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1))
def test_numbers_round_trip_exactly(values):
    texts = cells(output(["a"] * len(values), forecast=values))["forecast"]
    assert [float(text).hex() for text in texts] == [value.hex() for value in values]


def test_refused_rows_leave_no_output():
    found = cells(output(["a", "b", "c"], refused=[1], n=[1, math.inf, 3], models=[b"1", b"2", b"3"]))
    assert (found["series"], found["n"], found["models"]) == ([b"a", b"c"], [b"1", b"3"], [b"1", b"3"])
    nothing = output(["a"], refused=[0])
    assert (nothing.columns, nothing.latest()) == ([[]] * 15, {})


def test_latest_is_strict_json_of_each_series_newest_entry():
    names = ['a"b\n{c}%b', "NaN", 'a"b\n{c}%b', "温度"]
    latest = output(names, n=[1, 1, 2, 1], value=[1, 2, 3.5, 4], models=[b'{"m":{"weight":1}}'] * 4).latest()
    read = {name.decode(): json.loads(text, parse_constant=int) for name, text in latest.items()}
    assert {name: (entry["series"], entry["n"], entry["value"]) for name, entry in read.items()} == {
        names[0]: (names[0], 2, 3.5),
        "NaN": ("NaN", 1, 2),
        "温度": ("温度", 1, 4),
    }
    assert (read["温度"]["mae"], read["温度"]["models"]) == ("NaN", {"m": {"weight": 1}})


def test_a_rejection_keeps_the_original_fields_without_losing_its_own():
    assert rejection_fields(b"1-0", [b"value", b"\xff", b"id", b"mine"], LATE) == [
        *(b"reason", b"late", b"message", b"too late", b"id", b"1-0"),
        *(b"value", b"\xff", b"input.id", b"mine"),
    ]


def test_a_rejection_is_cut_to_size_between_characters():
    fields = rejection_fields(b"1-0", [b"k", "温".encode() * 1000] * 100, LATE)
    assert fields[6:] == [b"k", "温".encode() * 170] * 32
