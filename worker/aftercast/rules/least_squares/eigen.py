"""Eigenvalues and eigenvectors of a small symmetric matrix, by Jacobi's rotations."""

from math import copysign, hypot

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.spec import fill

MAX_SWEEPS = 30
NEGLIGIBLE = 1e-15


@helper
def rotate(one: Cells, other: Cells, stride: int, n: int, cosine: float, sine: float) -> None:
    for i in range(n):
        a, b = one[i * stride], other[i * stride]
        one[i * stride], other[i * stride] = cosine * a - sine * b, sine * a + cosine * b


@helper
def diagonalise(matrix: Cells, vectors: Cells, n: int) -> None:
    """Leave a correlation matrix's eigenvalues on its diagonal, and the eigenvectors in `vectors`' rows."""
    fill(vectors, n * n, 0.0)
    for i in range(n):
        vectors[i * n + i] = 1.0
    for _ in range(MAX_SWEEPS):
        rotated = False
        for p in range(n):
            for q in range(p):
                if abs(matrix[p * n + q]) > NEGLIGIBLE:
                    theta = (matrix[q * n + q] - matrix[p * n + p]) / (2.0 * matrix[p * n + q])
                    tangent = copysign(1.0, theta) / (abs(theta) + hypot(theta, 1.0))
                    cosine = 1.0 / hypot(tangent, 1.0)
                    sine, rotated = tangent * cosine, True
                    rotate(at(matrix, p), at(matrix, q), n, n, cosine, sine)
                    rotate(at(matrix, p * n), at(matrix, q * n), 1, n, cosine, sine)
                    rotate(at(vectors, p * n), at(vectors, q * n), 1, n, cosine, sine)
                    matrix[p * n + q] = matrix[q * n + p] = 0.0
        if not rotated:
            return
