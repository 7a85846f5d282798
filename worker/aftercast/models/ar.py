"""AR(p) with a mean, by recursive least squares: the recursion of `arma.py` with no lagged errors."""

from typing import Literal

from aftercast.models.arma import LeastSquares
from aftercast.models.base import Node, Shape


class Ar(LeastSquares):
    """Autoregression."""

    examples = ({"p": 0}, {"p": 2}, {"p": 3, "d": 1, "forgetting": 0.98, "shrink": 5})

    kind: Literal["ar"] = "ar"

    def node(self, shape: Shape) -> Node:
        return self.recursion(0)
