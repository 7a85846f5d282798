"""AR(p) with a mean: by the recursive least squares of `arma.py`, or by `yule_walker.py`."""

from typing import Literal, Self

from pydantic import model_validator

from aftercast.models.arima.arma import LeastSquares
from aftercast.models.base import Node, Shape

#: Steps that a Yule-Walker estimate sees, unless `window` is set.
WINDOW = 500


class Ar(LeastSquares):
    """Autoregression."""

    examples = (
        {"p": 0},
        {"p": 2},
        {"p": 3, "d": 1, "forgetting": 0.98, "shrink": 5},
        {"p": 0, "method": "yule_walker"},
        {"p": 4, "method": "yule_walker", "window": 30},
    )

    kind: Literal["ar"] = "ar"
    method: Literal["least_squares", "yule_walker"] = "least_squares"
    """Yule-Walker estimates on the latest `window` steps, and has a likelihood."""

    @model_validator(mode="after")
    def _schedule_needs_a_fit(self) -> Self:
        """Takes the place of the inherited check, since Yule-Walker has a window but no batch fit."""
        unused = [] if self.stl else ["min_history", "refit_every", "refit_delay"]
        if self.method == "yule_walker":
            unused += ["d", "drift", "forgetting", "shrink"]
            if self.window and self.window < self.p + 2:
                raise ValueError(f"window must be at least p + 2 = {self.p + 2}")
        elif not self.stl:
            unused.append("window")
        for key in unused:
            if getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f'{key} does not apply to method = "{self.method}"')
        return self

    def node(self, shape: Shape) -> Node:
        if self.method == "least_squares":
            return self.recursion(0)
        from aftercast.models.arima.yule_walker import yule_walker

        return yule_walker(self.label, self.p, self.window or WINDOW)
