"""The error distributions that both forms of AFTER can judge by."""

from math import inf, log1p, sqrt

from aftercast.compiled.kernel import helper

#: Bounds that keep the arithmetic finite.
TINY, HUGE = 1e-290, 1e290


@helper
def rounding_variance(y: float) -> float:
    """About what rounding alone gives a forecast of y. No variance is taken to be smaller."""
    return max((1e-13 * y) ** 2, TINY)


@helper
def misfit(z2: float, degrees: float) -> float:
    """−log density, less its constant, at z² of a unit-variance Student-t.

    Infinite `degrees` give the normal, and zero stands for the Laplace.
    """
    z2 = min(z2, HUGE)
    if degrees == inf:
        return 0.5 * z2
    return 0.5 * (degrees + 1.0) * log1p(z2 / (degrees - 2.0)) if degrees else sqrt(2.0 * z2)
