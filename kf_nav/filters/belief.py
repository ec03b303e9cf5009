"""What every filter form has in common: a Gaussian belief, and the innovation of an update."""

import math
from abc import ABC, abstractmethod

import numpy as np

from kf_nav.filters.factors import Array, positive_diagonal


class NotApplicable(ValueError):
    """The method asked for does not apply to this model or at this point. The message says why."""


class Innovation:
    """How far a measurement fell from its prediction, and how far it was expected to.

    With the residual r and its covariance H P Hᵀ + R = UᵀU, the whitened innovation is U⁻ᵀr. In a filter
    whose model is right, it is standard normal and independent from one update to the next.
    """

    __slots__ = ("_triangle", "_whitened", "residual")

    def __init__(self, residual: Array, triangle: Array, whitened: Array) -> None:
        # As the decomposition left them: rows of either sign, and anything below the diagonal.
        self.residual = residual
        self._triangle = triangle
        self._whitened = whitened

    @property
    def factor(self) -> Array:
        """U, the upper Cholesky factor of the residual's covariance."""
        return positive_diagonal(np.triu(self._triangle))

    @property
    def covariance(self) -> Array:
        """H P Hᵀ + R."""
        factor = self.factor
        return factor.T.dot(factor)

    @property
    def whitened(self) -> Array:
        """U⁻ᵀr."""
        return self._whitened * np.copysign(1.0, self._triangle.diagonal())

    @property
    def nis(self) -> float:
        """The normalised innovation squared, rᵀ(H P Hᵀ + R)⁻¹r: chi-square with len(r) degrees of freedom."""
        return float(self._whitened.dot(self._whitened))

    @property
    def log_likelihood(self) -> float:
        """The log of the measurement's density, given all earlier measurements."""
        log_volume = sum(math.log(abs(value)) for value in self._triangle.diagonal().tolist())
        return -0.5 * (self.nis + len(self._whitened) * math.log(math.tau)) - log_volume


class Belief(ABC):
    """A mean and its covariance P, held in the way of one filter form.

    Beliefs are immutable and share their arrays, so write to none that goes in or comes out. Nothing is
    validated here. A step that a form cannot compute raises numpy.linalg.LinAlgError.
    """

    __slots__ = ("mean",)
    mean: Array

    @classmethod
    @abstractmethod
    def from_factor(cls, mean: Array, factor: Array) -> "Belief":
        """The belief with P = factorᵀ·factor."""

    @property
    @abstractmethod
    def factor(self) -> Array:
        """An n×n upper-triangular S with P = SᵀS."""

    @property
    @abstractmethod
    def covariance(self) -> Array:
        """P."""

    @abstractmethod
    def predict(self, mean: Array, transition: Array, noise_factor: Array) -> "Belief":
        """Move to the already propagated `mean`, with P ← F P Fᵀ + NᵀN. F may be singular or rectangular."""

    @abstractmethod
    def update(self, residual: Array, jacobian: Array, noise_factor: Array) -> tuple["Belief", Innovation]:
        """Condition on a measurement with residual z − h(mean), Jacobian H and noise R = NᵀN, N square."""

    def overflowed(self) -> bool:
        """Whether P has left the range of a float, as it does in time for an unstable, unseen mode."""
        return not np.isfinite(self.covariance).all()

    def spread(self, jacobian: Array) -> Array:
        """H P Hᵀ, the covariance of H x."""
        return jacobian.dot(self.covariance).dot(jacobian.T)
