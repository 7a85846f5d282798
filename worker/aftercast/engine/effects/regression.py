"""Estimate regressors' effects on a stretch of values, and keep only those that prove themselves.

1. The series' own level and season explain what they can first (Frisch & Waugh 1933).
2. Outliers are drawn in towards the fit (Huber 1964).
3. Each regressor must foretell blocks of time that it was not fitted on. One that has varied in a single
   block cannot, and must stand out from the noise by far more instead.
4. Those that pass are fitted by ridge regression, with a penalty for each group of terms that is itself
   estimated (MacKay 1992). So a clear effect is not shrunk, and a needless curve goes.

That is done for the values and for their logarithms, and the better fit gets the more weight.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats

#: This share of each step is taken from the next, since neighbouring errors are alike.
CARRIED = 0.5
#: A residual counts for at most CLIP mean ones. No value counts from further than REACH usual ranges.
CLIP, REACH, ROUNDS = 2.0, 50.0, 6
FOLDS, LAGS = 5, 24
#: The penalties are this many times what independent errors would call for.
CAUTION = 2.0
#: A group goes once the values determine less of it than this many terms.
NEEDLESS = 0.05
#: In standard errors: the evidence on other blocks at which an effect starts to count, and that within one.
#: The first grows with the number of regressors, as the largest of so many chance results does.
PROOF, PROOF_ALONE = 2.8, 7.0
#: A regressor has varied in a single block if that has this share of its squares.
ALONE = 0.6
#: The share of the mean value that is added before a logarithm is taken.
LIFT = 0.1
#: A form's weight falls with this power of its error.
DECISIVE = 20.0


class Terms(NamedTuple):
    """Columns, each with its regressor's number, a number for its group, and its penalty at first."""

    columns: Floats
    owners: NDArray[np.int64]
    groups: NDArray[np.int64]
    penalties: Floats


class OwnTerms(NamedTuple):
    """The columns that describe the series' level and season, and each one's penalty."""

    columns: Floats
    penalties: Floats
    #: For each step, from 0 to 1. The blocks are equal parts of that.
    places: Floats


class EffectWeights(NamedTuple):
    #: Each term's weight in an added effect, and in an effect on the logarithm of the value plus `lift`.
    added: Floats
    logs: Floats
    lift: float
    #: The second form's share.
    multiplied: float


def estimate(values: Floats, terms: Terms, own: OwnTerms) -> EffectWeights:
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.95])
    scale, none = (high - low) or np.abs(values - middle).max(), np.zeros(len(terms.owners))
    if not (scale > 1e-12 * abs(middle) and terms.columns.any()):
        return EffectWeights(none, none, 0.0, 0.0)
    values = np.clip(values, middle - REACH * scale, middle + REACH * scale)
    problem = _Regression(terms, own)
    added, misses = problem.solve((values - middle) / scale)
    if values.min() < 0:
        return EffectWeights(scale * added, none, 0.0, 0.0)
    lift = LIFT * values.mean()
    logs, log_misses = problem.solve(np.log(values / lift + 1))
    ratio = (log_misses @ (values + lift) / scale + 1e-12) / (misses.sum() + 1e-12)
    return EffectWeights(scale * added, logs, lift, 1 / (1 + min(ratio, 1e3) ** DECISIVE))


class _Regression:
    def __init__(self, terms: Terms, own: OwnTerms) -> None:
        self._used = used = np.asarray(terms.columns.any(axis=0))
        self._owners, self._groups, self._penalties = (
            terms.owners[used],
            terms.groups[used],
            terms.penalties[used],
        )
        self._own = _whitened(own.columns)
        own_gram = self._own.T @ self._own
        self._to_own = np.linalg.inv(own_gram + np.diag(own.penalties))
        self._x = self._beyond_own(_whitened(terms.columns[:, self._used]))
        self._freedom = len(own.places) - (self._to_own * own_gram).sum()
        self._folds = [np.flatnonzero(own.places * FOLDS // 1 == fold) for fold in range(FOLDS)]
        self._blocks = [self._x[fold] for fold in self._folds]
        self._grams = np.array([block.T @ block for block in self._blocks])
        self._gram = self._grams.sum(axis=0)
        self._inverse = np.linalg.inv(self._gram + np.diag(self._penalties))

    def solve(self, values: Floats) -> tuple[Floats, Floats]:
        """Each term's weight, and the size of each step's residual."""
        left = self._drawn_in(_whitened(values))
        shares = self._shares(left)[self._owners]
        weights, proved = np.zeros(len(shares)), shares > 0
        if proved.any():
            weights[proved] = shares[proved] * self._shrunk(left, proved)
        every = np.zeros(len(self._used))
        every[self._used] = weights
        return every, np.abs(left - self._x @ weights)

    def _beyond_own(self, columns: Floats) -> Floats:
        return np.asarray(columns - self._own @ (self._to_own @ (self._own.T @ columns)))

    def _drawn_in(self, values: Floats) -> Floats:
        """What the series' own terms leave of the values, once the outliers are drawn in."""
        drawn = values
        for _ in range(ROUNDS):
            left = self._beyond_own(drawn)
            residuals = left - self._x @ (self._inverse @ (left @ self._x))
            fitted, reach = drawn - residuals, CLIP * np.abs(residuals).mean()
            drawn = fitted + np.clip(values - fitted, -reach, reach)
        return self._beyond_own(drawn)

    def _shares(self, left: Floats) -> Floats:
        """For each regressor, how much of its effect has proved itself: from 0 to 1."""
        x, ridge = self._x, np.diag(np.maximum(self._penalties, 1.0))
        owned = np.eye(self._owners.max() + 1)[self._owners]
        products = np.array(
            [left[fold] @ block for fold, block in zip(self._folds, self._blocks, strict=True)]
        )
        others = np.linalg.solve(
            self._gram - self._grams + ridge, (products.sum(axis=0) - products)[..., None]
        )
        unseen = np.empty((len(left), owned.shape[1]))
        for fold, block, weights in zip(self._folds, self._blocks, others, strict=True):
            unseen[fold] = block @ (owned * weights)
        slopes, evidence = _evidence(unseen, left, self._freedom)
        shares = np.clip(slopes, 0, 1) * _passing(
            evidence, np.sqrt(PROOF**2 + 2 * np.log(len(set(self._owners))))
        )

        weights = self._inverse @ products.sum(axis=0)
        seen = x @ (owned * weights[:, None])
        squares = np.array([(seen[fold] ** 2).sum(axis=0) for fold in self._folds])
        alone = squares.max(axis=0) > ALONE * squares.sum(axis=0)
        spent = (self._inverse * self._gram).sum()
        evidence = _evidence(seen, left, self._freedom - spent)[1]
        return np.asarray(np.maximum(shares, alone * _passing(evidence, PROOF_ALONE)))

    def _shrunk(self, left: Floats, chosen: NDArray[np.bool_]) -> Floats:
        gram, products = self._gram[np.ix_(chosen, chosen)], (left @ self._x)[chosen]
        groups, penalties = np.unique(self._groups[chosen], return_inverse=True)[1], self._penalties[chosen]
        for _ in range(ROUNDS):
            inverse = np.linalg.inv(gram + np.diag(penalties))
            weights, determined = inverse @ products, 1 - penalties * np.diag(inverse)
            squares = max(left @ left - weights @ (2 * products - gram @ weights), 0.0)
            noise = CAUTION * squares / max(self._freedom - determined.sum(), 1.0)
            wanted = noise * np.bincount(groups, determined) / (np.bincount(groups, weights**2) + 1e-300)
            penalties = np.clip(wanted, 1e-4, 1e12)[groups]
        needed = np.bincount(groups, determined)[groups] > NEEDLESS
        return np.asarray(needed * np.linalg.solve(gram + np.diag(penalties), products))


def _whitened(columns: Floats) -> Floats:
    return np.concatenate([columns[:1] * (1 - CARRIED), columns[1:] - CARRIED * columns[:-1]])


def _evidence(effects: Floats, left: Floats, freedom: float) -> tuple[Floats, Floats]:
    """For each column of effects: the slope on it of what the others leave, and that in standard errors."""
    residuals, squares = left - effects.sum(axis=1), (effects**2).sum(axis=0) + 1e-300
    slopes, noise = 1 + residuals @ effects / squares, residuals @ residuals + 1e-300
    # Steps whose errors and effects both resemble their neighbours' count as fewer (Bartlett 1946).
    lags = range(1, min(LAGS, len(left) // 4) + 1)
    alike = sum(
        (residuals[k:] @ residuals[:-k]) * np.einsum("ij,ij->j", effects[k:], effects[:-k]) for k in lags
    )
    steps = max(freedom, 0) / np.maximum(1 + 2 * alike / noise / squares, 1)
    return slopes, slopes * np.sqrt(squares / (noise + 1e-20) * steps)


def _passing(evidence: Floats, needed: float) -> Floats:
    return np.asarray(1 - (needed / np.maximum(evidence, needed)) ** 4)
