"""The forms of the Kalman filter. They are equal in exact arithmetic, and differ in what rounding does."""

import numpy as np
from scipy.linalg.blas import dgemv
from scipy.linalg.lapack import dgeqrf

from kf_nav.filters.belief import Belief, Innovation
from kf_nav.filters.factors import (
    Array,
    Singular,
    cholesky,
    factor_of,
    identity,
    positive_diagonal,
    solve_factored,
    squares_are_finite,
    symmetric,
    triangular,
    upper_mask,
    whiten,
)

_INNOVATION = "innovation covariance"
_NOISE = "measurement noise, which this form inverts,"


class SquareRootQR(Belief):
    """Keeps only a factor S. A prediction stacks [S Fᵀ; N], and one QR serves it and the next update:

    ⎡ N     0 ⎤     ⎡ U  Y  ⎤      UᵀU = H P Hᵀ + R
    ⎣ S Hᵀ  S ⎦ = Q ⎣ 0  S⁺ ⎦      x⁺ = x + Yᵀ U⁻ᵀ r
    """

    __slots__ = ("_stack",)

    def __init__(self, mean: Array, stack: Array) -> None:
        self.mean = mean
        self._stack = stack

    @classmethod
    def from_factor(cls, mean: Array, factor: Array) -> Belief:
        return cls(mean, factor)

    @property
    def factor(self) -> Array:
        return triangular(self._stack)

    @property
    def covariance(self) -> Array:
        return self._stack.T.dot(self._stack)

    def overflowed(self) -> bool:
        return not squares_are_finite(self._stack)

    def spread(self, jacobian: Array) -> Array:
        projected = self._stack.dot(jacobian.T)
        return projected.T.dot(projected)

    def predict(self, mean: Array, transition: Array, noise_factor: Array) -> Belief:
        stack = np.concatenate((self._stack.dot(transition.T), noise_factor))
        if len(stack) > 4 * len(mean):
            stack = triangular(stack)
        return type(self)(mean, stack)

    def update(self, residual: Array, jacobian: Array, noise_factor: Array) -> tuple[Belief, Innovation]:
        stack = self._stack
        m = len(residual)
        rows, n = stack.shape
        block = np.zeros((m + rows, m + n), order="F")
        triangle, right = block[:m, :m], block[:, m:]  # Views: all that follows works in place.
        right[m:] = stack
        jacobian.dot(right.T, out=block.T[:m])
        triangle[...] = noise_factor
        dgeqrf(block, 3 * (m + n), True)
        whitened = whiten(triangle, residual, _INNOVATION)
        mean = dgemv(1.0, right[:m].T, whitened, 1.0, self.mean)
        factor = right[m : m + n].copy("F")
        factor *= upper_mask(len(factor), n)
        return SquareRootQR(mean, factor), Innovation(residual, triangle, whitened)


class SquareRootJoseph(SquareRootQR):
    """Keeps only a factor S. The gain K comes by substitution, and S⁺ is the R of [S (I − K H)ᵀ; N Kᵀ]."""

    __slots__ = ()

    def update(self, residual: Array, jacobian: Array, noise_factor: Array) -> tuple[Belief, Innovation]:
        projected = self._stack.dot(jacobian.T)
        triangle = triangular(np.concatenate((projected, noise_factor)))
        whitened = whiten(triangle, residual, _INNOVATION)
        gain_t = solve_factored(triangle, projected.T.dot(self._stack))
        factor = triangular(np.concatenate((self._stack - projected.dot(gain_t), noise_factor.dot(gain_t))))
        belief = SquareRootJoseph(self.mean + residual.dot(gain_t), factor)
        return belief, Innovation(residual, triangle, whitened)


class Standard(Belief):
    """Keeps P. K = P Hᵀ (H P Hᵀ + R)⁻¹ and P⁺ = P − K H P."""

    __slots__ = ("_covariance",)

    def __init__(self, mean: Array, covariance: Array) -> None:
        self.mean = mean
        self._covariance = covariance

    @classmethod
    def from_factor(cls, mean: Array, factor: Array) -> Belief:
        return cls(mean, factor.T.dot(factor))

    @property
    def factor(self) -> Array:
        return factor_of(self._covariance)

    @property
    def covariance(self) -> Array:
        return self._covariance

    def predict(self, mean: Array, transition: Array, noise_factor: Array) -> Belief:
        return type(self)(mean, symmetric(self.spread(transition) + noise_factor.T.dot(noise_factor)))

    def update(self, residual: Array, jacobian: Array, noise_factor: Array) -> tuple[Belief, Innovation]:
        noise = noise_factor.T.dot(noise_factor)
        cross = jacobian.dot(self._covariance)
        triangle = cholesky(cross.dot(jacobian.T) + noise, _INNOVATION)
        gain = solve_factored(triangle, cross).T
        covariance = symmetric(self._posterior(gain, jacobian, noise))
        innovation = Innovation(residual, triangle, whiten(triangle, residual, _INNOVATION))
        return type(self)(self.mean + gain.dot(residual), covariance), innovation

    def _posterior(self, gain: Array, jacobian: Array, noise: Array) -> Array:
        return self._covariance - gain.dot(jacobian.dot(self._covariance))


class Joseph(Standard):
    """Keeps P. P⁺ = (I − K H) P (I − K H)ᵀ + K R Kᵀ, which holds for any gain, so also for a rounded one."""

    __slots__ = ()

    def _posterior(self, gain: Array, jacobian: Array, noise: Array) -> Array:
        return self.spread(identity(len(gain)) - gain.dot(jacobian)) + gain.dot(noise).dot(gain.T)


class Sequential(Standard):
    """Keeps P. Whitens the measurement by N⁻ᵀ, then applies its now independent values one at a time."""

    __slots__ = ()

    def update(self, residual: Array, jacobian: Array, noise_factor: Array) -> tuple[Belief, Innovation]:
        noise_factor = positive_diagonal(triangular(noise_factor))
        rows = whiten(noise_factor, jacobian, _NOISE)
        remaining = whiten(noise_factor, residual, _NOISE)
        mean, covariance = self.mean, self._covariance
        whitened = np.empty(len(residual))
        triangle = np.zeros(noise_factor.shape)
        for index, row in enumerate(rows):
            cross = covariance.dot(row)
            variance = row.dot(cross) + 1.0
            if not variance > 0.0:
                raise Singular(f"the {_INNOVATION} is not positive definite to working precision")
            sigma = variance**0.5
            cross /= sigma
            whitened[index] = remaining[index] / sigma
            mean = mean + cross * whitened[index]
            covariance = covariance - cross[:, None] * cross
            # What this value explains of the later ones is a row of the innovation's Cholesky factor.
            triangle[index, index] = sigma
            triangle[index, index + 1 :] = rows[index + 1 :].dot(cross)
            remaining -= triangle[index] * whitened[index]
        return Sequential(mean, covariance), Innovation(residual, triangle.dot(noise_factor), whitened)


class Information(Belief):
    """Keeps Λ = P⁻¹, to which a measurement adds Hᵀ R⁻¹ H.

    The mean is kept in place of the information vector Λx, so a state far from the origin loses no digits.
    A prediction passes through P and so inverts neither F nor Q, either of which may be singular.
    """

    __slots__ = ("_triangle", "information")

    def __init__(self, mean: Array, information: Array) -> None:
        self.mean = mean
        self.information = information
        self._triangle = cholesky(information, "information matrix")

    @classmethod
    def from_factor(cls, mean: Array, factor: Array) -> Belief:
        root = whiten(triangular(factor), identity(len(mean)), "covariance, which this form inverts,")
        return cls(mean, root.T.dot(root))

    @property
    def _root(self) -> Array:
        """A lower-triangular factor of P."""
        return whiten(self._triangle, identity(len(self.mean)), "information matrix")

    @property
    def factor(self) -> Array:
        return triangular(self._root)

    @property
    def covariance(self) -> Array:
        root = self._root
        return root.T.dot(root)

    def predict(self, mean: Array, transition: Array, noise_factor: Array) -> Belief:
        return self.from_factor(mean, np.concatenate((self._root.dot(transition.T), noise_factor)))

    def update(self, residual: Array, jacobian: Array, noise_factor: Array) -> tuple[Belief, Innovation]:
        noise_factor = triangular(noise_factor)
        rows = whiten(noise_factor, jacobian, _NOISE)
        posterior = Information(self.mean, self.information + rows.T.dot(rows))
        evidence = whiten(noise_factor, residual, _NOISE).dot(rows)
        posterior.mean = self.mean + solve_factored(posterior._triangle, evidence)
        triangle = triangular(np.concatenate((self._root.dot(jacobian.T), noise_factor)))
        return posterior, Innovation(residual, triangle, whiten(triangle, residual, _INNOVATION))


FORMS: dict[str, type[Belief]] = {
    "sqrt_qr": SquareRootQR,
    "sqrt_joseph": SquareRootJoseph,
    "standard": Standard,
    "joseph": Joseph,
    "information": Information,
    "sequential": Sequential,
}
