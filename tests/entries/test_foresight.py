"""Rows that are sent ahead."""

import random

import pytest

from aftercast.entries import foresight
from aftercast.entries.foresight import foreseen


@pytest.mark.parametrize("depth", [0, 1, 3, 50])
def test_before_each_row_just_the_next_few_of_its_series_have_been_sent(depth):
    rng = random.Random(depth)
    rows = [(rng.choice("aaabc"), number) for number in range(200)]
    sent, given = [], []
    for row, ahead in foreseen(rows, lambda row: row[0], depth):
        (sent if ahead else given).append(row)
        later = [other for other in rows if other[0] == row[0] and other > row]
        assert ahead or [other for other in sent if other in later] == later[:depth]
    assert given == rows


def test_only_so_many_rows_wait(monkeypatch):
    monkeypatch.setattr(foresight, "MAX_ROWS", 5)
    rows = iter(range(100))
    assert next(foreseen(rows, lambda row: row, 1)) == (0, False)
    assert next(rows) == 6
