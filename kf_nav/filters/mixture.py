"""The arithmetic of a bank of filters: mix, predict, update, weigh. It knows no model.

All modes stand in one array, mode first, because in Python the cost is the number of calls.
"""

import math
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqrf, dormqr

from kf_nav.filters.belief import Belief
from kf_nav.filters.factors import Array, Singular, triangular, upper_mask, whiten
from kf_nav.filters.forms import SquareRootQR

_LEAST_PIVOT = 1e-6  # of a variance; ten of its sixteen digits then survive


class Fit(NamedTuple):
    """How well each mode foresaw a measurement."""

    triangles: Array  # U, with UᵀU the residual's covariance
    whitened: Array
    nis: Array
    log_likelihoods: Array


class Mixture:
    """A Gaussian for each of the `modes` that is still possible. It is immutable, and validates nothing."""

    def __init__(
        self, modes: Array, weights: Array, means: Array, factors: Array, form: type[Belief] = SquareRootQR
    ) -> None:
        self.modes, self.weights, self.means, self.factors, self.form = modes, weights, means, factors, form

    @cached_property
    def mean(self) -> Array:
        return self.weights.dot(self.means)

    @cached_property
    def covariance(self) -> Array:
        """That of the whole mixture, which includes the spread of the means."""
        spread = self.means - self.mean
        return (spread.T * self.weights).dot(spread) + self.weights.dot(self._products).reshape(
            len(self.mean), -1
        )

    def variance(self, index: int) -> float:
        """One entry of the covariance, at a small part of its cost."""
        column, spread = self.factors[:, :, index], self.means[:, index] - self.mean[index]
        return float(self.weights.dot((column * column).sum(axis=1) + spread * spread))

    @cached_property
    def _products(self) -> Array:
        """Each mode's covariance, as a row."""
        return (self.factors.transpose(0, 2, 1) @ self.factors).reshape(len(self.modes), -1)

    def mixed(self, switches: Array, least: float = 0.0, least_share: float = 0.0) -> tuple["Mixture", Array]:
        """Let modes switch: each starts from the merged Gaussian of those that may have led to it.

        `switches` has a row for each present mode, with its chances of becoming each of all modes. A mode
        with no more probability than `least` is left out, as is a source with less than `least_share` of a
        mode. Also returns those shares, with a row for each new mode.
        """
        joint = switches.T * self.weights
        weights = joint.sum(axis=1)
        (modes,) = (weights > least).nonzero()
        weights = weights[modes]
        shares = joint[modes]
        shares[shares < least_share * weights[:, None]] = 0.0
        shares /= shares.sum(axis=1, keepdims=True)
        means = shares.dot(self.means)

        spreads = (self.means - means[:, None]) * np.sqrt(shares)[:, :, None]
        factors = self._merged(shares, spreads)
        return Mixture(modes, weights / weights.sum(), means, factors, self.form), shares

    def predicted(self, means: Array, transitions: Array, noises: Array) -> "Mixture":
        """Move to the already propagated means, with P ← F P Fᵀ + NᵀN. F may be rectangular."""
        factors = np.concatenate((self.factors @ transitions.transpose(0, 2, 1), noises), axis=1)
        return Mixture(self.modes, self.weights, means, factors, self.form)

    def updated(
        self, residuals: Array, jacobians: Array, noises: Array, gate: float = math.inf
    ) -> tuple["Mixture", Fit]:
        """Correct each mode, and leave the weights alone.

        Where the NIS exceeds `gate`, the correction shrinks by gate / NIS, so that a wilder outlier moves
        the state less, and the likelihood has the heavy tail that this implies.
        """
        m = residuals.shape[1]
        triangles, gains, factors = self._decomposed(jacobians, noises)
        diagonals = np.abs(triangles.diagonal(axis1=1, axis2=2))
        if not diagonals.all():
            raise Singular("the innovation covariance is singular")
        whitened = _whitened(triangles, residuals)
        nis = misfits = (whitened * whitened).sum(axis=1)
        corrections = (whitened[:, None] @ gains)[:, 0]
        if nis.max() > gate:
            excess = np.maximum(nis / gate, 1.0)
            corrections /= excess[:, None]
            factors = np.concatenate((factors, gains * np.sqrt(1 - 1 / excess)[:, None, None]), axis=1)
            misfits = np.minimum(nis, gate) + gate * np.log(excess)
        log_likelihoods = -0.5 * (misfits + m * math.log(math.tau)) - np.log(diagonals).sum(axis=1)
        updated = Mixture(self.modes, self.weights, self.means + corrections, factors, self.form)
        return updated, Fit(triangles, whitened, nis, log_likelihoods)

    def weighed(self, log_likelihoods: Array) -> tuple["Mixture", float]:
        """Bayes' rule on the weights. Also returns the log-likelihood under the whole mixture."""
        logs = log_likelihoods + np.log(np.maximum(self.weights, 1e-300))
        best = logs.max()
        weights = np.exp(logs - best)
        total = weights.sum()
        return Mixture(self.modes, weights / total, self.means, self.factors, self.form), best + math.log(
            total
        )

    def _merged(self, shares: Array, spreads: Array) -> Array:
        """For each row of `shares`, a square factor of Σ shareᵢ·SᵢᵀSᵢ + spreadᵀ·spread.

        Summing the products is several times faster than a QR decomposition of each stack, but squares the
        condition number. So it stands only where its pivots show that little was lost.
        """
        size = spreads.shape[2]
        sums = shares.dot(self._products).reshape(-1, size, size) + spreads.transpose(0, 2, 1) @ spreads
        with suppress(np.linalg.LinAlgError):
            roots = np.linalg.cholesky(sums)
            if (roots.diagonal(0, 1, 2) ** 2 > _LEAST_PIVOT * sums.diagonal(0, 1, 2)).all():
                return roots.transpose(0, 2, 1)
        stacks = (self.factors * np.sqrt(row)[:, None, None] for row in shares)
        return np.array(
            [triangular(np.vstack((*stack, spread))) for stack, spread in zip(stacks, spreads, strict=True)]
        )

    def _decomposed(self, jacobians: Array, noises: Array) -> tuple[Array, Array, Array]:
        """Each mode's U, Y and S⁺, as in SquareRootQR. Another form computes U and S⁺ in its own way.

        The QR decomposition stops after the measurement's columns, as S⁺ need not be triangular.
        """
        (count, rows, n), m = self.factors.shape, jacobians.shape[1]
        if self.form is not SquareRootQR:
            parts = []
            jacobians = np.broadcast_to(jacobians, (count, m, n))
            noises = np.broadcast_to(noises, (count, m, m))
            for factor, jacobian, noise in zip(self.factors, jacobians, noises, strict=True):
                prior = self.form.from_factor(np.zeros(n), factor)
                posterior, innovation = prior.update(np.zeros(m), jacobian, noise)
                gain = whiten(innovation.factor, jacobian.dot(prior.covariance), "innovation covariance")
                parts.append((innovation.factor, gain, posterior.factor))
            triangles, gains, factors = map(np.array, zip(*parts, strict=True))
            return triangles, gains, factors
        # Both are laid out so that LAPACK can work in place, on the second as its transpose.
        left, right = np.empty((count, m, m + rows)).transpose(0, 2, 1), np.empty((count, m + rows, n))
        left[:, :m], left[:, m:] = noises, self.factors @ jacobians.transpose(0, 2, 1)
        right[:, :m], right[:, m:] = 0.0, self.factors
        for columns, rest in zip(left, right.transpose(0, 2, 1), strict=True):
            dormqr("R", "N", columns, dgeqrf(columns, 3 * m, True)[1], rest, n, True)
        return left[:, :m] * upper_mask(m, m), right[:, :m], right[:, m:]


def _whitened(triangles: Array, residuals: Array) -> Array:
    """U⁻ᵀ·r for each mode. The usual sizes are substituted by hand, in a third of the time."""
    if residuals.shape[1] > 2:
        return np.linalg.solve(triangles.transpose(0, 2, 1), residuals[:, :, None])[:, :, 0]
    whitened = residuals / triangles.diagonal(0, 1, 2)
    if residuals.shape[1] == 2:
        whitened[:, 1] -= whitened[:, 0] * triangles[:, 0, 1] / triangles[:, 1, 1]
    return whitened
