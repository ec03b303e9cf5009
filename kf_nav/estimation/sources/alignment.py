"""The yaw of an IMU's mounting, by a linear fit of the force that it feels to the vehicle's acceleration.

The filter learns a mounting of some degrees. One of a quarter or a half turn is beyond its linearisation.
"""

import cmath
import math

LEVELLING = 3.0  # s; a force that lasts longer passes for gravity

_SMOOTHING = 0.7  # s, against bumps
_STEADY = 20.0  # s, over which an offset is averaged
_MEMORY = 120.0  # s, of the fit
_CLEAR = 0.15  # m/s²; while the acceleration is less, a bumpy ride is all that the fit would see
_HINT = 0.1  # s of clear acceleration, for a first guess
_LEAST_TIME = 3.0  # s of it, for a decision
_TOLERANCE = 0.35  # how far the gain may be from one: the filter learns that much itself
_SIGMAS = 3.0  # of the gain, on top of that
_MIRRORED_RATIO = 2.0  # Mirrored axes must leave so many times less misfit,
_MIRRORED_MARGIN = 2.0  # and so many m²/s³ less again.
_STRONG = 0.7  # A gain of this size is no chance, even where its direction is vague.


class YawAlignment:
    """Fits felt = gain·expected. Both are complex, forward + i·left, and pass the same filters."""

    def __init__(self) -> None:
        self._speed: float | None = None
        self._mean = self._felt = self._expected = self._product = self._mirrored = 0j
        self._felt_offset = self._expected_offset = 0j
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
        half_turn = cmath.rect(1.0, -yaw_rate * dt / 2)
        self._speed = speed
        expected = complex(forward, speed * yaw_rate) - self._mean * half_turn
        self._mean = (self._mean * half_turn + expected * dt / (LEVELLING + dt)) * half_turn
        share = dt / (_SMOOTHING + dt)
        self._felt += (felt - self._felt) * share
        self._expected += (expected - self._expected) * share
        # A gyro's bias drags the way up along, which leaves a steady offset in what is felt.
        self._age += dt
        felt = self._felt - self._felt_offset
        expected = self._expected - self._expected_offset
        share = dt / min(self._age, _STEADY)
        self._felt_offset += felt * share
        self._expected_offset += expected * share

        kept = math.exp(-dt / _MEMORY)
        square = abs(expected) ** 2
        weight = dt * square / (square + _CLEAR**2)
        self._product = kept * self._product + weight * felt * expected.conjugate()
        self._mirrored = kept * self._mirrored + weight * felt * expected
        self._seconds = kept * self._seconds + weight
        self._signal = kept * self._signal + weight * square
        self._total = kept * self._total + weight * abs(felt) ** 2
        if self._seconds < _LEAST_TIME:
            return None
        # What the fit leaves lasts for a second or two, and may by chance go with the acceleration.
        gain = self._product / self._signal
        left, left_by_mirror = (
            self._total - abs(each) ** 2 / self._signal for each in (self._product, self._mirrored)
        )
        if left > _MIRRORED_RATIO * left_by_mirror + _MIRRORED_MARGIN:
            return 0j
        sigma = math.sqrt(max(left, 0.0) / self._signal * 2 * _SMOOTHING / self._seconds)
        is_clear = sigma < _TOLERANCE / 2 or (sigma < _TOLERANCE and abs(gain) > _STRONG)
        return gain if is_clear and abs(gain - 1) > _TOLERANCE + _SIGMAS * sigma else None
