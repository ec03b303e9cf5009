"""Hills under a simulated route, and what an IMU feels on them."""

import numpy as np
from scipy.spatial.transform import Rotation

from kf_nav.models.inertial import GRAVITY

Table = dict[str, np.ndarray]


def lay_on_hills(truth: Table, grade: float, width: float, random: np.random.Generator) -> None:
    """Add `up`, `roll` and `pitch`. Slopes reach about `grade`, and change over `width` metres."""
    waves = np.exp(2j * np.pi * random.random(3)) * random.uniform(0.5, 1.5, 3) / width
    phases = (
        np.outer(truth["east"], waves.real) + np.outer(truth["north"], waves.imag) + random.uniform(0, 7, 3)
    )
    amplitudes = grade / 2 / np.abs(waves)
    heights = np.sin(phases).dot(amplitudes)
    slope = np.cos(phases).dot(amplitudes * waves) * np.exp(-1j * truth["yaw"])  # forward + i·left
    truth["up"], truth["pitch"] = heights - heights[0], -np.arctan(slope.real)
    truth["roll"] = np.arctan(slope.imag * np.cos(truth["pitch"]))
    truth["speed"] = truth["speed"] / np.cos(truth["pitch"])


def attitudes(truth: Table, times: np.ndarray) -> Rotation:
    angles = [np.interp(times, truth["t"], truth[name]) for name in ("yaw", "pitch", "roll")]
    return Rotation.from_euler("ZYX", np.column_stack(angles))


def felt(truth: Table, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The base's rates and specific force in its own axes, a row for each time."""

    def at(values: np.ndarray) -> np.ndarray:
        return np.interp(times, truth["t"], values)

    roll, pitch, speed = (at(truth[name]) for name in ("roll", "pitch", "speed"))
    rolling, pitching, pushing = (
        at(np.gradient(truth[name], truth["t"])) for name in ("roll", "pitch", "speed")
    )
    turning = at(truth["yaw_rate"])
    around = turning * np.cos(pitch)
    x = rolling - turning * np.sin(pitch)
    y, z = pitching * np.cos(roll) + around * np.sin(roll), around * np.cos(roll) - pitching * np.sin(roll)
    gravity = GRAVITY * np.column_stack(
        (-np.sin(pitch), np.cos(pitch) * np.sin(roll), np.cos(pitch) * np.cos(roll))
    )
    return np.column_stack((x, y, z)), gravity + np.column_stack((pushing, speed * z, -speed * y))
