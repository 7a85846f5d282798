"""A series with four outside sources of unequal skill, for the tests of the rules."""

import numpy as np

from tests.driving import combine

_RNG = np.random.default_rng(11)
Y = 50 + np.cumsum(_RNG.normal(0, 1, 160))
X = Y[:, None] + _RNG.normal([0, 0.5, -1, 0], [1, 1.2, 1.5, 3], (160, 4)) + _RNG.normal(0, 1, (160, 1))
ERRORS = Y[:, None] - X
#: The first source starts late, and the third takes a break.
SLEEPY = X.copy()
SLEEPY[:10, 0] = SLEEPY[40:70, 2] = np.nan


def named(x):
    return {f"s{k}": column for k, column in enumerate(np.transpose(x))}


def apply(rule, y=Y, x=X):
    """The rule's forecast of each value, and its weights as a row for each."""
    out = combine(rule, y, named(x))
    return out.made, np.column_stack([out.weights[name] for name in named(x)])


def normalised(weights):
    return weights / np.sum(weights, axis=-1, keepdims=True)
