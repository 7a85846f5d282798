"""Whole-run scores, against arithmetic written out here."""

import math

import numpy as np
import pytest

from aftercast.engine.batch import NUMBERS, Batch, Refusal, Results
from aftercast.files.scores import Scores

NAN = math.nan
# series, value, error, lower, upper
ROWS = [
    ("a", 10, NAN, NAN, NAN),
    ("b", 5, NAN, 4, 6),
    ("a", 12, 2, 11, 13),
    ("a", 99, 99, 99, 99),  # refused
    ("a", NAN, NAN, 15, 17),  # an outside forecast revises the interval
    ("a", 16, -1, 15, 17),
    ("b", 9, 8, 4, 6),
]


def test_scores_judge_each_value_by_what_stood_before_it():
    numbers = np.zeros((len(ROWS), len(NUMBERS)))
    numbers[:, [NUMBERS.index(name) for name in ("value", "error", "lower", "upper")]] = [r[1:] for r in ROWS]
    blank = np.zeros(len(ROWS))
    scores = Scores()
    scores.add(
        Batch([r[0] for r in ROWS], blank, blank, blank), Results(numbers, [], {3: Refusal("late", "")})
    )
    assert scores.by_series() == {
        "a": pytest.approx((3, 3 / 2, math.sqrt(5 / 2), 3 / 6, 1)),
        "b": pytest.approx((2, 8, 8, 8 / 4, 0)),
    }
    assert scores.overall() == pytest.approx((5, 11 / 3, math.sqrt(69 / 3), (0.5 + 2) / 2, 1 / 2))
