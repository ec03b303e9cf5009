"""The arithmetic of a bank of filters: mix, predict, update, weigh. It knows no model.

All modes stand in one array, mode first, because in Python the cost is the number of calls.
"""

import math
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqrf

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
        blocks = self._decomposed(jacobians, noises)
        triangles, gains = blocks[:, :m, :m], blocks[:, :m, m:]
        diagonals = np.abs(triangles.diagonal(axis1=1, axis2=2))
        if not diagonals.all():
            raise Singular("the innovation covariance is singular")
        whitened = np.linalg.solve(triangles.transpose(0, 2, 1), residuals[:, :, None])[:, :, 0]
        nis = misfits = (whitened * whitened).sum(axis=1)
        corrections, factors = (whitened[:, None] @ gains)[:, 0], blocks[:, m:, m:]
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

    def _decomposed(self, jacobians: Array, noises: Array) -> Array:
        """Each mode's [U Y; 0 S⁺], as in SquareRootQR. Another form computes U and S⁺ in its own way."""
        (count, rows, n), m = self.factors.shape, jacobians.shape[1]
        if self.form is not SquareRootQR:
            blocks = np.zeros((count, m + n, m + n))
            for block, factor, jacobian, noise in zip(blocks, self.factors, jacobians, noises, strict=True):
                prior = self.form.from_factor(np.zeros(n), factor)
                posterior, innovation = prior.update(np.zeros(m), jacobian, noise)
                block[:m, :m], block[m:, m:] = innovation.factor, posterior.factor
                block[:m, m:] = whiten(block[:m, :m], jacobian.dot(prior.covariance), "innovation covariance")
            return blocks
        blocks = np.zeros((count, m + n, m + rows)).transpose(0, 2, 1)  # Each is laid out as LAPACK wants it.
        blocks[:, :m, :m] = noises
        blocks[:, m:, :m] = self.factors @ jacobians.transpose(0, 2, 1)
        blocks[:, m:, m:] = self.factors
        for block in blocks:
            dgeqrf(block, 3 * (m + n), True)
        return blocks[:, : m + n] * upper_mask(m + n, m + n)
