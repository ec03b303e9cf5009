"""Noise levels that follow the innovations.

If the noise levels are right, the normalised innovations are white with unit variance, and so have unit power
at every frequency. Two frequencies are watched. Too much power from one fix to the next means more white
noise. Too much over several seconds means more drift, in the fixes or in the motion. Each noise level takes
the blame by its share of the power predicted there, which is the gradient of the likelihood at that frequency.
One-step likelihood alone would not do: receivers smooth their output, and so hide their errors from it.
"""

import math

from kf_nav.navigation.context import Copyable
from kf_nav.navigation.motion import Levels, Noise

P = dict(H=5.0, MEM=20.0, CAP=8.0, WF=0.3, W0=0.3, MG=1.0, MINM=0.05, DOWN=1.0, LOWCAP=5.0)

_LEAST_LEVELS = Levels(slip=1.0, yaw_drift=1.0, wander=0.03, acceleration=0.03)
_MOST_LEVEL = 1e4


class FixNoise(Copyable):
    """One receiver's errors, as multiples of the variance that it states."""

    def __init__(self, correlation_time: float) -> None:
        self.white = P["W0"]
        self.drift = (
            2 * (1 - self.white) / correlation_time
        )  # per second: the density that drives the lasting error
        self.age = 0.0  # s of fixes seen
        self._count = 0
        self._last = 0j
        self._slow = 0j  # the low-passed innovation, scaled to unit variance

    def motion_share(self, stated: float, noise: Noise, speed: float, dt: float) -> float:
        """How much of a surprise that builds up within a second is due to the motion rather than the fixes."""
        motion = sum(max(pair) for pair in _motion_power(noise, speed, max(dt, 1.0)))
        return motion / (motion + stated * (self.drift + self.white * dt))

    def learn(
        self,
        innovation: complex,
        weight: float,
        dt: float,
        stated: float,
        levels: Levels,
        noise: Noise,
        speed: float,
    ) -> Levels:
        """Take in a normalised innovation (along + i·across the heading). Returns the new motion levels."""
        self._count += 1
        self.age += dt
        self._learn_white(innovation, dt, stated, noise, speed)

        memory = math.exp(-dt / P["H"])
        slow = memory * self._slow + math.sqrt(1 - memory * memory) * innovation * weight
        self._slow = slow = slow * min(1.0, P["LOWCAP"] / (abs(slow) + 1e-9))
        powers = _motion_power(noise, speed, P["H"])
        own = stated * (self.drift + self.white * dt / P["H"] ** 2)
        along = (min(slow.real**2, 2 * P["CAP"]) - 1) / (own + sum(pair[0] for pair in powers))
        across = (min(slow.imag**2, 2 * P["CAP"]) - 1) / (own + sum(pair[1] for pair in powers))
        gain = 0.5 * dt / (dt + min(P["MEM"], 5 + self.age))
        self.drift = _clipped(self.drift * math.exp(gain * stated * self.drift * (along + across)), 1e-8, 1e6)
        return Levels._make(
            _clipped(
                level * math.exp(P["MG"] * gain * (power[0] * along + power[1] * across)), least, _MOST_LEVEL
            )
            for level, power, least in zip(levels, powers, _LEAST_LEVELS, strict=True)
        )

    def _learn_white(self, innovation: complex, dt: float, stated: float, noise: Noise, speed: float) -> None:
        power = min(abs(innovation - self._last) ** 2 / 4, P["CAP"])
        self._last = innovation
        others = self.drift + sum(map(sum, _motion_power(noise, speed, dt / 3))) / (2 * stated)
        share = self.white / (self.white + others * dt / 4)
        gain = max(0.02, 1 / (self._count + 3), dt / 30)
        self.white = _clipped(
            self.white * math.exp(gain * share * (power - 1)), P["WF"] * self.drift * min(dt, 1), 1e8
        )


def _motion_power(noise: Noise, speed: float, horizon: float) -> tuple[tuple[float, float], ...]:
    """Each process noise's density in the velocity, along and across the heading, at ω = 1 / horizon."""
    square = horizon * horizon
    return (
        (noise.slip, noise.slip),
        (0.0, noise.yaw_drift * speed * speed * square),
        (0.0, 0.0 if noise.acceleration else noise.wander * speed * speed * square),
        (noise.acceleration * square, 0.0 if noise.yaw_drift else noise.acceleration * square),
    )


def _clipped(value: float, lowest: float, highest: float) -> float:
    return lowest if value < lowest else highest if value > highest else value
