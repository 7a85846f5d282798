"""The naive forecast: every later value equals the last one."""

from math import isnan
from typing import Literal

from aftercast.compiled.kernel import kernel
from aftercast.compiled.pointers import Cells
from aftercast.compiled.spec import HORIZON, fill
from aftercast.models.base import Node, Shape
from aftercast.models.learner import Learner

READY, LAST, CELLS = range(3)


@kernel
def update(state: Cells, spec: Cells, tick: int, y: float) -> None:
    if not isnan(y):
        state[READY], state[LAST] = 1.0, y


@kernel
def forecast(state: Cells, spec: Cells, tick: int, mean: Cells, variance: Cells) -> None:
    if state[READY]:
        fill(mean, int(spec[HORIZON]), state[LAST])


class Naive(Learner):
    """The last value."""

    examples = ({}, {"log": True}, {"stl": True, "log": True, "refit_every": 15})

    kind: Literal["naive"] = "naive"

    def node(self, shape: Shape) -> Node:
        return Node(self.label, update, forecast, CELLS, levels=(LAST,))
