"""Croston's method for intermittent demand (Croston, 1972).

At each demand y > 0, which comes q values after the one before:

    size     ← size + α·(y − size)
    interval ← interval + α·(q − interval)
    ŷ(h)     = size / interval

The correction of Syntetos and Boylan (2005) multiplies the forecast by 1 − α/2.

Size and interval start at the first demand, whose q counts the leading zeros and itself. Until then the
forecast is 0. A negative value counts as a zero. A missing step is not known to be without demand, so it adds
nothing to q.
"""

from math import isnan
from typing import Literal

from pydantic import Field

from aftercast.compiled.kernel import kernel
from aftercast.compiled.pointers import Cells
from aftercast.compiled.spec import HORIZON, PARAMS
from aftercast.models.base import Node, Shape
from aftercast.models.learner import Learner

#: INTERVAL is 0 until the first demand. WAITED counts the values since the last one.
SIZE, INTERVAL, WAITED, CELLS = range(4)
ALPHA, CORRECTION = range(PARAMS, PARAMS + 2)


@kernel
def update(state: Cells, spec: Cells, tick: int, y: float) -> None:
    if isnan(y):
        return
    state[WAITED] += 1.0
    if y > 0:
        share = spec[ALPHA] if state[INTERVAL] else 1.0
        state[SIZE] = share * y + (1.0 - share) * state[SIZE]
        state[INTERVAL] = share * state[WAITED] + (1.0 - share) * state[INTERVAL]
        state[WAITED] = 0.0


@kernel
def forecast(state: Cells, spec: Cells, tick: int, mean: Cells, variance: Cells) -> None:
    if not state[INTERVAL] and not state[WAITED]:
        return
    rate = spec[CORRECTION] * state[SIZE] / state[INTERVAL] if state[INTERVAL] else 0.0
    for h in range(int(spec[HORIZON])):
        mean[h] = rate


class Croston(Learner):
    """The smoothed size of a demand, over the smoothed interval between demands."""

    examples = ({}, {"alpha": 1}, {"sba": True})

    kind: Literal["croston"] = "croston"
    alpha: float = Field(0.1, gt=0, le=1)
    """The share of each error that moves the size and the interval."""
    sba: bool = False
    """Correct the bias with the Syntetos-Boylan approximation."""

    def node(self, shape: Shape) -> Node:
        correction = 1 - self.alpha / 2 if self.sba else 1.0
        return Node(self.label, update, forecast, CELLS, (self.alpha, correction))
