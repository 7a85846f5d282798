"""The short form of `python -m tests.chaos`."""

import pytest

from tests.chaos.driver import FAULTS, run
from tests.chaos.verdict import compare, switched


def test_the_output_equals_the_backtest_through_every_kind_of_fault(tmp_path):
    report = run(tmp_path, seed=1, faults=12, observations=50_000)
    assert report.problems == []
    assert report.forecasts > 49_500  # Some entries still wait, and a counter's first yields none.
    assert report.rejections > 0
    assert report.replies_lost > 0
    assert report.requests == 2
    assert report.in_flight.total() >= 6
    assert set(report.faults) == set(FAULTS)


@pytest.mark.parametrize("found", ["ab", "abcc", "acb", "abd", ""])
def test_the_comparison_notices_a_missing_repeated_moved_or_changed_entry(found):
    assert list(compare("key", "abc", "abc")) == []
    assert len(list(compare("key", found, "abc"))) == 1


def test_a_backfilled_series_must_take_up_its_history_once_and_for_good():
    before, after = ([(kind, ts) for ts in range(3)] for kind in "ab")
    for kinds, right in (("aab", True), ("bbb", True), ("aaa", False), ("aba", False)):
        found = list(zip(kinds, range(3), strict=True))
        assert (switched(found, before, after) == found) == right
