"""Where the antenna was a moment ago, as seen from where the base is now.

A fix that is τ seconds late measures

    z = p + u·a(τ) + b

where p is the base's position, u its heading as a complex number of length one, b the fix's lasting error,
and a(τ) the antenna's place at that time in today's body frame. Odometry gives a(τ), also through a turn or
a stop, where p − τ·v would be wrong.
"""

import cmath
from typing import NamedTuple

TRAIL_LENGTH = 4.0  # s; longer than any latency that is learnt


class Trail(NamedTuple):
    """The latest steps as (seconds, speed, yaw rate), newest first."""

    steps: tuple[tuple[float, float, float], ...] = ((0.0, 0.0, 0.0),)
    length: float = 0.0

    def extended(self, dt: float, speed: float, yaw_rate: float) -> "Trail":
        kept, length = len(self.steps), self.length + dt
        while kept and length - self.steps[kept - 1][0] > TRAIL_LENGTH:
            kept -= 1
            length -= self.steps[kept][0]
        return Trail(((dt, speed, yaw_rate), *self.steps[:kept]), length)

    def antenna(self, lever: complex, latency: float) -> tuple[complex, complex]:
        """a(τ), and the antenna's velocity then, which is −da/dτ. The end steps extend as needed."""
        place, yaw = 0j, 0.0
        oldest = len(self.steps) - 1
        for index, (dt, speed, yaw_rate) in enumerate(self.steps):
            part = latency if latency < dt or index == oldest else dt
            place -= cmath.rect(speed * part, yaw - yaw_rate * part / 2)
            yaw -= yaw_rate * part
            latency -= part
            if not latency:
                break
        heading = cmath.rect(1.0, yaw)
        return place + lever * heading, (speed + 1j * yaw_rate * lever) * heading
