"""Matrix factors. A factor of M is any k×n array S with M = SᵀS; it need be neither square nor triangular.

LAPACK is called directly, and `a.dot(b)` is preferred to `a @ b` in the filter steps, because at these
sizes the wrappers cost more than the arithmetic.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import ddot
from scipy.linalg.lapack import dgeqrf, dpotrf, dpotrs, dtrtrs

Array = NDArray[Any]

# A correlation matrix with an eigenvalue below minus this is wrong by more than rounding.
INDEFINITE = 1e-9


class Singular(np.linalg.LinAlgError, ValueError):
    """A matrix that a step must invert has no inverse. Older numpy's LinAlgError is no ValueError."""


@cache
def upper_mask(rows: int, columns: int) -> Array:
    """Ones on and above the diagonal. Multiplying by it clears what dgeqrf leaves below."""
    mask = np.asfortranarray(np.triu(np.ones((rows, columns))))
    mask.flags.writeable = False
    return mask


@cache
def identity(size: int) -> Array:
    matrix = np.eye(size)
    matrix.flags.writeable = False
    return matrix


def squares_are_finite(array: Array) -> bool:
    """Whether the sum of squares is finite. Several times quicker than numpy.isfinite at these sizes."""
    flat = array.ravel()
    return math.isfinite(ddot(flat, flat))


def triangular(factor: Array) -> Array:
    """The n×n upper-triangular factor of the same matrix: R of the QR decomposition."""
    rows, size = factor.shape
    if rows < size:
        factor = np.concatenate((factor, np.zeros((size - rows, size))))
    triangle = dgeqrf(factor)[0][:size].copy("F")
    triangle *= upper_mask(size, size)
    return triangle


def positive_diagonal(triangle: Array) -> Array:
    """The Cholesky factor, from a triangular factor whose rows have either sign."""
    return triangle * np.copysign(1.0, triangle.diagonal())[:, None]


def cholesky(matrix: Array, name: str) -> Array:
    """The upper Cholesky factor of a positive definite matrix."""
    triangle, failed = dpotrf(matrix)
    if failed:
        raise Singular(f"the {name} is not positive definite to working precision")
    return triangle


def factor_of(covariance: Array) -> Array:
    """An n×n upper-triangular factor of a covariance that may be singular, or indefinite by rounding."""
    rounding = 4 * len(covariance) * np.finfo(float).eps
    triangle, failed = dpotrf(covariance)
    if not failed and (triangle.diagonal() ** 2 > rounding * covariance.diagonal()).all():
        return triangle
    # Working on the correlations keeps the digits of small states beside large ones.
    sigma = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
    values, vectors = np.linalg.eigh(scaled(covariance, sigma))
    if values[0] < -INDEFINITE:  # Some variance is mere rounding, so its correlations mean nothing.
        sigma = np.ones(len(sigma))
        values, vectors = np.linalg.eigh(covariance)
    values[values < rounding * values[-1]] = 0.0
    return triangular(np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.T * sigma)


def scaled(matrix: Array, sigma: Array) -> Array:
    """Mᵢⱼ / (σᵢ σⱼ), where a σ of zero counts as one."""
    sigma = np.where(sigma > 0.0, sigma, 1.0)
    return matrix / sigma / sigma[:, None]


def unit_rows(matrix: Array) -> Array:
    """The matrix with each nonzero row scaled to length one, which takes a measurement's units out of it."""
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    return matrix / np.where(lengths > 0.0, lengths, 1.0)


def whiten(triangle: Array, right: Array, name: str) -> Array:
    """U⁻ᵀ·right for the upper triangle U, by substitution. What lies below its diagonal is ignored."""
    solution, failed = dtrtrs(triangle, right, 0, 1)
    if failed:
        raise Singular(f"the {name} is singular")
    return solution


def solve_factored(triangle: Array, right: Array) -> Array:
    """(UᵀU)⁻¹·right for the nonsingular upper triangle U, by forward and back substitution."""
    return dpotrs(triangle, right)[0]


def symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) * 0.5
