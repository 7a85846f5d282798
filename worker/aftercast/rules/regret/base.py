"""What the online aggregation rules share: the regret r_k = ℓ′(ŷ)·(ŷ − x_k), zero if model k sleeps.

ℓ′ is 2(ŷ − y) for the square loss, sign(ŷ − y) for the absolute, and 1[y < ŷ] − τ for the pinball.
"""

from math import isnan, log, sqrt
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells
from aftercast.compiled.spec import PARAMS, WIDTH
from aftercast.rules.base import Rule

LOSS, QUANTILE, ETA, OWN_PARAMS = range(PARAMS, PARAMS + 4)
SQUARE, ABSOLUTE, PINBALL = range(3)

#: A regret is kept within this, so that sums of squares stay finite.
LARGEST = 1e140


@helper
def regret(spec: Cells, x: float, combined: float, y: float) -> float:
    if isnan(x) or (combined == y and spec[LOSS] != PINBALL):
        return 0.0
    if spec[LOSS] == SQUARE:
        slope = 2.0 * (combined - y)
    elif spec[LOSS] == ABSOLUTE:
        slope = 1.0 if y < combined else -1.0
    else:
        slope = (y < combined) - spec[QUANTILE]
    return max(-LARGEST, min(slope * (combined - x), LARGEST))


@helper
def learning_rate(spec: Cells, squares: float) -> float:
    """`eta`, or else √(ln K / squares), where `squares` sums each step's largest r²."""
    if spec[ETA] or squares < 1e-300:
        return spec[ETA]
    return sqrt(log(spec[WIDTH]) / squares)


class RegretRule(Rule):
    """A rule that learns from regrets."""

    examples: ClassVar[tuple[dict[str, Any], ...]] = (
        {},
        {"loss": "absolute"},
        {"loss": "pinball", "quantile": 0.8},
    )

    loss: Literal["square", "absolute", "pinball"] = "square"
    """What the combination should keep small."""
    quantile: float | None = Field(None, gt=0, lt=1)
    """The pinball loss's τ: a forecast too low costs τ a unit, and one too high 1 − τ."""

    @model_validator(mode="after")
    def _quantile_goes_with_pinball(self) -> Self:
        self._only_with("quantile", "loss", "pinball")
        if self.loss == "pinball" and self.quantile is None:
            raise ValueError("quantile is needed with loss = 'pinball'")
        return self

    def _params(self, eta: float | None = None) -> tuple[float, ...]:
        code = {"square": SQUARE, "absolute": ABSOLUTE, "pinball": PINBALL}[self.loss]
        return (code, self.quantile or 0.0, eta or 0.0)
