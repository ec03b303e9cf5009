"""Validation of the public interface's arguments. Every error is a ValueError that names the argument."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dpotrf

from kf_nav.filters.factors import INDEFINITE, Array, factor_of, scaled, squares_are_finite

_FLOAT = np.dtype(float)
_ASYMMETRY = 1e-6  # Of a correlation. Single-precision rounding passes; a mistyped entry does not.


def checked(name: str, value: ArrayLike, shape: tuple[int | None, ...]) -> Array:
    """A finite float copy of `value` in this shape, where None is any positive length.

    Leading axes of length one may be left out: a number serves as a 1×1 matrix, a vector as a single row.
    """
    return borrowed(name, value, shape).copy()


def borrowed(name: str, value: ArrayLike, shape: tuple[int | None, ...]) -> Array:
    """As `checked`, for a value that is used at once and not kept, so that the usual case needs no copy."""
    if (
        type(value) is np.ndarray
        and value.dtype is _FLOAT
        and value.shape == shape
        and squares_are_finite(value)
    ):
        return value
    array = real(name, value)
    given = array.shape
    array = array.reshape((1,) * (len(shape) - array.ndim) + given)
    if array.shape != shape and not _fits(array.shape, shape):
        wanted = str(shape).replace("None", "any")
        raise ValueError(f"{name} must have shape {wanted}, not {given}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return array


def _fits(shape: tuple[int, ...], wanted: tuple[int | None, ...]) -> bool:
    if len(shape) != len(wanted) or 0 in shape:
        return False
    return all(want in (None, length) for length, want in zip(shape, wanted, strict=True))


def real(name: str, value: ArrayLike) -> Array:
    """A float copy of an array of real numbers, of any shape."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be an array of real numbers, but its rows differ in length") from None
    if array.dtype.kind not in "fiu":
        raise ValueError(f"{name} must be an array of real numbers, not {value!r:.60}")
    if getattr(value, "mask", np.False_) is not np.False_ and np.ma.is_masked(value):
        raise ValueError(f"{name} must have no masked values")
    return array.astype(float)


def checked_square(name: str, value: ArrayLike, size: int | None = None) -> Array:
    matrix = checked(name, value, (size, size))
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be a square matrix, but has shape {np.shape(value)}")
    return matrix


def checked_factor(name: str, value: ArrayLike, size: int | None = None) -> Array:
    """A square factor of a covariance, which must be symmetric and positive semidefinite."""
    matrix = checked_square(name, value, size)
    if (matrix == matrix.T).all() and not dpotrf(matrix)[1]:  # The usual case needs no eigenvalues.
        return factor_of(matrix)
    variances = matrix.diagonal()
    if variances.min() < 0.0:
        raise ValueError(f"{name} must be positive semidefinite, but has the variance {variances.min():g}")
    # Judged on the correlations, so that a fault among small states cannot hide beside large ones.
    correlation = scaled(matrix, np.sqrt(variances))
    if np.abs(correlation - correlation.T).max() > _ASYMMETRY:
        raise ValueError(f"{name} must be symmetric")
    lowest = np.linalg.eigvalsh((correlation + correlation.T) / 2)[0]
    if lowest < -INDEFINITE or matrix[variances == 0.0].any():
        raise ValueError(f"{name} must be positive semidefinite, but its covariances exceed its variances")
    return factor_of(matrix / 2 + matrix.T / 2)


def checked_duration(name: str, value: float) -> float:
    duration = float(checked(name, value, ()))
    if duration < 0.0:
        raise ValueError(f"{name} must not be negative, but is {duration:g}")
    return duration


def checked_fraction(name: str, value: float) -> float:
    fraction = float(checked(name, value, ()))
    if not 0.0 < fraction < 1.0:
        raise ValueError(f"{name} must lie between 0 and 1, but is {fraction:g}")
    return fraction


def checked_count(name: str, value: int) -> int:
    if not isinstance(value, Integral) or value < 1:
        raise ValueError(f"{name} must be a positive integer, not {value!r}")
    return int(value)


def check_callable(**functions: object) -> None:
    for name, function in functions.items():
        if not callable(function):
            raise ValueError(f"{name} must be a function, not {function!r:.60}")
