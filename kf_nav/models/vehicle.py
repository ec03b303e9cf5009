"""A vehicle whose heading is known well enough to linearise about: position p, slip w and yaw θ.

With the odometry's velocity v and the yaw rate ω, and both v and w in the body frame:

    ṗ = exp(iθ)·(v + w)        ẇ = −w/τ        θ̇ = ω

and white noise on each. The slip's two parts each have their own τ. The yaw is never wrapped.
"""

import numpy as np

from kf_nav.filters.factors import Array
from kf_nav.models.motion import SLIP, Model, Moved, Noise, Vector, chord, noise_factor, pair

YAW = 4


class Vehicle(Model):
    name, size = "vehicle", 5

    def move(self, states: Array, travel: Array, turn: Array, noise: Noise, dt: float, arc: bool) -> Moved:
        bend, bend_by_turn = chord(turn, arc)
        along = np.exp(1j * states[:, YAW]) * bend
        by_forward = along * (dt / 2 * (1 + noise.forward_kept))
        by_sideways = along * (0.5j * dt * (1 + noise.sideways_kept))
        way = along * travel + by_forward * states[:, 2] + by_sideways * states[:, 3]

        # A row for each state before, and for the turn; a column for the position, slip and yaw after.
        slopes = np.zeros((len(states), 6, 3), complex)
        slopes[:, 0, 0], slopes[:, 1, 0], slopes[:, 4:, 2] = 1, 1j, 1
        slopes[:, 2, 0], slopes[:, 2, 1] = by_forward, noise.forward_kept
        slopes[:, 3, 0], slopes[:, 3, 1] = by_sideways, 1j * noise.sideways_kept
        slopes[:, 4, 0], slopes[:, 5, 0] = 1j * way, way * bend_by_turn
        real = slopes.view(float)[:, :, :5]

        moved = states * real.diagonal(axis1=1, axis2=2)
        moved[:, 0] += way.real
        moved[:, 1] += way.imag
        moved[:, YAW] += turn
        sources = [
            (along * dt * noise.forward, 1, noise.forward),
            (along * (1j * dt) * noise.sideways, 1, 1j * noise.sideways),
            (1j * way * noise.yaw, 2, noise.yaw),
        ]
        factor = noise_factor(noise, along, sources)[:, :, :5]
        return Moved(moved, real[:, :5].transpose(0, 2, 1), along, real[:, 5], factor)

    def heading(self, states: Array) -> Vector:
        heading = np.exp(1j * states[:, YAW])
        return Vector(heading, heading[:, None] * (0, 0, 0, 0, 1j))

    def slip(self, states: Array) -> Vector:
        heading, slip = np.exp(1j * states[:, YAW]), pair(states, SLIP)
        slopes = heading[:, None] * (0, 0, 1, 1j, 1j)
        slopes[:, YAW] *= slip
        return Vector(heading * slip, slopes)
