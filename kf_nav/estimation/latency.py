"""How much of a learnt fix latency the output makes up for."""

import math
from typing import NamedTuple

from kf_nav.filters.factors import Array

_FINEST = 0.01  # s; stamps and sensors are no better than this
_USUAL = 0.05  # s; the odds of right stamps are even when the latency is known to within this, and is zero
_CHANCE = 0.5  # sigmas; a smaller latency is not applied at all
_HARMLESS = 0.1  # m; a correction that may err by more than this and the position needs more evidence
_UNLEARNT = 0.1  # s of sigma, over the receivers that are late
# An IMU shows the latency only while the speed changes, and a tilt or a bias can pass for this much of it.
_BY_IMU_METRES = 0.03
_BY_IMU_SECONDS = 0.05  # at most


class Latency(NamedTuple):
    given: float = 0.0  # s, the setting
    state: int | None = None  # the index of what is learnt beyond that
    is_by_imu: bool = False  # whether that state is the IMU's lag, which has the opposite sign

    def learnt(self, mean: Array) -> float:
        if self.state is None:
            return 0.0
        return -mean.item(self.state) if self.is_by_imu else mean.item(self.state)

    def lead(self, mean: Array) -> float:
        """How late the odometry is, if it is the later of the two."""
        return max(-self.given - self.learnt(mean), 0.0)

    def corrected(
        self, mean: Array, covariance: Array, speed: float, var_position: float
    ) -> tuple[float, float]:
        """How late to take the fixes to be, and the RMS error of that. Late odometry needs no correction.

        Many receivers stamp their fixes right, and for them a learnt latency only adds its error times the
        speed. So it counts by the chance that the setting is wrong, from its density at zero (Savage-Dickey).
        """
        if self.state is None:
            return max(self.given, 0.0), 0.0
        learnt = self.learnt(mean)
        variance = covariance.item(self.state, self.state)
        sigma = math.sqrt(variance + _FINEST**2)
        caution = max((speed * sigma) ** 2 / max(var_position, _HARMLESS**2), 1.0)
        is_wrong = 1 / (1 + caution * _USUAL / sigma * math.exp(-0.5 * (learnt / sigma) ** 2))
        is_late = math.erfc(-(self.given + learnt) / sigma / math.sqrt(2)) / 2
        share = is_wrong * min(max(abs(learnt) / sigma - _CHANCE, 0.0), 1.0)
        latency = max(self.given + share * learnt, 0.0)
        if_wrong = (max(self.given + learnt, 0.0) - latency) ** 2 + is_late * min(variance, _UNLEARNT**2)
        if_right = (max(self.given, 0.0) - latency) ** 2
        unseen = min(_BY_IMU_METRES / max(speed, 1e-3), _BY_IMU_SECONDS) if self.is_by_imu else 0.0
        return latency, math.sqrt(is_wrong * if_wrong + (1 - is_wrong) * if_right + unseen**2)
