"""Rotations in three dimensions, with their derivatives. Angles are yaw, pitch and roll, as in REP 103.

An attitude's error is a small turn about the body's own axes. These run at every step, where the general
routines of scipy and transforms3d would cost more than the rest of the model.
"""

import math

import numpy as np

from kf_nav.filters.factors import Array


def crossing(vector: Array) -> Array:
    """The matrix that takes the cross product with `vector` from the left."""
    x, y, z = vector.tolist()
    return np.array((0.0, -z, y, z, 0.0, -x, -y, x, 0.0)).reshape(3, 3)


def turned_by(vector: Array) -> tuple[Array, Array]:
    """The rotation about `vector` by its length, and the small turn that a change of `vector` adds to it."""
    x, y, z = vector.tolist()
    angle = math.hypot(x, y, z, 1e-5)
    a, b = math.sin(angle) / angle, 2 * (math.sin(angle / 2) / angle) ** 2
    c = (1 - a) / angle**2
    xx, yy, zz, xy, xz, yz = y * y + z * z, x * x + z * z, x * x + y * y, x * y, x * z, y * z
    # fmt: off
    rotation, slopes = np.array((
        1 - b * xx, b * xy - a * z, b * xz + a * y,
        b * xy + a * z, 1 - b * yy, b * yz - a * x,
        b * xz - a * y, b * yz + a * x, 1 - b * zz,
        1 - c * xx, c * xy + b * z, c * xz - b * y,
        c * xy - b * z, 1 - c * yy, c * yz + b * x,
        c * xz + b * y, c * yz - b * x, 1 - c * zz,
    )).reshape(2, 3, 3)
    # fmt: on
    return rotation, slopes


def attitude(yaw: float, pitch: float, roll: float) -> tuple[Array, Array]:
    """The rotation from the body to the map, and the small turn that a change of each angle adds to it."""
    cy, cp, cr = math.cos(yaw), math.cos(pitch), math.cos(roll)
    sy, sp, sr = math.sin(yaw), math.sin(pitch), math.sin(roll)
    # fmt: off
    rotation, slopes = np.array((
        cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr,
        sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr,
        -sp, cp * sr, cp * cr,
        -sp, 0.0, 1.0,
        cp * sr, cr, 0.0,
        cp * cr, -sr, 0.0,
    )).reshape(2, 3, 3)
    # fmt: on
    return rotation, slopes


def angles_of(rotation: Array, near_yaw: float) -> tuple[tuple[float, float, float], Array]:
    """The reverse of `attitude`: the angles, and their changes for a small turn."""
    (east, _, _), (north, _, _), up = rotation.tolist()
    roll, pitch = tilt_of(*up)
    yaw = near_yaw + math.remainder(math.atan2(north, east) - near_yaw, math.tau)
    cp, cr, tp, sr = math.cos(pitch), math.cos(roll), math.tan(pitch), math.sin(roll)
    slopes = np.array((0.0, sr / cp, cr / cp, 0.0, cr, -sr, 1.0, sr * tp, cr * tp)).reshape(3, 3)
    return (yaw, pitch, roll), slopes


def tilt_of(x: float, y: float, z: float) -> tuple[float, float]:
    """Roll and pitch, from the way up in the body's axes."""
    return math.atan2(y, z), math.atan2(-x, math.hypot(y, z))
