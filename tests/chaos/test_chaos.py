"""The short form of `python -m tests.chaos`."""

import pytest

from tests.chaos.driver import FAULTS, run
from tests.chaos.verdict import compare


def test_the_output_equals_the_backtest_through_every_kind_of_fault(tmp_path):
    report = run(tmp_path, seed=1, faults=2 * len(FAULTS), observations=75_000)
    assert report.problems == []
    assert report.forecasts == 75_000
    assert report.rejections > 0
    assert report.replies_lost > 0
    assert report.in_flight.total() >= len(FAULTS)


@pytest.mark.parametrize("found", ["ab", "abcc", "acb", "abd", ""])
def test_the_comparison_notices_a_missing_repeated_moved_or_changed_entry(found):
    assert list(compare("key", "abc", "abc")) == []
    assert len(list(compare("key", found, "abc"))) == 1
