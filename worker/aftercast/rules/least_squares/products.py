"""The matrix C of discounted mean products of the models' errors, and the weights that minimise wᵀCw.

A sleeping model is taken to have made the combination's forecast. Products over only the steps that two
models share would not make a positive semi-definite matrix.
"""

from math import inf, isnan, sqrt

from aftercast.compiled.kernel import Kernel, helper, kernel
from aftercast.compiled.linalg import solve
from aftercast.compiled.pointers import Cells, at, cells_at
from aftercast.compiled.spec import PARAMS, SCRATCH, WIDTH
from aftercast.rules.base import RuleNode, column

STEPS, MASS, SHARED = range(3)
KNOWN, COLUMNS = range(2)
DISCOUNT, OWN_PARAMS = range(PARAMS, PARAMS + 2)

#: The diagonal is raised by this share, which splits the weight of identical models evenly.
RIDGE = 1e-10


@helper
def error_of(x: float, combined: float, y: float) -> float:
    return y - (combined if isnan(x) else x)


@helper
def next_gain(state: Cells, spec: Cells, weight: Cells, columns: int) -> float:
    """Count a step, and return its share in the running means.

    A model added to the bank has a state of zeros, which would look as if it had never erred. It gets a copy
    of the state of the model with the most weight.
    """
    models, known, matrix = int(spec[WIDTH]), column(state, spec, KNOWN), column(state, spec, columns)
    donor = -1
    for k in range(models):
        if known[k] and (donor < 0 or weight[k] > weight[donor]):
            donor = k
    for k in range(models):
        if not known[k] and donor >= 0:
            for number in range(columns):
                column(state, spec, number)[k] = column(state, spec, number)[donor]
            for j in range(models):
                matrix[k * models + j] = matrix[j * models + k] = matrix[donor * models + j]
            matrix[k * models + k] = matrix[donor * models + donor]
            known[k] = 0.0
        known[k] = max(known[k], 1.0)
    state[STEPS] += 1.0
    state[MASS] = spec[DISCOUNT] * state[MASS] + 1.0 if donor >= 0 else 1.0
    return 1.0 / state[MASS]


@kernel
def learn_products(
    state: Cells, spec: Cells, mean: Cells, variance: Cells, weight: Cells, combined: float, y: float
) -> None:
    models, products = int(spec[WIDTH]), column(state, spec, COLUMNS)
    gain = next_gain(state, spec, weight, COLUMNS)
    for i in range(models):
        for j in range(models):
            product = error_of(mean[i], combined, y) * error_of(mean[j], combined, y)
            products[i * models + j] = (1.0 - gain) * products[i * models + j] + gain * product


def with_products(combine: Kernel, params: tuple[float, ...], models: int, *, spare: int) -> RuleNode:
    """A rule that keeps C, and has `spare` working cells of its own."""
    scratch = models * (models + 1) + spare
    return RuleNode(learn_products, combine, params, SHARED, COLUMNS, matrices=1, scratch=scratch)


@helper
def spare_cells(spec: Cells) -> Cells:
    return at(cells_at(spec[SCRATCH]), spec[WIDTH] * (spec[WIDTH] + 1.0))


@helper
def spread_of(products: Cells, models: int, k: int) -> float:
    return sqrt(max(products[k * models + k], 1e-300))


@helper
def least_variance(state: Cells, spec: Cells, chosen: Cells, off_diagonal: float, weight: Cells) -> None:
    """Weights ∝ C⁻¹·1 that sum to one over the `chosen` models; all zero if there are none."""
    models, products = int(spec[WIDTH]), column(state, spec, COLUMNS)
    vector = cells_at(spec[SCRATCH])
    matrix, least = at(vector, models), inf
    for i in range(models):
        if chosen[i]:
            least = min(least, spread_of(products, models, i))
    # C is scaled to correlations, so the solution stays accurate when errors differ greatly in size.
    for i in range(models):
        spread = spread_of(products, models, i)
        vector[i] = weight[i] = least / spread if chosen[i] else 0.0
        for j in range(i):
            correlation = products[i * models + j] / spread / spread_of(products, models, j)
            matrix[i * models + j] = off_diagonal * correlation if chosen[i] and chosen[j] else 0.0
        matrix[i * models + i] = 1.0 + RIDGE
    solve(matrix, vector, models)
    total = 0.0
    for i in range(models):
        weight[i] *= vector[i]
        total += weight[i]
    for i in range(models):
        weight[i] = weight[i] / total if total > 0.0 else 0.0
