import pytest

from aftercast.compiled.counts import whole
from aftercast.compiled.kernel import as_python, helper


@helper
def twice(cell: float) -> int:
    return 2 * whole(cell, 10.0)


def test_python_is_given_a_helper_only_if_that_calls_no_other():
    assert as_python(whole)(3.5, 10.0) == 3
    with pytest.raises(TypeError, match="calls the helper whole"):
        as_python(twice)
