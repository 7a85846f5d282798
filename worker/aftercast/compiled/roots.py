"""A stand-in for the logarithm, whose last digits are the same on every CPU."""

from math import sqrt

from aftercast.compiled.kernel import helper


@helper
def soft_log(x: float) -> float:
    """Close to ln x near 1, and made of square roots."""
    return 8.0 * (sqrt(sqrt(sqrt(x))) - 1.0)
