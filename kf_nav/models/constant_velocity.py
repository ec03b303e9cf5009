"""The published position-velocity model. The state is (east, north, v_east, v_north).

ṗ = v        v̇ = white acceleration
"""

import math

import numpy as np

from kf_nav.filters.factors import Array, identity
from kf_nav.filters.hybrid import integrate
from kf_nav.models.motion import SLIP, Layout, Vector, read_pair

_DYNAMICS = np.eye(4, k=2)
# The two-point Gauss rule on [0, 1]. It is exact for cubics, and so for the process noise.
_GAUSS_NODES = (0.5 - math.sqrt(3) / 6, 0.5 + math.sqrt(3) / 6)


class ConstantVelocity(Layout):
    """All of the velocity is slip, as no wheel drives the model, and its direction is the heading."""

    name, size = "pv", 4

    def slip(self, states: Array) -> Vector:
        return read_pair(states, SLIP)

    heading = slip


def propagate(
    mean: Array, density_factor: Array, dt: float, *, hybrid: bool = False
) -> tuple[Array, Array, Array]:
    """The mean, transition and noise factor after dt, for white noise of density W = NᵀN on the state.

    Q = ∫ exp(A s) W exp(A s)ᵀ ds. For an acceleration PSD q, that is q·[dt³/3, dt²/2; dt²/2, dt] on each
    axis. `hybrid` integrates the differential equations in place of using their solution.
    """
    if hybrid:
        return integrate(_DYNAMICS.dot, lambda _: _DYNAMICS, density_factor, mean, dt)
    step, *parts = (identity(4) + _DYNAMICS * (share * dt) for share in (1.0, *_GAUSS_NODES))
    noise = np.concatenate([density_factor.dot(part.T) for part in parts])
    return step.dot(mean), step, noise * math.sqrt(dt / 2)


def speed(mean: Array) -> tuple[float, Array]:
    """h = |v| and its Jacobian, v / |v|. The velocity must not be zero."""
    length = math.hypot(mean[2], mean[3])
    jacobian = np.zeros((1, len(mean)))
    jacobian[0, 2:4] = mean[2:4] / length
    return length, jacobian
