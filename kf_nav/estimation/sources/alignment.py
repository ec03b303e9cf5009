"""The yaw of an IMU's mounting, by a linear fit of the force that it feels to the vehicle's acceleration.

The filter learns a mounting of some degrees. One of a quarter or a half turn is beyond its linearisation.
"""

import cmath
import math

LEVELLING = 3.0  # s; a force that lasts longer passes for gravity

_SMOOTHING, _STEADY, _MEMORY = 0.7, 20.0, 120.0  # s: against bumps, against an offset, and of the fit
_CLEAR = 0.15  # m/s²; while the acceleration is less, a bumpy ride is all that the fit would see
_HINT, _LEAST_TIME = 0.1, 3.0  # s of clear acceleration, for a first guess and for a decision
_TOLERANCE, _SIGMAS = 0.35, 3.0  # how far the gain may be from one: the filter learns that much itself
_MIRRORED = 2.0, 2.0  # Mirrored axes must leave so many times less misfit, and so many m²/s³ less again.
_STRONG = 0.7  # A gain of this size is no chance, even where its direction is vague.


class YawAlignment:
    """Fits felt = gain·expected. Both are complex, forward + i·left, and pass the same filters."""

    def __init__(self) -> None:
        self._speed: float | None = None
        self._mean = self._felt = self._expected = self._product = self._mirrored = 0j
        self._offsets = 0j, 0j
        self._age = self._seconds = self._signal = self._total = 0.0

    @property
    def looks_wrong(self) -> bool:
        """On the evidence so far, however little."""
        return self._seconds > _HINT and self._product.real < abs(self._product.imag)

    def misfit(
        self, dt: float, felt: complex, yaw_rate: float, speed: float, is_sharp: bool
    ) -> complex | None:
        """The gain, if it is clearly not one; zero for mirrored axes.

        Unless the speed `is_sharp`, its changes are mostly noise, and only turns are compared.
        """
        forward = (speed - self._speed) / dt if is_sharp and self._speed is not None else 0.0
        half_turn, self._speed = cmath.rect(1.0, -yaw_rate * dt / 2), speed
        expected = complex(forward, speed * yaw_rate) - self._mean * half_turn
        self._mean = (self._mean * half_turn + expected * dt / (LEVELLING + dt)) * half_turn
        share = dt / (_SMOOTHING + dt)
        self._felt += (felt - self._felt) * share
        self._expected += (expected - self._expected) * share
        # A gyro's bias drags the way up along, which leaves a steady offset in what is felt.
        self._age += dt
        felt, expected = self._felt - self._offsets[0], self._expected - self._offsets[1]
        share = dt / min(self._age, _STEADY)
        self._offsets = self._offsets[0] + felt * share, self._offsets[1] + expected * share

        kept, square = math.exp(-dt / _MEMORY), abs(expected) ** 2
        weight = dt * square / (square + _CLEAR**2)
        self._product = kept * self._product + weight * felt * expected.conjugate()
        self._mirrored = kept * self._mirrored + weight * felt * expected
        self._seconds, self._signal = kept * self._seconds + weight, kept * self._signal + weight * square
        self._total = kept * self._total + weight * abs(felt) ** 2
        if self._seconds < _LEAST_TIME:
            return None
        # What the fit leaves lasts for a second or two, and may by chance go with the acceleration.
        gain = self._product / self._signal
        left, left_by_mirror = (
            self._total - abs(each) ** 2 / self._signal for each in (self._product, self._mirrored)
        )
        if left > _MIRRORED[0] * left_by_mirror + _MIRRORED[1]:
            return 0j
        sigma = math.sqrt(max(left, 0.0) / self._signal * 2 * _SMOOTHING / self._seconds)
        is_clear = sigma < _TOLERANCE / 2 or (sigma < _TOLERANCE and abs(gain) > _STRONG)
        return gain if is_clear and abs(gain - 1) > _TOLERANCE + _SIGMAS * sigma else None
