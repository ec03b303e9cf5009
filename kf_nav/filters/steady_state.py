"""The constant gain that a time-invariant filter settles to, and the form that uses it from the start."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_are, svd

from kf_nav.filters.belief import Belief, Innovation, NotApplicable
from kf_nav.filters.factors import Array, factor_of, solve_factored, triangular, unit_rows, whiten
from kf_nav.filters.forms import SquareRootQR

_RANK_TOLERANCE = 1e-12
_MAX_ITERATIONS = 200
_DECAYING = 1.0 - 1e-10  # A mode decays if its eigenvalue is smaller than this.


@dataclass(frozen=True, eq=False)
class Gain:
    """An update's gain K, with x⁺ = x + K (z − H x), and upper factors of the covariances around it."""

    gain: Array
    prior_factor: Array
    posterior_factor: Array
    innovation_factor: Array

    @property
    def prior_covariance(self) -> Array:
        return self.prior_factor.T.dot(self.prior_factor)

    @property
    def posterior_covariance(self) -> Array:
        return self.posterior_factor.T.dot(self.posterior_factor)


def gain_for(prior_factor: Array, jacobian: Array, noise_factor: Array) -> Gain:
    """One square-root update, which needs no measurement for its gain and covariance."""
    prior = SquareRootQR(np.zeros(jacobian.shape[1]), prior_factor)
    posterior, innovation = prior.update(np.zeros(len(jacobian)), jacobian, noise_factor)
    gain = solve_factored(innovation.factor, prior_factor.dot(jacobian.T).T.dot(prior_factor)).T
    return Gain(gain, prior.factor, posterior.factor, innovation.factor)


def steady_state(
    transition: Array, noise_factor: Array, jacobian: Array, measurement_noise_factor: Array
) -> Gain:
    """Solve the Riccati equation P = F (P − P Hᵀ (H P Hᵀ + R)⁻¹ H P) Fᵀ + Q for the prior covariance P.

    If (F, H) is detectable and (F, √Q) stabilisable, there is one such covariance, and its filter is stable.
    """
    if (size := _largest_hidden_mode(transition, unit_rows(jacobian))) >= _DECAYING:
        raise NotApplicable(
            f"steady_state needs a detectable model, but the sensor never sees a mode that does not decay "
            f"(|eigenvalue| {size:.6g}), so its variance never settles"
        )
    if (size := _largest_hidden_mode(transition.T, noise_factor)) >= _DECAYING:
        raise NotApplicable(
            f"steady_state needs a stabilisable model, but no noise drives a mode that does not decay "
            f"(|eigenvalue| {size:.6g}), so the gain that the filter settles to may never correct it"
        )
    try:
        return _newton(transition, noise_factor, jacobian, measurement_noise_factor)
    except (ValueError, np.linalg.LinAlgError) as error:
        raise NotApplicable(f"steady_state found no solution of the Riccati equation: {error}") from error


def _newton(transition: Array, process: Array, jacobian: Array, sensor: Array) -> Gain:
    """Hewer's iteration: find the covariance that a gain settles to, then the best gain for that covariance.

    It converges from any stable gain. scipy's solver loses digits, or fails, when Q and R are orders of
    magnitude apart, so it supplies only that first gain, from a problem with unit noise.
    """
    lengths = np.linalg.norm(jacobian, axis=1)
    lengths[lengths == 0.0] = 1.0
    prior = solve_discrete_are(
        transition.T, jacobian.T / lengths, np.eye(len(transition)), np.eye(len(lengths))
    )
    result, previous = gain_for(factor_of(prior), jacobian, np.diag(lengths)), np.full(len(prior), np.inf)
    for _ in range(_MAX_ITERATIONS):
        carried = transition.dot(result.gain)
        noise = np.concatenate((process, sensor.dot(carried.T)))
        result = gain_for(_settled(transition - carried.dot(jacobian), noise), jacobian, sensor)
        sigma = np.linalg.norm(result.prior_factor, axis=0)
        # Convergence is quadratic, so the error is far below the last change.
        if np.allclose(sigma, previous, rtol=1e-7, atol=1e-14 * sigma.max()):
            return result
        previous = sigma
    raise ValueError("the iteration does not converge")


def _settled(closed_loop: Array, factor: Array) -> Array:
    """A factor of the sum of Aᵏ NᵀN Aᵏᵀ over all k, doubling the number of terms until Aᵏ has vanished."""
    for _ in range(60):
        if not 1e-30 < (largest := np.abs(closed_loop).max()) < 1e100:
            break
        factor = triangular(np.concatenate((factor, factor.dot(closed_loop.T))))
        closed_loop = closed_loop.dot(closed_loop)
    if not largest <= 1e-30:
        raise ValueError("the filter is not stable to working precision")
    return factor


def _largest_hidden_mode(transition: Array, output: Array) -> float:
    """The spectral radius of F on the largest subspace that it keeps inside the null space of `output`.

    Shrinking a basis is more reliable than a rank test at each eigenvalue, because the repeated eigenvalues
    of a chain of integrators cannot be computed accurately.
    """
    hidden = _null_space(triangular(output), np.linalg.norm(output))
    while hidden.size:
        moved = transition.dot(hidden)
        within = hidden.T.dot(moved)
        staying = _null_space(moved - hidden.dot(within), np.linalg.norm(transition))
        if staying.shape[1] == hidden.shape[1]:
            return float(np.abs(np.linalg.eigvals(within)).max())
        hidden = hidden.dot(staying)
    return 0.0


def _null_space(matrix: Array, scale: float | np.floating) -> Array:
    _, values, directions = svd(matrix)
    return directions[values <= _RANK_TOLERANCE * scale].T


class SteadyState(Belief):
    """Applies the constant gain. The first prediction and update fix the model; later ones repeat them."""

    __slots__ = ("_factor", "_motion", "_predicted", "_sensor", "solution")

    def __init__(
        self,
        mean: Array,
        factor: Array,
        predicted: bool = False,
        motion: tuple[Array, Array] | None = None,
        sensor: tuple[Array, Array] | None = None,
        solution: Gain | None = None,
    ) -> None:
        self.mean, self._factor, self._predicted = mean, factor, predicted
        self._motion, self._sensor, self.solution = motion, sensor, solution

    @classmethod
    def from_factor(cls, mean: Array, factor: Array) -> Belief:
        return cls(mean, factor)

    @property
    def factor(self) -> Array:
        return triangular(self._factor)

    @property
    def covariance(self) -> Array:
        return self._factor.T.dot(self._factor)

    def predict(self, mean: Array, transition: Array, noise_factor: Array) -> Belief:
        if self._predicted:
            raise NotApplicable(
                "steady_state needs even steps, but two predictions had no update between them"
            )
        motion = (transition, noise_factor)
        if self._motion and not _same_model(motion, self._motion):
            raise NotApplicable("steady_state needs even steps, but the transition or process noise changed")
        if self.solution:
            factor = self.solution.prior_factor
        else:
            factor = np.concatenate((self._factor.dot(transition.T), noise_factor))
        return SteadyState(mean, factor, True, self._motion or motion, self._sensor, self.solution)

    def update(self, residual: Array, jacobian: Array, noise_factor: Array) -> tuple[Belief, Innovation]:
        if not (self._predicted and self._motion):
            raise NotApplicable("steady_state needs even steps, but an update had no prediction before it")
        sensor = (jacobian, noise_factor)
        if self._sensor and not _same_model(sensor, self._sensor):
            raise NotApplicable("steady_state needs one sensor, but the measurement matrix or noise changed")
        solution = self.solution or steady_state(*self._motion, *sensor)
        mean = self.mean + solution.gain.dot(residual)
        belief = SteadyState(
            mean, solution.posterior_factor, False, self._motion, self._sensor or sensor, solution
        )
        whitened = whiten(solution.innovation_factor, residual, "innovation covariance")
        return belief, Innovation(residual, solution.innovation_factor, whitened)


def _same_model(new: tuple[Array, Array], old: tuple[Array, Array]) -> bool:
    """Whether two (matrix, noise factor) pairs agree, up to the rounding of a step taken from two stamps."""
    if new[0] is old[0] and new[1] is old[1]:
        return True
    if new[0].shape != old[0].shape:
        return False
    new_noise, old_noise = new[1].T.dot(new[1]), old[1].T.dot(old[1])
    sigma = np.sqrt(old_noise.diagonal())
    same_noise = (np.abs(new_noise - old_noise) <= 1e-6 * np.outer(sigma, sigma)).all()
    return bool(same_noise) and np.allclose(new[0], old[0], rtol=1e-6, atol=1e-14 * np.abs(old[0]).max())
