"""Noise levels that follow the innovations.

If the noise levels are right, the normalised innovations are white with unit variance, and so have unit power
at every frequency. Two frequencies are watched. Too much power from one fix to the next means more white
noise. Too much over several seconds means more drift, in the fixes or in the motion. Each level takes the
blame by its share of the power predicted there, which is the likelihood's gradient at that frequency. The
likelihood as a whole would not do: receivers smooth their output, which hides their errors from it.
"""

import math
from typing import NamedTuple

from kf_nav.core.context import Copyable
from kf_nav.estimation.motion import Levels, Noise

_HORIZON = 7.0  # s, of the low-pass that shows drift
_DRIFT_MEMORY = 15.0  # s
_USUAL_MEMORY = 100.0  # s; errors come in bursts, so a calm spell lowers the drift only this slowly
_WHITE_BLAME = 0.2  # of its share at the horizon, since white noise has a check of its own
_SUSPICION = 10.0  # Receivers often overstate their accuracy, so their drift is never blamed less than this.
_CLEAR_EXCESS = 1.6  # power
_FASTEST_FALL = 5.0  # times the usual rate
_STRONGEST = 4.0  # sigmas; no innovation counts for more
_FIRST_WHITE = 0.3  # of the stated variance
_WHITE_MEMORY = 60.0  # s
_LEAST_WHITE = 3.0  # of the drift between two fixes
_WANDER_ALONG = 0.2  # of the wander across the heading: an unknown turn also shortens the way made good
# For each motion level: its floor, how fast it falls beside how fast it rises, and the seconds in which it
# returns to its setting. Slip and turns come in bursts, and a level near zero could no longer take any blame.
_LEAST_LEVELS = Levels(slip=1.0, yaw_drift=1.0, wander=0.3, acceleration=0.002)
_FALLS = Levels(slip=0.3, yaw_drift=0.3, wander=0.3, acceleration=1.0)
_RETURNS = Levels(slip=100.0, yaw_drift=100.0, wander=100.0, acceleration=1000.0)
_MOST_LEVEL = 1e4


class Circumstances(NamedTuple):
    """What else bears on a fix's innovation."""

    dt: float  # since the last fix
    size: int  # the number of fixes averaged into this one
    stated: float  # variance per axis
    noise: Noise
    speed: float

    def motion_power(self, horizon: float) -> tuple[tuple[float, float], ...]:
        """Each process noise's density in the velocity at ω = 1/horizon, along and across the heading."""
        slip, yaw_drift, wander, acceleration = self.noise
        square = horizon * horizon
        turning = self.speed * self.speed * square
        wander = 0.0 if acceleration else wander * turning
        return (
            (slip, slip),
            (0.0, yaw_drift * turning),
            (_WANDER_ALONG * wander, wander),
            (acceleration * square, 0.0 if yaw_drift else acceleration * square),
        )


class FixNoise(Copyable):
    """One receiver's errors, as multiples of the variance that it states."""

    def __init__(self, correlation_time: float, is_stated: bool) -> None:
        self.white = self._seen_white = _FIRST_WHITE
        # Per second: the density of the noise that drives the lasting error.
        self.drift = self._recent_drift = self._usual_drift = 2 * (1 - _FIRST_WHITE) / correlation_time
        self._correlation_time, self._is_stated = correlation_time, is_stated
        self._age, self._count = 0.0, 0
        self._last = 0j
        self._slow = 0j  # the low-passed innovation, scaled to unit variance
        self._slow_power = self._mean_power = 1.0  # its mean square, lately and over longer

    @property
    def unseen(self) -> float:
        """What white noise leaves of the stated variance, with a margin for the error of its estimate."""
        return max(1 - 1.3 * self._seen_white, 0.005)

    @property
    def is_new(self) -> bool:
        return self._age < _HORIZON

    @property
    def lasting(self) -> float:
        """The variance of a lasting error that drifts as this one does.

        Errors last from half to twice the usual time, so a stated variance stands until the drift doubles it.
        """
        variance = self.drift * self._correlation_time / 2
        return max(min(variance, 1.0), variance - 1) if self._is_stated else variance

    def motion_share(self, now: Circumstances) -> float:
        """How much of a surprise that builds up within a second is due to the motion, not the fixes."""
        motion = sum(max(pair) for pair in now.motion_power(max(now.dt, 1.0)))
        return motion / (motion + now.stated * (self.drift + self.white * now.dt))

    def learn(
        self, innovation: complex, heading: complex, weight: float, now: Circumstances, levels: Levels
    ) -> Levels:
        """Take in a normalised innovation. Returns the new motion levels."""
        dt = now.dt
        self._age, self._count = self._age + dt, self._count + 1
        self._learn_white(_limited(innovation), now)

        memory = math.exp(-dt / _HORIZON)
        slow = self._slow = _limited(memory * self._slow + math.sqrt(1 - memory**2) * innovation * weight)
        self._slow_power += (abs(slow) ** 2 / 2 - self._slow_power) * (1 - memory)
        self._mean_power += (self._slow_power - self._mean_power) * dt / (dt + 2 * _HORIZON)
        slow /= heading  # Only now: a heading that follows the noise would rectify it.
        powers = now.motion_power(_HORIZON)
        drift = max(self.drift, _SUSPICION / self._correlation_time)
        own = now.stated * (drift + _WHITE_BLAME * self.white / now.size * dt / _HORIZON**2)
        gain = 0.5 * dt / (dt + min(_DRIFT_MEMORY, _HORIZON + self._age))
        along = gain * (slow.real**2 - 1) / (own + sum(pair[0] for pair in powers))
        across = gain * (slow.imag**2 - 1) / (own + sum(pair[1] for pair in powers))

        self._learn_drift(now.stated * drift * (along + across), now)
        self.white = max(self._seen_white, _LEAST_WHITE * self.drift * min(dt, 1.0))
        learnt = []
        for level, power, least, fall, seconds in zip(
            levels, powers, _LEAST_LEVELS, _FALLS, _RETURNS, strict=True
        ):
            change = power[0] * along + power[1] * across
            level *= math.exp((change if change > 0 else change * fall) - math.log(level) * dt / seconds)
            learnt.append(min(max(level, least), _MOST_LEVEL))
        return Levels._make(learnt)

    def _learn_white(self, innovation: complex, now: Circumstances) -> None:
        power, self._last = abs(innovation - self._last) ** 2 / 4, innovation
        others = self.drift + sum(map(sum, now.motion_power(now.dt / 3))) / (2 * now.stated)
        share = self._seen_white / (self.white + others * now.dt * now.size / 4)
        gain = max(0.01, 2 / (self._count + 4), min(now.dt / _WHITE_MEMORY, 0.1))
        self._seen_white = min(max(self._seen_white * math.exp(gain * share * (power - 1)), 1e-6), 1e8)

    def _learn_drift(self, change: float, now: Circumstances) -> None:
        """`change` is in the logarithm."""
        recent = self._recent_drift
        if change > 0:
            recent = self.drift * math.exp(change)
        elif now.speed:  # Many receivers hold their position at rest, which says nothing of their errors.
            # Power cannot fall below zero, so a level that is far too high shows as a factor instead.
            recent *= math.exp(change * min(max(-math.log(self._slow_power + 1e-9), 1.0), _FASTEST_FALL))
        lasting = recent * self._correlation_time / 2
        is_all_white = self._is_stated and self._age > _HORIZON and 0.7 < self._seen_white < 1.5
        if is_all_white and lasting < 1:
            # White noise alone explains the stated variance. It also drowns a small drift, so there is taken
            # to be none, until the innovations show that the receiver states only its white noise.
            if self._mean_power < 1:
                pull = (self.unseen / lasting) ** (now.dt / (now.dt + _HORIZON))
                recent, self._usual_drift = recent * pull, self._usual_drift * pull
            elif self._mean_power > _CLEAR_EXCESS:
                recent = self._usual_drift = 2 / self._correlation_time
        recent = self._recent_drift = min(max(recent, 1e-8), 1e6)
        weight = now.dt / (now.dt + min(_USUAL_MEMORY, 2 * _DRIFT_MEMORY + self._age))
        self._usual_drift *= (recent / self._usual_drift) ** weight
        self.drift = max(recent, self._usual_drift)


def _limited(innovation: complex) -> complex:
    size = abs(innovation)
    return innovation if size <= _STRONGEST else innovation * (_STRONGEST / size)
