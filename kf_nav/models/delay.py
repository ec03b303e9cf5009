"""Sensor delays: where the base was a moment ago, as seen from where it is now.

Fixes may be τ seconds older than the odometry, or newer. Odometry gives the base's place a(τ) at that time in
today's body frame, also through a turn or a stop, where −τ·v would be wrong.
"""

import cmath
from typing import Any, NamedTuple

HISTORY_LENGTH = 4.0  # s; longer than any latency that is learnt


class MotionHistory(NamedTuple):
    """The latest steps as (seconds, velocity in the body frame, yaw rate), newest first."""

    steps: tuple[tuple[float, complex, float], ...] = ((0.0, 0j, 0.0),)
    length: float = 0.0

    def extended(self, dt: float, velocity: complex, yaw_rate: float) -> "MotionHistory":
        return MotionHistory(*_extended(self.steps, self.length, (dt, velocity, yaw_rate)))

    def back(self, latency: float, lever: complex = 0j) -> tuple[complex, complex, complex]:
        """a(τ), the heading then, and the velocity then at `lever`. The end steps extend as needed."""
        place, yaw = 0j, 0.0
        oldest = len(self.steps) - 1
        for index, (dt, velocity, yaw_rate) in enumerate(self.steps):
            part = latency if latency < dt or index == oldest else dt
            place -= velocity * cmath.rect(part, yaw - yaw_rate * part / 2)
            yaw -= yaw_rate * part
            latency -= part
            if not latency:
                break
        heading = cmath.rect(1.0, yaw)
        return place, heading, (velocity + 1j * yaw_rate * lever) * heading


class AccelerationHistory(NamedTuple):
    """The latest steps as (seconds, acceleration in the map, forward acceleration), newest first."""

    steps: tuple[tuple[float, complex, complex], ...] = ((0.0, 0j, 0j),)
    length: float = 0.0

    def extended(self, dt: float, in_map: complex, forward: float) -> "AccelerationHistory":
        return AccelerationHistory(*_extended(self.steps, self.length, (dt, in_map, forward)))

    def shift(self, before: "AccelerationHistory", latency: float, column: int) -> complex:
        """How much further a sensor that is `latency` late saw the last step go.

        Only measured accelerations enter, so the filter's own corrections cannot pass for a latency.
        """
        gain = self.steps[0][0] * self.steps[0][column]
        return self._departure(latency, column) - before._departure(latency, column) - latency * gain

    def _departure(self, latency: float, column: int) -> complex:
        """p(t − τ) − p(t) + τ·v(t). The end steps extend as needed."""
        departure = gain = 0j
        for index, step in enumerate(self.steps, 1):
            part = latency if latency < step[0] or index == len(self.steps) else step[0]
            departure += (gain + step[column] * part / 2) * part
            gain += step[column] * part
            latency -= part
            if not latency:
                break
        return departure


def _extended(steps: tuple[Any, ...], length: float, step: Any) -> tuple[tuple[Any, ...], float]:
    kept, length = len(steps), length + step[0]
    while kept and length - steps[kept - 1][0] > HISTORY_LENGTH:
        kept -= 1
        length -= steps[kept][0]
    return (step, *steps[:kept]), length
