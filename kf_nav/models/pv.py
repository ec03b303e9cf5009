"""The position-velocity model. The state is (east, north, v_east, v_north).

With vectors in the plane written as complex numbers, east + i·north:

    ṗ = v        v̇ = λ v + white acceleration

The published model has λ = 0. A known yaw rate ω makes λ = iω, and a negative real part fades the velocity.
"""

import cmath
import math

import numpy as np

from kf_nav.filters.factors import Array
from kf_nav.filters.hybrid import integrate

# The two-point Gauss rule on [0, 1]. It is exact for cubics, and so for the process noise where λ = 0.
GAUSS_NODES = (0.5 - math.sqrt(3) / 6, 0.5 + math.sqrt(3) / 6)


def dynamics_matrix(rate: complex = 0j) -> Array:
    """A, with ẋ = A x, for λ = `rate`."""
    return _as_matrix(0.0, 1.0, rate)


def transition(dt: float, rate: complex = 0j) -> Array:
    """exp(A dt): the velocity is multiplied by exp(λ dt), and the position gains its integral."""
    angle = rate * dt
    growth = cmath.exp(angle)
    return _as_matrix(1.0, (growth - 1) / rate if abs(angle) > 1e-4 else dt * (1 + angle / 2), growth)


def propagate(
    mean: Array, density_factor: Array, dt: float, rate: complex = 0j, *, hybrid: bool = False
) -> tuple[Array, Array, Array]:
    """The mean, transition and noise factor after dt, for white noise of density W = NᵀN on the state.

    Q = ∫ exp(A s) W exp(A s)ᵀ ds. For λ = 0 and an acceleration PSD q, that is q·[dt³/3, dt²/2; dt²/2, dt]
    on each axis. `hybrid` integrates the differential equations in place of using their solution.
    """
    if hybrid:
        matrix = dynamics_matrix(rate)
        return integrate(matrix.dot, lambda _: matrix, density_factor, mean, dt)
    step = transition(dt, rate)
    noise = np.concatenate([density_factor.dot(transition(node * dt, rate).T) for node in GAUSS_NODES])
    return step.dot(mean), step, noise * math.sqrt(dt / 2)


def speed(mean: Array) -> tuple[float, Array]:
    """h = |v| and its Jacobian, v / |v|. The velocity must not be zero."""
    length = math.hypot(mean[2], mean[3])
    jacobian = np.zeros((1, len(mean)))
    jacobian[0, 2:4] = mean[2:4] / length
    return length, jacobian


def _as_matrix(keep: float, gain: complex, turn: complex) -> Array:
    """The real matrix of (p, v) → (keep·p + gain·v, turn·v)."""
    return np.array(
        [
            [keep, 0.0, gain.real, -gain.imag],
            [0.0, keep, gain.imag, gain.real],
            [0.0, 0.0, turn.real, -turn.imag],
            [0.0, 0.0, turn.imag, turn.real],
        ]
    )
