"""Small dense linear algebra, without allocation."""

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells

#: A pivot this small a share of its diagonal marks a variable that the earlier ones already explain.
COLLINEAR = 1e-11


@helper
def solve(matrix: Cells, vector: Cells, n: int) -> None:
    """Solve A x = b for a positive semi-definite A, by LDLᵀ. Collinear variables get x = 0.

    Reads the lower triangle of the row-major `matrix` and overwrites it; `vector` goes from b to x.
    """
    for i in range(n):
        pivot = matrix[i * n + i]
        for j in range(i):
            cell = matrix[i * n + j]
            for k in range(j):
                cell -= matrix[k * n + i] * matrix[j * n + k]
            matrix[j * n + i] = cell  # L·D, kept in the upper triangle
            factor = cell * matrix[j * n + j]
            matrix[i * n + j] = factor
            pivot -= factor * cell
            vector[i] -= factor * vector[j]
        matrix[i * n + i] = 1.0 / pivot if pivot > max(COLLINEAR * matrix[i * n + i], 1e-300) else 0.0
    for i in range(n - 1, -1, -1):
        x = vector[i] * matrix[i * n + i]
        for j in range(i + 1, n):
            x -= matrix[j * n + i] * vector[j]
        vector[i] = x
