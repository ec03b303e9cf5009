"""A vehicle that moves along its heading. The state is (east, north, yaw θ, speed v), the input a yaw rate ω.

With the position written as the complex number p = east + i·north:

    ṗ = v·exp(iθ)        θ̇ = ω        v̇ = 0

and white noise on each. The yaw is never wrapped.
"""

import cmath
import math

import numpy as np

from kf_nav.filters.factors import Array
from kf_nav.models.pv import GAUSS_NODES


def propagate(
    mean: Array, yaw_rate: float, density: tuple[float, float, float], dt: float, *, hybrid: bool = True
) -> tuple[Array, Array, Array]:
    """The mean after dt, its 4×5 Jacobian by the state and the yaw rate, and the noise factor.

    `density` is the PSD of the noise on each position axis, on the yaw and on the speed.

    `hybrid` follows the differential equations through the step. For a constant ω they have a closed
    solution, an arc, and noise that enters on the way is carried along the rest of that arc. Otherwise
    the step is one straight chord, with the noise added at its end.
    """
    east, north, yaw, speed = mean.tolist()
    chord, chord_by_rate = _chord(yaw, yaw_rate, dt, hybrid)
    moved, by_rate = speed * chord, speed * chord_by_rate
    jacobian = np.array(
        [
            [1.0, 0.0, -moved.imag, chord.real, by_rate.real],
            [0.0, 1.0, moved.real, chord.imag, by_rate.imag],
            [0.0, 0.0, 1.0, 0.0, dt],
            [0.0, 0.0, 0.0, 1.0, 0.0],
        ]
    )
    slip, turn, push = (
        math.sqrt(density[0] * dt),
        math.sqrt(density[1] * dt / 2),
        math.sqrt(density[2] * dt / 2),
    )
    noise = [[slip, 0.0, 0.0, 0.0], [0.0, slip, 0.0, 0.0]]
    for node in GAUSS_NODES:
        rest = _chord(yaw + yaw_rate * node * dt, yaw_rate, (1 - node) * dt, True)[0] if hybrid else 0j
        noise.append([-turn * speed * rest.imag, turn * speed * rest.real, turn, 0.0])
        if push:
            noise.append([push * rest.real, push * rest.imag, 0.0, push])
    return (
        np.array([east + moved.real, north + moved.imag, yaw + yaw_rate * dt, speed]),
        jacobian,
        np.array(noise),
    )


def _chord(yaw: float, yaw_rate: float, dt: float, arc: bool) -> tuple[complex, complex]:
    """∫ exp(i(θ + ω s)) ds = dt·sinc(ω dt/2)·exp(i(θ + ω dt/2)), and its derivative by ω."""
    half = yaw_rate * dt / 2
    if not arc:
        sinc, slope = 1.0, 0.0
    elif abs(half) < 1e-4:
        sinc, slope = 1 - half * half / 6, -half / 3
    else:
        sinc = math.sin(half) / half
        slope = (math.cos(half) - sinc) / half
    straight = cmath.rect(dt, yaw + half)
    return straight * sinc, straight * complex(slope, sinc) * (dt / 2)
