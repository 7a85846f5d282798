"""The network of `network.py` as it is trained. It needs no JAX, so a test can always compare the two."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from aftercast.outlook.features.rows import GUESSES
from aftercast.outlook.network import BREADTH, KNOTS, MEDIAN, NORMAL, SCORES, SHIFT

Function = Callable[[Any], Any]


def network(layers: Sequence[Any], features: Any, xp: Any, rsqrt: Function, relu: Function) -> Any:
    """The quantiles for each row of features. `xp` is NumPy, or JAX's version of it."""

    def apply(number: int, x: Any) -> Any:
        return layers[number][0] + x @ layers[number][1:]

    def normalised(h: Any) -> Any:
        return h * rsqrt((h * h).mean(axis=1, keepdims=True) + 1e-5)

    guesses, facts = features[:, :GUESSES], features[:, GUESSES:]
    h = apply(0, xp.concatenate([guesses * rsqrt(1 + xp.abs(guesses)), facts], axis=1))
    for number in range(1, len(layers) - 1, 2):
        u, v = xp.split(apply(number, normalised(h)), 2, axis=1)
        h = h + apply(number + 1, relu(u) * v)
    head = apply(-1, normalised(h))
    sizes = (0.5 * (head + xp.sqrt(head * head + 4))) ** 2
    weights, breadth = sizes[:, SCORES : SCORES + GUESSES] ** 2, sizes[:, BREADTH, None]
    median = (weights * guesses).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    # Row i has gap i's length under each quantile that lies beyond it, signed by the side of the median.
    gaps = np.arange(KNOTS - 1)[:, None]
    sides = np.diff(NORMAL)[:, None] * ((gaps < np.arange(KNOTS)).astype(float) - (gaps < MEDIAN))
    return median + breadth * (head[:, SHIFT, None] + sizes[:, : KNOTS - 1] @ sides)
