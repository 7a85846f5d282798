"""How Python works out regressors' effects on many steps at once."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.engine.effects import regressors
from aftercast.engine.effects.regressors import ADDED, CLOSES, LIFT, LOGS, MOST_LOGS, MULTIPLIED, TERMS
from aftercast.engine.parts.plan import regressor_part
from aftercast.engine.state.layout import Layout


class Regressors:
    """A series' regressors. Their states are views of its block."""

    def __init__(self, block: Floats, layout: Layout, cells: Floats) -> None:
        """`cells` is the layout's table, or a private copy of it."""
        self._block, self._cells, self.names = block, cells, layout.profile.regressors
        self.shared = block[layout.stored.span(regressors.PART)]
        self.states = [block[layout.stored.span(regressor_part(name))] for name in self.names]

    def filled(self, k: int, ticks: Floats, given: Floats, last: float) -> Floats:
        """One regressor's values at these ticks, with stand-ins for NaN. `last` is the value before them."""
        values = given.copy()
        regressors.fill_in.call(self._block, self._cells, k, ticks, values, len(values), last)
        return values

    def terms(self, k: int, ticks: Floats, values: Floats, memory: Floats) -> Floats:
        """A row for each value. `memory` has LAST and SMOOTH, and moves on to the last."""
        terms = np.empty((len(values), TERMS))
        regressors.terms_kernel.call(self.shared, self.states[k], ticks, values, len(values), memory, terms)
        return terms


class Effects(NamedTuple):
    """By regressor and step. It is `regressors.effect_ahead`, with each one's part kept apart."""

    shares: Floats
    amounts: Floats
    closes: NDArray[np.bool_]

    @classmethod
    def of(cls, own: Regressors, values: list[Floats], terms: list[Floats]) -> Self:
        states, multiplied = np.array(own.states), own.shared[MULTIPLIED]
        added, logs = (np.einsum("kit,kt->ki", terms, states[:, at : at + TERMS]) for at in (ADDED, LOGS))
        total = logs.sum(axis=0)
        growth = np.expm1(np.clip(total, -MOST_LOGS, MOST_LOGS))
        shares = multiplied * logs * np.divide(growth, total, out=np.ones(len(total)), where=total != 0)
        closes = (states[:, CLOSES, None] > 0) & (values == states[:, CLOSES, None] - 1)
        return cls(shares, own.shared[LIFT] * shares + (1 - multiplied) * added, closes)

    @property
    def factor(self) -> Floats:
        return np.where(self.closes.any(axis=0), 0.0, 1 + self.shares.sum(axis=0))

    @property
    def amount(self) -> Floats:
        return np.where(self.closes.any(axis=0), 0.0, self.amounts.sum(axis=0))

    def parts(self, baselines: Floats) -> Floats:
        """What each regressor adds to these baselines. Those that close a step take all of it away."""
        closing = self.closes.sum(axis=0)
        return np.where(
            closing, -baselines * self.closes / np.maximum(closing, 1), baselines * self.shares + self.amounts
        )
