"""Share a recursion between kernels without paying for a call."""

from typing import cast

import numba

from aftercast.compiled.kernel import Function


def inlined(function: Function) -> Function:
    """Mark a helper whose body is copied into each caller, and so compiled with the caller's options."""
    return cast(Function, numba.njit(inline="always")(function))
