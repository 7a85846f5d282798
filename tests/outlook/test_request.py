"""How far ahead, and which quantiles."""

from datetime import timedelta

import numpy as np
import pytest

from aftercast.entries.duration import Step
from aftercast.outlook.request import OutlookError, Request, quantile_name


@pytest.mark.parametrize(
    ("ahead", "step", "steps"),
    [
        (48, "auto", 48),
        ("48", "1h", 48),
        (np.int64(10_080), "1h", 10_080),
        ("14d", "1h", 336),
        ("7d", "1m", 10_080),
        ("90m", "1h", 2),
        ("1s", "1d", 1),
        ("31d", "1mo", 1),
        ("1mo", "1d", 31),
        ("2y", "1q", 8),
        (timedelta(days=2), "6h", 8),
        (np.timedelta64(14, "D"), "1w", 2),
    ],
)
def test_a_duration_is_rounded_up_to_steps(ahead, step, steps):
    assert Request.parse(ahead).steps(Step.parse(step)) == steps


@pytest.mark.parametrize(
    "ahead",
    [0, -1, 10_081, 10**400, "9" * 5000, 1.5, "1.5", True, None, "", "auto", "soon", "0d", timedelta(-1)],
    ids=range(14),
)
def test_a_bad_distance_is_refused(ahead):
    with pytest.raises(OutlookError, match=r"^ahead: expected"):
        Request.parse(ahead)


@pytest.mark.parametrize(
    ("step", "cause"), [("1m", "11,520 steps of 1m; the limit is 10,080"), ("auto", "step is not known")]
)
def test_a_duration_that_does_not_suit_the_series_is_refused(step, cause):
    with pytest.raises(OutlookError, match=cause):
        Request.parse("8d").steps(Step.parse(step))


def test_quantiles_keep_their_order_and_get_plain_names():
    for given in ("0.9, 0.3,0.9,.01", [0.9, 0.1 * 3, np.float64(0.01)]):
        assert list(map(quantile_name, Request.parse(1, given).quantiles)) == ["q0.9", "q0.3", "q0.01"]


@pytest.mark.parametrize(
    "quantiles",
    [[0], [0.995], [np.nan], "a", "0.1,", [None], [10**400], 90, [0.5] * 100, iter(lambda: 0.5, 0)],
    ids=range(10),
)
def test_bad_or_too_many_quantiles_are_refused(quantiles):
    with pytest.raises(OutlookError, match=r"^quantiles: "):
        Request.parse(1, quantiles)
