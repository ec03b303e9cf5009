"""Propagation of continuous-time dynamics, for the hybrid (continuous-discrete) extended Kalman filter.

The mean x and the transition Φ follow ẋ = f(x) and Φ' = A(x) Φ, by the Dormand-Prince 5(4) method. The noise
Q = ∫ Φ(h, s) W Φ(h, s)ᵀ ds of a step is a Gauss-Legendre sum, whose weights are positive, so its terms stack
into a factor and no covariance is ever formed. scipy's solve_ivp would cost more to set up than a filter
step takes, and cannot restart Φ at each step, which is what keeps Φ invertible when modes decay.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgesv

from kf_nav.filters.factors import Array, identity, triangular

Function = Callable[[Array], Array]

_MAX_STEPS = 100_000
_STAGES = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
    ]
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_QUARTIC = np.array(
    [
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ]
)


def _interpolation(s: float) -> Array:
    """The weights of the seven slopes that give the solution at the fraction s of a step, to fourth order."""
    first, last = identity(7)[[0, 6]]
    hermite = s * s * (3 - 2 * s) * _STAGES[6] + s * (1 - s) ** 2 * first - s * s * (1 - s) * last
    return hermite + (s * (1 - s)) ** 2 * _QUARTIC


# Five nodes integrate the square of a quartic exactly, so the noise is as accurate as the transition.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_AT_NODES = np.array([_interpolation((node + 1) / 2) for node in _NODES])
_ROOT_WEIGHTS = np.sqrt(_WEIGHTS / 2)[:, None, None]
# Each row combines the start of a step and its slopes: seven stages, the error, then the five nodes.
_SLOPE_WEIGHTS = np.column_stack((np.zeros(13), np.vstack((_STAGES, _ERROR, _AT_NODES))))
_START_WEIGHTS = np.zeros((13, 8))
_START_WEIGHTS[:7, 0] = _START_WEIGHTS[8:, 0] = 1.0


def integrate(
    dynamics: Function,
    jacobian: Function,
    noise_density_factor: Array,
    mean: Array,
    dt: float,
    tolerance: float = 1e-6,
) -> tuple[Array, Array, Array]:
    """The mean, transition and noise factor after dt ≥ 0, for ẋ = f(x) + white noise of density W = NᵀN.

    Each step keeps its estimated error in every entry y of the mean and transition under
    tolerance·(1 + |Δy|). Δy is the entry's change over the step, so it does not matter where the origin is.
    """
    size = len(mean)
    transition, noise_factor = identity(size), np.zeros((0, size))
    remaining = step = dt
    for _ in range(_MAX_STEPS):
        if remaining <= 0.0:
            return mean, transition, noise_factor
        step = min(step, remaining)
        end, at_nodes, error = _attempt(dynamics, jacobian, mean, step)
        error /= tolerance
        if error <= 1.0:
            mean, local = end[0], end[1:]
            added = _noise(noise_density_factor, at_nodes, step).dot(local.T)
            transition = local.dot(transition)
            noise_factor = triangular(np.concatenate((noise_factor.dot(local.T), added)))
            remaining -= step
        # A NaN error shrinks the step too: a long trial step may have left the domain of the dynamics.
        step *= min(5.0, 0.9 * max(error, 1e-10) ** -0.2) if error < 1e3 else 0.2
        if step < 1e-14 * remaining:
            raise ValueError(f"the dynamics are singular or not finite {dt - remaining:g} s into the step")
    raise ValueError(f"the dynamics need over {_MAX_STEPS} steps for dt = {dt:g} at tolerance {tolerance:g}")


def _attempt(dynamics: Function, jacobian: Function, mean: Array, step: float) -> tuple[Array, Array, float]:
    """One step of the array [x; Φ] from Φ = I: its end, Φ at the quadrature nodes, and the error estimate."""
    size = len(mean)
    terms = np.zeros((8, size + 1, size))
    terms[0, 0], terms[0, 1:] = mean, identity(size)
    flat = terms.reshape(8, -1)
    weights = _START_WEIGHTS + step * _SLOPE_WEIGHTS
    for stage in range(7):
        point = weights[stage].dot(flat).reshape(size + 1, size)
        state = point[0]
        terms[stage + 1, 0] = dynamics(state)
        terms[stage + 1, 1:] = jacobian(state).dot(point[1:])
    results = weights[7:].dot(flat).reshape(6, size + 1, size)
    error = (np.abs(results[0]) / (1.0 + np.abs(point - terms[0]))).max()
    return point, results[1:, 1:], float(error)


def _noise(density_factor: Array, at_nodes: Array, step: float) -> Array:
    """A factor of ∫ Φ(s)⁻¹ W Φ(s)⁻ᵀ ds: the step's noise, referred to its start."""
    if not len(density_factor):
        return density_factor
    right = density_factor.T * step**0.5
    terms = np.array([dgesv(transition, right)[2].T for transition in at_nodes])
    return (terms * _ROOT_WEIGHTS).reshape(-1, len(right))
