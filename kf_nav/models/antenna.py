"""Where the base was a moment ago, as seen from where it is now.

Fixes may be τ seconds older than the odometry, or newer. Odometry gives the base's place a(τ) at that time in
today's body frame, also through a turn or a stop, where −τ·v would be wrong.
"""

import cmath
from typing import NamedTuple

TRAIL_LENGTH = 4.0  # s; longer than any latency that is learnt


class Trail(NamedTuple):
    """The latest steps as (seconds, velocity in the body frame, yaw rate), newest first."""

    steps: tuple[tuple[float, complex, float], ...] = ((0.0, 0j, 0.0),)
    length: float = 0.0

    def extended(self, dt: float, velocity: complex, yaw_rate: float) -> "Trail":
        kept, length = len(self.steps), self.length + dt
        while kept and length - self.steps[kept - 1][0] > TRAIL_LENGTH:
            kept -= 1
            length -= self.steps[kept][0]
        return Trail(((dt, velocity, yaw_rate), *self.steps[:kept]), length)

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
