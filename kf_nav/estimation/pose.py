"""From the state after a step to what is published: plain floats, carried on to an output stamp."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from kf_nav.core.measurements import SECOND
from kf_nav.core.results import Estimate, Height, Mode
from kf_nav.core.snapshot import Shared
from kf_nav.estimation.inertial.relief import Relief, Since
from kf_nav.estimation.odometry import Reading
from kf_nav.filters.factors import Array
from kf_nav.models.antenna import Trail
from kf_nav.models.inertial import PITCH, Inertial
from kf_nav.models.motion import Layout

UNKNOWN_YAW = math.pi**2 / 3  # the variance of a uniform angle
UNKNOWN_YAW_RATE = 1.0  # (rad/s)²
LONGEST_STEP = 30.0  # s; only hours of silence make longer ones, and by then all is lost anyway

_VAGUE_YAW = 0.8**2  # Beyond this variance, a linearised yaw means nothing.
_FINEST_LATENCY = 0.01  # s; stamps and sensors are no better than this
_CAUTION = 2.0  # A needless correction for latency counts as this many missed ones.

# A speed or yaw rate since the last step: its mean, its latest value, that value's variance, and the
# variance of its integral. It is a plain tuple because two are made for every output.
Pace = tuple[complex, complex, float, float]


class Gauge(NamedTuple):
    """A sensor in use. For its newer samples too, true = gain·reading + offset."""

    reading: Reading
    gain: float
    offset: float

    @property
    def pace(self) -> Pace:
        value = self.gain * self.reading.value + self.offset
        return value, value, self.reading.sample_variance, 0.0


class Sight(NamedTuple):
    """All that it takes, beside a mean and a covariance, to read a state."""

    stamp: int
    model: Layout
    densities: tuple[float, ...]  # of the noise on position, yaw and velocity
    speed: Gauge | None = None
    turn: Gauge | None = None
    trail: Trail = Trail()
    swing: float = 0.0  # m/rad, sideways
    latency: tuple[float, int | None, float] = (0.0, None, 0.0)  # the setting, the index and its first sigma
    fix_error: int | None = None  # its index
    unseen: float = 0.0  # m², on each axis
    doubt: complex = 0j  # m
    slip_chance: float = 0.0
    is_slipping: bool = False
    relief: Relief = Relief()
    lead: float = 0.0  # s, by which the heading and the velocity are behind the position
    regime: int = -1


class Pose(Shared):
    def __init__(self, sight: Sight, mean: Array, covariance: Array) -> None:
        self.sight, size = sight, sight.model.size
        wheels = sight.speed.pace[0] if sight.speed else 0j
        heading, slip = sight.model.heading(mean[None, :size]), sight.model.slip(mean[None, :size])
        self.heading, self.slip = heading.value.item(), slip.value.item()
        if sight.speed and not sight.speed.gain and sight.slip_chance < 0.5:
            self.slip = 0j
        self._relief, self._slope, self._is_pushed = sight.relief, 0.0, False
        if isinstance(sight.model, Inertial):
            self._relief, self._is_pushed = (
                sight.relief.read(mean, covariance, sight.model.wobble),
                not sight.speed,
            )
            self._slope = -math.sin(mean.item(PITCH))
        self.yaw, length = cmath.phase(self.heading), max(abs(self.heading), 1e-9)
        self.facing = cmath.rect(1.0, self.yaw)

        # Of east, north, the velocity, and the heading's length and angle.
        slopes = np.zeros((size, 3), complex)
        slopes[:2, 0] = 1, 1j
        slopes[:, 1], slopes[:, 2] = (
            heading.slopes[0] * wheels + slip.slopes[0],
            heading.slopes[0] / self.facing / length,
        )
        self._covariance = rows = (
            slopes.view(float).T.dot(covariance[:size, :size]).dot(slopes.view(float)).tolist()
        )
        velocity = self.heading * wheels + self.slip
        if not (math.isfinite(abs(velocity) + mean.item(0) + rows[2][2]) and min(rows[0][0], rows[1][1]) > 0):
            raise np.linalg.LinAlgError("the state is not finite, or its covariance not positive")
        # A heading that may be zero, or the reverse, gives no direction.
        self.var_yaw = (
            UNKNOWN_YAW if max(4 * rows[4][4], rows[5][5] / _VAGUE_YAW) > 1 else max(rows[5][5], 1e-10)
        )
        east, north = self.facing.real, self.facing.imag
        along = east * east * rows[2][2] + 2 * east * north * rows[2][3] + north * north * rows[3][3]
        self.var_along, self.var_across = max(along, 1e-8), max(rows[2][2] + rows[3][3] - along, 1e-8)

        if isinstance(sight.model, Inertial):
            ahead = cmath.rect(1.0, sight.lead * sight.turn.pace[0].real if sight.turn else 0.0)
            self.heading *= ahead * math.cos(mean.item(PITCH))
            self.slip, self.facing, self.yaw = (
                self.slip * ahead,
                self.facing * ahead,
                self.yaw + cmath.phase(ahead),
            )

        rows[0][0] += sight.unseen
        rows[1][1] += sight.unseen
        # The state's position is the fixes'. If they are late, the vehicle has gone on since.
        stakes = abs(velocity) ** 2 / (rows[0][0] + rows[1][1])
        latency, latency_error = _believed_latency(*sight.latency, mean, covariance, stakes)
        behind = sight.trail.back(latency)[0] * (sight.speed.gain if sight.speed else 0.0)
        self.position = complex(mean[0], mean[1]) - self.heading * behind + self.slip * latency
        if self._slope and (height := self._relief.height):
            climb = self._slope * (velocity / self.facing).real
            height = Height(height.up + climb * latency, height.var_up + (climb * latency_error) ** 2)
            self._relief = self._relief._replace(height=height)
        # Where the estimate and the fixes disagree, either may be right.
        disputed = (
            0j if sight.fix_error is None else complex(mean[sight.fix_error], mean[sight.fix_error + 1])
        )
        for error in (velocity * latency_error, disputed, sight.doubt):
            rows[0][0] += error.real**2
            rows[0][1] += error.real * error.imag
            rows[1][1] += error.imag**2

    def at(
        self, stamp: int, speed: Pace | None, turn: Pace | None, mode: Mode, since: Since | None = None
    ) -> Estimate:
        """The estimate a moment later."""
        sight = self.sight
        creep, yaw_drift, acceleration = sight.densities
        dt = min((stamp - sight.stamp) / SECOND, LONGEST_STEP)
        mean_turn, turning, var_yaw_rate, turn_drift = turn or (0.0, 0.0, UNKNOWN_YAW_RATE, 0.0)
        mean_wheels, wheels, var_wheels, drift = speed or (0j, 0j, 0.0, 0.0)
        angle, yaw_rate = mean_turn.real * dt, turning.real
        height, tilt = self._relief[0], None
        if self._relief.rocking:
            climb = (mean_wheels + self.slip / self.facing).real * self._slope + self._relief.lift[0]
            height, tilt, push = self._relief.at(dt, since, mean_turn.real, climb)
            if self._is_pushed and sight.turn and sight.turn.gain:  # The IMU stands in for the wheels.
                mean_wheels, wheels = push * (dt / 2 + sight.lead), push * (dt + sight.lead)
        half_turn, wheels = cmath.rect(1.0, angle / 2), wheels + 1j * yaw_rate * sight.swing
        way = self.heading * (mean_wheels * dt + 1j * angle * sight.swing) + self.slip * dt
        position, velocity = (
            self.position + way * half_turn,
            (self.heading * wheels + self.slip) * half_turn**2,
        )
        body = wheels + self.slip / self.facing

        (ee, en, eu, ev, _, ey), (_, nn, nu, nv, _, ny), (_, _, uu, uv, _, uy), (*_, vv, _, vy), _, _ = (
            self._covariance
        )
        growth = drift + (creep + (acceleration + yaw_drift * abs(body) ** 2) * dt * dt / 3) * dt
        growth += 1e-12 * (ee + nn)  # keeps a long, thin ellipse definite through rounding
        var_yaw = self.var_yaw + yaw_drift * dt + turn_drift
        has_yaw = var_yaw < UNKNOWN_YAW
        return Estimate(
            stamp,
            position.real,
            position.imag,
            velocity.real,
            velocity.imag,
            math.remainder(self.yaw + angle, math.tau),
            ee + dt * (2 * eu + dt * uu) + growth,
            en + dt * (ev + nu + dt * uv),
            nn + dt * (2 * nv + dt * vv) + growth,
            var_yaw if has_yaw else UNKNOWN_YAW,
            ey + dt * uy if has_yaw else 0.0,
            ny + dt * vy if has_yaw else 0.0,
            body.real,
            var_wheels + self.var_along + acceleration * dt,
            self.var_across + acceleration * dt,
            yaw_rate,
            var_yaw_rate,
            body.imag,
            sight.is_slipping,
            mode if has_yaw or mode is not Mode.TRACKING else Mode.FINDING_HEADING,
            height,
            tilt,
            sight.regime,
        )


def _believed_latency(
    given: float, index: int | None, first_sigma: float, mean: Array, covariance: Array, stakes: float
) -> tuple[float, float]:
    """How late to take the fixes to be, and the RMS error of that. Late odometry needs no correction.

    Many receivers stamp their fixes right, and for them a learnt latency only adds its error times the
    speed. The evidence for that is the latency's density at zero now, over that at the start (Savage-Dickey).
    The more a wrong correction would cost beside the position's own variance, the surer it must be.
    """
    if index is None:
        return max(given, 0.0), 0.0
    learnt, variance = mean.item(index), covariance.item(index, index)
    spread = variance + _FINEST_LATENCY**2
    odds = first_sigma / math.sqrt(spread) * math.exp(-0.5 * learnt**2 / spread)
    chance, late = 1 / (1 + odds), math.erfc(-(given + learnt) / math.sqrt(2 * spread)) / 2
    latency = max(given + learnt / (1 + odds * _CAUTION * stakes * spread), 0.0)
    if_learnt = (max(given + learnt, 0.0) - latency) ** 2 + late * variance
    return latency, math.sqrt(chance * if_learnt + (1 - chance) * (max(given, 0.0) - latency) ** 2)
