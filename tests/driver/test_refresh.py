"""Which observations refresh an outlook. The expected ones are read from an engine fed one row at a time."""

import random

import numpy as np
import pandas as pd
import pytest

from aftercast.driver.driver import Driver
from aftercast.engine.settings import EngineSettings
from aftercast.entries.batch import Batch, select
from aftercast.entries.results import observed
from tests.driving import make_batch, make_engine

HOUR = 3_600_000


class Copies(dict):
    def refresh(self, copy):
        self[copy.series] = repr(copy.view), copy.record(older=True).values.tobytes()


def awkward_rows(count):
    """Gaps, duplicates, late rows, rows without a time, and outside forecasts without a value."""
    rng, hours, rows, outside = random.Random(0), dict.fromkeys(("a", "b", "other"), 450_000), [], {}
    for row in range(count):
        series = rng.choice(list(hours))
        hours[series] += 6 * rng.choice([1] * 12 + [0, -1, 9])
        ts = np.nan if rng.random() < 0.05 else 1000.0 * HOUR * hours[series]
        value = rng.gauss(50, 5)
        if rng.random() < 0.1:
            value, outside[row] = np.nan, {"f.plan": value}
        rows.append((series, value, ts, HOUR * (450_000.0 + 2 * row)))
    names, *columns = zip(*rows, strict=True)
    return Batch(list(names), *map(np.array, columns), outside)


BANK = {"models": [{"kind": "default"}, {"kind": "external", "name": "plan"}]}


@pytest.mark.parametrize(
    ("keys", "every", "period"),
    [
        (BANK, "1d", lambda ts, n: pd.Timestamp(ts, unit="ms").date()),
        (BANK, None, lambda ts, n: pd.Timestamp(ts, unit="ms").floor("12h")),
        (BANK, "1mo", lambda ts, n: pd.Timestamp(ts, unit="ms").month),
        (BANK, 7, lambda ts, n: n // 7),
        ({"bucket": "mean", "step": "12h"}, "2d", lambda ts, n: pd.Timestamp(ts, unit="ms").floor("2D")),
    ],
    ids=["days", "default", "months", "observations", "buckets"],
)
def test_the_state_is_that_just_after_the_last_new_period_whatever_the_batch(keys, every, period):
    outlook = {"ahead": "12d", "every": every}
    whole = awkward_rows(400)
    plain, expected, periods = Driver(EngineSettings(profile=[keys])), Copies(), {}
    after, numbers = [], []
    for row in range(len(whole)):
        one = select(whole, [row])
        batch, results = observed(one, plain.process(one))
        if len(batch) and not results.refused:
            numbers += results.numbers.tolist()
            series, (ts, value, n) = batch.series[0], results.numbers[0, :3]
            if series != "other" and not np.isnan(value):
                if n <= 2 or period(ts, n) != periods[series]:
                    expected.refresh(plain.copy_of(series))
                periods[series] = period(ts, n)
        after.append(dict(expected))

    for size in (1, 13, 400):
        engine = Driver(EngineSettings(profile=[keys | {"match": "?", "outlook": outlook}, keys]))
        engine.keeper, published = Copies(), []
        for start in range(0, len(whole), size):
            rows = range(start, min(start + size, len(whole)))
            batch, results = observed(select(whole, rows), engine.process(select(whole, rows)))
            published += [
                out for row, out in enumerate(results.numbers.tolist()) if row not in results.refused
            ]
            assert dict(engine.keeper) == after[rows[-1]]
        np.testing.assert_array_equal(published, numbers)


def test_an_outlook_that_starts_from_a_withdrawn_entry_is_refreshed():
    engine = make_engine(outlook={"ahead": "2h", "every": "1h"})
    engine.keeper, minutes = Copies(), np.array([*range(10), 490, 10, 11, 12, 13])
    engine.process(make_batch(minutes, ts=60.0 * minutes))
    assert "value=12.0" in engine.keeper["s"][0]
