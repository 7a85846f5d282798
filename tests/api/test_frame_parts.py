"""A series' name and times depend neither on the other rows of its frame nor on its columns' types.

Expected are the results for the whole table in the plain columns `series`, `ts` and `value`.
"""

import copy
import random
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from aftercast import Client, Forecaster

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.date_range("2024-01-29", periods=8)
BIG = 2**53 + 1
SALES = pd.DataFrame(
    [(store, item, day) for day in DAYS for store in (1, 2) for item in (1, 2)],
    columns=["store", "item", "date"],
).assign(sold=np.arange(32) * 1.25 + 0.1)
SHOPS = SALES[SALES["item"] == 1].drop(columns="item")
WORDS = SHOPS.assign(store=SHOPS.store.map({1: "a", 2: "b"}))


def new(**keys):
    return Forecaster(models=["naive", "drift"], **keys)


def plain(frame, labels):
    names = frame[labels].astype(str).agg("/".join, axis=1)
    return new().update_frame(pd.DataFrame({"series": names, "ts": frame.date, "value": frame.sold}))


def assert_same(found, expected, columns=("series", "ts", "n", "forecast")):
    for column in columns:
        pd.testing.assert_series_equal(found[column].sort_index(), expected[column], check_dtype=False)


def random_parts(frame, labels, rng):
    """Parts of 1 to 12 rows, which keep each series' rows in order."""
    queues = [list(part.index) for _, part in frame.groupby(labels)]
    while any(queues):
        some = rng.sample(queues, rng.randint(1, len(queues)))
        if rows := [queue.pop(0) for queue in some for _ in range(rng.randint(1, 3)) if queue]:
            yield frame.loc[rows]


def in_any_types(part, labels, rng):
    kinds = ["category", object] + ["float64", "Int64", "int8"] * (part[labels[0]].dtype == int)
    part = part.astype({label: rng.choice(kinds) for label in labels})
    return part[list(reversed(part.columns))] if len(labels) == 1 and rng.random() < 0.3 else part


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("frame", "labels"),
    [
        (SALES, ["store", "item"]),
        (SHOPS, ["store"]),
        (WORDS, ["store"]),
        (WORDS.rename(columns={"store": "Meter No"}), ["Meter No"]),
    ],
    ids=["two", "numbers", "words", "like a label"],
)
def test_random_parts_in_random_types_give_the_results_of_the_whole(frame, labels, seed):
    rng, forecaster, expected, found = random.Random(seed), new(), plain(frame, labels), []
    for part in random_parts(frame, labels, rng):
        found.append(forecaster.update_frame(in_any_types(part, labels, rng)))
        forecaster = copy.copy(forecaster) if rng.random() < 0.3 else forecaster
    assert_same(pd.concat(found), expected, ["ts", "n", "forecast"])
    # A series that began under a label with one value keeps its shorter name, and answers to both.
    names = set(zip(expected.series, pd.concat(found).sort_index().series, strict=True))
    assert len(names) == expected.series.nunique()
    for full, kept in names:
        assert forecaster.outlook(full, 1).series == kept


@pytest.mark.parametrize("way", ["plain", "saved", "with another column"])
def test_a_later_frame_of_one_store_goes_on_with_its_series(way, tmp_path):
    forecaster = new()
    found = [forecaster.update_frame(SALES[:16])]
    if way == "saved":
        forecaster.save(tmp_path / "saved")
        forecaster = Forecaster.load(tmp_path / "saved")
    later = SALES[16:].assign(note="x") if way == "with another column" else SALES[16:]
    found += [forecaster.update_frame(part) for _, part in later.groupby("store")]
    assert_same(pd.concat(found), plain(SALES, ["store", "item"]))
    assert list(forecaster.update_frame(later[:1].assign(store=3)).series) == ["3/1"]


def test_a_client_reads_later_frames_alike(redis_url, db):
    with Client(redis_url) as client:
        client.publish_many(SHOPS[:8].astype({"store": float}))
        client.publish_many(SHOPS[8:9])
        client.publish(2.0, 5)
    assert [fields[b"series"] for _, fields in db.xrange("observations")] == [b"1", b"2"] * 5


def with_a_blank(ids):
    return {"series": [*ids, None], "value": [1.5, 2.5, 3.5]}


@pytest.mark.parametrize(
    ("ids", "make"),
    [
        ([1, 2], pd.DataFrame),
        ([1, 2], lambda cells: pd.DataFrame(cells).astype({"series": "float32"})),
        ([1, 2], lambda cells: pd.DataFrame(cells | {"series": [Decimal("1.0"), np.float64(2), None]})),
        ([BIG, BIG + 1], pl.DataFrame),
        ([BIG, BIG + 1], pa.table),
        ([BIG, BIG + 1], dict),
        ([BIG, BIG + 1], lambda cells: pd.DataFrame(cells, dtype=object).astype({"series": "category"})),
        (
            [BIG, BIG + 1],
            lambda cells: pd.Series(
                cells["value"],
                pd.MultiIndex([cells["series"][:2], DAYS], [[0, 1, -1], [0, 0, 0]], names=["series", "ts"]),
            ),
        ),
    ],
    ids=["pandas", "float32", "objects", "polars", "arrow", "dict", "category", "index"],
)
def test_a_blank_id_does_not_change_the_others(ids, make):
    with pytest.warns(UserWarning, match="1 of 3 rows.*series is missing"):
        assert list(new().update_frame(make(with_a_blank(ids)))["series"])[:2] == list(map(str, ids))


def test_ids_that_have_lost_digits_are_refused():
    with pytest.raises(ValueError, match=r"'series' has the label 9007199254740992\.0.*'Int64'"):
        new().update_frame(pd.DataFrame(with_a_blank([BIG, BIG + 1])))


def test_a_whole_number_of_any_type_is_one_name():
    forecaster = new()
    assert [forecaster.update(series, 5).n for series in (1.0, 1, "1", np.float32(1))] == [1, 2, 3, 4]
    assert forecaster.outlook(1.0, 1).series == forecaster.outlook("1.0", 1).series == "1"
    wide = SHOPS.astype({"store": float}).pivot(index="date", columns="store")
    assert set(new().update_frame(wide).series) == {"sold/1", "sold/2"}
    assert set(new().update_frame(wide.sold).series) == {"1", "2"}


@pytest.mark.parametrize(
    ("names", "frame"),
    [
        (["1.0", "2.0"], SHOPS),
        (["1.0/1", "1.0/2"], SALES[SALES.store == 1]),
        (["a"], WORDS[WORDS.store == "a"]),
        (["sold"], WORDS[WORDS.store == "a"]),
        (["a/sold", "b/sold"], WORDS.assign(returned=np.nan)),
    ],
    ids=range(5),
)
def test_series_that_an_earlier_release_named_go_on(names, frame):
    """These are the names that it gave such tables. Its files say nothing of frames, like this state."""
    forecaster = new()
    for name in names:
        forecaster.update(name, 1, "2024-01-28")
    for part in (frame[:1], frame[1:]):
        found = forecaster.update_frame(part)
    assert (set(found.series), found.n.max()) == (set(names), 9)
    assert forecaster.outlook(1, 1) if "1.0" in names else not forecaster.outlook(1, 1)


@pytest.mark.parametrize(
    "index",
    [
        DAYS.strftime("%Y-%m-%d"),
        DAYS.strftime("%d/%m/%Y"),
        DAYS.strftime("%m/%d/%Y"),
        pd.Index(DAYS.date),
        pd.CategoricalIndex(DAYS.strftime("%d %b %Y")),
        pd.Index(DAYS.date, dtype="date32[pyarrow]"),
    ],
    ids=["iso", "day first", "month first", "dates", "category", "arrow"],
)
def test_an_index_of_dates_without_a_name_gives_the_times_even_in_parts_that_are_ambiguous(index):
    forecaster, values = new(), pd.Series(np.arange(8.0), index)
    found = pd.concat(forecaster.update_frame(values[part]) for part in np.s_[:3, 3:4, 4:5, 5:])
    assert list(found.ts) == list(DAYS.tz_localize("UTC"))
    assert set(found.series) == {"value"}


def test_an_index_of_other_words_gives_no_times():
    assert new().update_frame(pd.Series([1.0, 2.0], ["north", "south"])).n.tolist() == [1, 2]


@pytest.mark.parametrize("keys", [{}, {"grace": "1h"}], ids=["plain", "grace"])
def test_a_frame_may_start_in_the_hour_that_the_clock_repeats(keys):
    times = pd.date_range("2024-10-27 01:00", periods=12, freq="30min", tz="Europe/Berlin")
    values = pd.Series(np.arange(12.0), times.tz_localize(None))
    forecaster = new(timezone="Europe/Berlin", **keys)
    found = pd.concat(forecaster.update_frame(values[row : row + 1]) for row in range(12)).ts.dropna()
    assert list(found) == list(times[: 10 if keys else 12])


def test_a_column_of_values_that_is_blank_in_one_frame_renames_no_series():
    frame, forecaster = WORDS.assign(returned=WORDS.sold / 10), new()
    forecaster.update_frame(frame[:8])
    with pytest.warns(UserWarning, match="value is missing"):
        found = forecaster.update_frame(frame[8:].assign(returned=np.nan))
    assert set(found.series.dropna()) == {"a/sold", "b/sold"}


@pytest.mark.parametrize(("column", "size", "overlap"), [("id", 1, 0), ("batch", 2, 0), ("batch", 2, 1)])
def test_a_column_that_only_numbers_the_frames_starts_no_series(column, size, overlap):
    frame, forecaster = pd.DataFrame({"date": DAYS, "y": np.arange(8.0)}), new()
    for start in range(0, 8, size):
        with warnings.catch_warnings(action="ignore" if overlap else "error"):
            found = forecaster.update_frame(frame[start : start + size + overlap].assign(**{column: start}))
    assert (found.series.iloc[-1], found.n.iloc[-1]) == ("y", 8)


def test_a_numbered_part_of_the_day_stays_a_half_hour():
    times = pd.date_range("2024-01-29", periods=51, freq="30min", tz="UTC")
    frame = pd.DataFrame({"date": times.date, "period": np.arange(51) % 48 + 1, "y": np.arange(51.0)})
    (forecaster := new()).update_frame(frame[:48])
    assert list(copy.copy(forecaster).update_frame(frame[48:]).ts) == list(times[48:])


def test_headings_may_be_numbers():
    frame, forecaster = WORDS.set_axis([2, 3, 1], axis=1), new()
    found = [forecaster.update_frame(part, value=1) for part in (frame[:8], frame[8:9], frame[9:])]
    assert_same(pd.concat(found), plain(WORDS, ["store"]))


@pytest.mark.parametrize("size", [1, 2, 3])
def test_a_column_called_store_may_hold_values(size):
    frame, forecaster = (
        pd.DataFrame({"date": DAYS[:6], "store": range(31, 37), "online": range(12, 18)}),
        new(),
    )
    found = pd.concat(forecaster.update_frame(frame[row : row + size]) for row in range(0, 6, size))
    assert found.groupby("series").n.max().to_dict() == {"store": 6, "online": 6}


def test_a_new_extract_that_revises_its_last_rows_goes_on_with_the_series():
    frame, forecaster = pd.DataFrame({"date": DAYS, "y": np.arange(8.0)}), new()
    forecaster.update_frame(frame[:5].assign(run="first"))
    with pytest.warns(UserWarning, match="2 of 5 rows were rejected"):
        found = forecaster.update_frame(frame[3:].assign(run="second", y=frame.y + 0.5))
    assert (found.series.iloc[-1], found.n.iloc[-1]) == ("y", 8)
