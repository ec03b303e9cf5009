"""Which way is up for an IMU whose mounting nobody has stated."""

import math

from kf_nav.messages.fields import Vector

GRAVITY = 9.81  # m/s²
BLOCK = 20  # samples averaged against vibration
STEADY = 0.02  # Acceleration that lengthens gravity by under 2 % tilts it by under 12°...
SQUARE = math.cos(math.radians(15))  # ...so it cannot pass for a mounting that is further from square.
TURNING = 0.05  # rad/s


class UpFinder:
    """Follows the accelerometer, which reads gravity plus the vehicle's own acceleration.

    Most IMUs are mounted square, so `up` is the axis nearest to the mean reading, which braking or cornering
    below 1 g cannot change. A slanted mounting is believed only from steady stretches: those with no turning,
    in which the reading is as long as gravity. An IMU that reports no gravity is taken as level.
    """

    def __init__(self) -> None:
        self.up: Vector = (0.0, 0.0, 1.0)
        self.settled = False  # whether `up` rests on at least one whole block
        self._block: list[tuple[float, float, float, float]] = []
        self._total: Vector = (0.0, 0.0, 0.0)  # of all blocks' means
        self._steady: Vector = (0.0, 0.0, 0.0)  # of the steady blocks' means
        self._blocks = 0

    def add(self, x: float, y: float, z: float, yaw_rate: float) -> None:
        if not abs(x) + abs(y) + abs(z) + abs(yaw_rate) < 20 * GRAVITY:
            return
        self._block.append((x, y, z, yaw_rate))
        if len(self._block) == BLOCK:
            self._close_block()
        elif not self.settled:
            self.up = _nearest_axis(self._block_mean()[0])

    def _block_mean(self) -> tuple[Vector, float]:
        x, y, z, yaw_rate = (sum(column) / len(self._block) for column in zip(*self._block, strict=True))
        return (x, y, z), yaw_rate

    def _close_block(self) -> None:
        mean, yaw_rate = self._block_mean()
        self._block.clear()
        self._blocks += 1
        self.settled = True
        self._total = _plus(self._total, mean)
        if abs(math.hypot(*mean) / GRAVITY - 1) < STEADY and abs(yaw_rate) < TURNING:
            self._steady = _plus(self._steady, mean)
        length = math.hypot(*self._steady)
        if max(map(abs, self._steady)) < SQUARE * length:
            self.up = _over(self._steady, length)
        else:
            self.up = _nearest_axis(_over(self._total, self._blocks))


def _nearest_axis(reading: Vector) -> Vector:
    x, y, z = map(abs, reading)
    if math.hypot(x, y, z) < 0.7 * GRAVITY:
        return (0.0, 0.0, 1.0)
    if z >= x and z >= y:
        return (0.0, 0.0, reading[2] / z)
    return (reading[0] / x, 0.0, 0.0) if x >= y else (0.0, reading[1] / y, 0.0)


def _plus(a: Vector, b: Vector) -> Vector:
    return (a[0] + b[0], a[1] + b[1], a[2] + b[2])


def _over(a: Vector, divisor: float) -> Vector:
    return (a[0] / divisor, a[1] / divisor, a[2] / divisor)
