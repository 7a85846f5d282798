"""The network that turns a row of features into quantiles.

    h = W·[squashed guesses, facts]
    h ← h + W·(relu(u) ⊙ v), where [u, v] = W·normalised(h)        for each block
    [shape, scores] = W·normalised(h)

The median is a mean of the guesses, weighted by their scores, plus a shift. So it cannot run far from all of
them. The other quantiles lie at positive gaps from it, so they cannot cross. `training/fitting.py` has the
same network in JAX.
"""

from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from math import sqrt

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.compiled.dense import OUTPUTS, ROWS, weigh
from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at
from aftercast.outlook.features.rows import FACTS, GUESSES, INPUTS, ROW_CELLS

#: The quantiles that it gives, and those of the standard normal distribution.
LEVELS = (0.01, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.975, 0.99)
_UPPER = (0.2533, 0.5244, 0.8416, 1.2816, 1.6449, 1.96, 2.3263)
NORMAL = (*(-z for z in reversed(_UPPER)), 0.0, *_UPPER)
KNOTS, MEDIAN = len(LEVELS), LEVELS.index(0.5)

WIDTH, BLOCKS = 128, 3
#: The last layer's outputs: a gap between each two quantiles, then these, then a score for each guess.
SHIFT, BREADTH, SCORES = range(KNOTS - 1, KNOTS + 2)
HEAD = -(-(SCORES + GUESSES) // OUTPUTS) * OUTPUTS
#: Each layer's inputs and outputs.
LAYERS = ((GUESSES + FACTS, WIDTH), *((WIDTH, 2 * WIDTH), (WIDTH, WIDTH)) * BLOCKS, (WIDTH, HEAD))
WIDEST = max(map(max, LAYERS))

WEIGHTS = files("aftercast.outlook") / "weights.npz"


@helper
def positive(x: float) -> float:
    """Like exp(x / 2) near 0, but it grows only as x does."""
    return 0.5 * (x + sqrt(x * x + 4.0))


@helper
def layer(weights: Cells, x: Cells, inputs: int, out: Cells, outputs: int) -> Cells:
    """Unit i of row r is in cell i·ROWS + r. Returns the next layer's weights."""
    for first in range(0, outputs, OUTPUTS):
        weigh(at(weights, first * (inputs + 1)), x, inputs, at(out, first * ROWS))
    return at(weights, outputs * (inputs + 1))


@helper
def normalise(h: Cells, out: Cells) -> None:
    for row in range(ROWS):
        square = 0.0
        for i in range(row, WIDTH * ROWS, ROWS):
            square += h[i] * h[i]
        factor = 1.0 / sqrt(square / WIDTH + 1e-5)
        for i in range(row, WIDTH * ROWS, ROWS):
            out[i] = h[i] * factor


@helper
def read_head(head: Cells, guess: Cells, out: Cells) -> None:
    total = median = 0.0
    for i in range(GUESSES):
        weight = positive(head[(SCORES + i) * ROWS]) ** 4
        total, median = total + weight, median + weight * guess[i]
    breadth = positive(head[BREADTH * ROWS]) ** 2
    out[0] = 0.0
    for i in range(KNOTS - 1):
        out[i + 1] = out[i] + breadth * positive(head[i * ROWS]) ** 2 * (NORMAL[i + 1] - NORMAL[i])
    offset = median / total + breadth * head[SHIFT * ROWS] - out[MEDIAN]
    for i in range(KNOTS):
        out[i] += offset


@kernel
def run_network(weights: Cells, rows: Cells, count: int, work: Cells, out: Cells) -> None:
    h, x, y = work, at(work, WIDEST * ROWS), at(work, 2 * WIDEST * ROWS)
    for first in range(0, count, ROWS):
        for row in range(ROWS):  # The last row fills up the last group.
            inputs = at(rows, min(first + row, count - 1) * ROW_CELLS + INPUTS)
            for i in range(GUESSES + FACTS):
                x[i * ROWS + row] = inputs[i] / sqrt(1.0 + abs(inputs[i])) if i < GUESSES else inputs[i]
        following = layer(weights, x, GUESSES + FACTS, h, WIDTH)
        for _ in range(BLOCKS):
            normalise(h, x)
            following = layer(following, x, WIDTH, y, 2 * WIDTH)
            for i in range(WIDTH * ROWS):
                x[i] = 0.5 * (y[i] + abs(y[i])) * y[WIDTH * ROWS + i]
            following = layer(following, x, WIDTH, y, WIDTH)
            for i in range(WIDTH * ROWS):
                h[i] += y[i]
        normalise(h, x)
        layer(following, x, WIDTH, y, HEAD)
        for row in range(first, min(first + ROWS, count)):
            read_head(at(y, row - first), at(rows, row * ROW_CELLS + INPUTS), at(out, row * KNOTS))


def pack(layers: Sequence[np.ndarray]) -> Floats:
    """Weights in the order that `weigh` reads. A layer has a row of biases, then a row for each input."""
    groups = (matrix.reshape(len(matrix), -1, OUTPUTS).swapaxes(0, 1).ravel() for matrix in layers)
    return np.concatenate(list(groups)).astype(np.float64)


@cache
def shipped_layers() -> list[np.ndarray]:
    with WEIGHTS.open("rb") as file, np.load(file) as stored:
        layers = list(stored.values())
    if [matrix.shape for matrix in layers] != [(inputs + 1, outputs) for inputs, outputs in LAYERS]:
        raise RuntimeError("the outlook's weights do not fit its network: train them again")
    return layers


@cache
def _shipped_weights() -> Floats:
    return pack(shipped_layers())


def predict(rows: Floats) -> Floats:
    """The quantiles at LEVELS for each row, in the row's own units."""
    out = np.empty((len(rows), KNOTS))
    run_network.call(_shipped_weights(), rows, len(rows), np.empty(3 * WIDEST * ROWS), out)
    return out
