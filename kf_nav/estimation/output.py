"""The output predictor: from the state after a step to the Estimate at any stamp soon after."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from kf_nav.core.measurements import SECOND, Covariance, Lever
from kf_nav.core.results import Estimate, Height, Mode, Tilt
from kf_nav.core.snapshot import Shared
from kf_nav.estimation.antenna import Misplacement
from kf_nav.estimation.corrections import NO_LAG, Lag
from kf_nav.estimation.latency import Latency
from kf_nav.estimation.motion.vertical import ImuMeans, Vertical
from kf_nav.estimation.readings import Reading
from kf_nav.filters.factors import Array
from kf_nav.models.delay import MotionHistory
from kf_nav.models.motion import POSITION, Attitude, Layout

UNKNOWN_YAW = math.pi**2 / 3  # the variance of a uniform angle
UNKNOWN_YAW_RATE = 1.0  # (rad/s)²
LONGEST_STEP = 30.0  # s; only hours of silence make longer ones, and by then all is lost anyway

LEVEL_SIGMAS = 4.3  # of the long axis. A Gaussian needs 3 for 99 %, but real errors have heavier tails.
_TIMING_SHARE = 2.6 / LEVEL_SIGMAS  # The latency's error is Gaussian and along one line, so 2.6 sigmas do.
_LAG_WEIGHT = 2.5  # leaves at least 3.9 sigmas beyond the lag
_VAGUE_YAW = 0.8**2  # Beyond this variance of a direction's angle,
_VAGUE_LENGTH = 0.5**2  # or this of its length, the angle means nothing.
_EAST, _NORTH, _U, _V, _LENGTH, _YAW = range(6)


class RateSince(NamedTuple):
    """A speed or a yaw rate since the last step."""

    mean: complex
    latest: complex
    variance: float  # of the latest
    drift: float  # the variance of the integral


_NO_SPEED = RateSince(0j, 0j, 0.0, 0.0)
_NO_TURN = RateSince(0j, 0j, UNKNOWN_YAW_RATE, 0.0)


class RateGain(NamedTuple):
    """A sensor in use. For its newer samples too, true = gain·reading + offset."""

    reading: Reading
    gain: float
    offset: float

    @property
    def since(self) -> RateSince:
        value = self.gain * self.reading.value + self.offset
        return RateSince(value, value, self.reading.sample_variance, 0.0)


class OutputInputs(NamedTuple):
    """The inputs needed to turn a mean and a covariance into an Estimate."""

    stamp: int
    model: Layout
    densities: tuple[float, ...]  # of the noise on position, yaw and velocity
    speed: RateGain | None = None
    turn: RateGain | None = None
    history: MotionHistory = MotionHistory()
    pivot_arm: complex = 0j  # as in Kinematics
    slip_chance: float = 0.0
    vertical: Vertical = Vertical()
    imu_delay: float = 0.0  # s, by which the heading and the velocity are behind the position
    regime: int = -1
    is_slipping: bool = False
    latency: Latency = Latency()
    antenna: Misplacement = Misplacement()
    fix_bias: slice | None = None  # where the leading receiver's is
    reliance: float = 1.0  # the share of that receiver's error that the estimate can have taken on
    common: float = 0.0  # m² on each axis, of errors that no state holds
    doubt: float = 0.0  # m to another position that may be the true one, which no covariance holds
    yaw_doubt: float = 0.0  # rad, the same for the yaw

    @property
    def is_slip_likely(self) -> bool:
        return self.slip_chance >= 0.5


class Output(Shared):
    """All that does not depend on the stamp is worked out once, since there are many outputs to a step."""

    _spread: Covariance  # of the position

    def __init__(self, inputs: OutputInputs, mean: Array, covariance: Array) -> None:
        self.inputs = inputs
        motion = mean[None, : inputs.model.size]
        heading = inputs.model.heading(motion)
        slip = inputs.model.slip(motion)
        wheels = inputs.speed.since.mean if inputs.speed else 0j
        self.state_position = complex(*mean[POSITION].tolist())
        self.heading: complex = heading.value.item()
        self.slip: complex = slip.value.item()
        if inputs.speed and not inputs.speed.gain and not inputs.is_slip_likely:
            self.slip = 0j
        self.yaw = cmath.phase(self.heading)
        self.facing = cmath.rect(1.0, self.yaw)
        velocity = self.heading * wheels + self.slip
        self._take_covariance(covariance, heading.slopes[0], slip.slopes[0], wheels)
        if not math.isfinite(abs(velocity + self.state_position)):
            raise np.linalg.LinAlgError("the state is not finite")
        self._take_attitude(inputs.model.attitude(mean, covariance))
        self._wheels = wheels
        self._lead = inputs.latency.lead(mean) if inputs.speed else 0.0
        var_east, _, var_north = self._spread
        self._catch_up(
            velocity, *inputs.latency.corrected(mean, covariance, abs(velocity), var_east + var_north)
        )
        if inputs.fix_bias:  # Where the estimate and the fixes disagree, either may be right.
            self._spread = widened(
                self._spread, inputs.reliance * complex(*mean[inputs.fix_bias][:2].tolist())
            )

    def _take_covariance(self, covariance: Array, by_heading: Array, by_slip: Array, wheels: complex) -> None:
        """Of east and north, the velocity (u, v), and the heading's length and angle, which is the yaw."""
        size = self.inputs.model.size
        slopes = np.zeros((size, 3), complex)
        slopes[POSITION, 0] = 1, 1j
        slopes[:, 1] = by_heading * wheels + by_slip
        slopes[:, 2] = by_heading / self.facing / max(abs(self.heading), 1e-9)
        real = slopes.view(float)
        east, north, u, v, length, yaw = real.T.dot(covariance[:size, :size]).dot(real).tolist()
        if not (math.isfinite(u[_U]) and min(east[_EAST], north[_NORTH]) > 0):
            raise np.linalg.LinAlgError("the covariance is not finite and positive")
        common = self.inputs.common + self.inputs.antenna.variance
        self._spread = east[_EAST] + common, east[_NORTH], north[_NORTH] + common
        self._cross = 2 * east[_U], east[_V] + north[_U], 2 * north[_V]
        self._velocity_spread = u[_U], u[_V], v[_V]
        self._with_yaw = complex(yaw[_EAST], yaw[_NORTH])
        self._velocity_with_yaw = complex(yaw[_U], yaw[_V])
        # A heading that may be zero, or the reverse, gives no direction.
        is_vague = length[_LENGTH] > _VAGUE_LENGTH or yaw[_YAW] > _VAGUE_YAW
        self.var_yaw = UNKNOWN_YAW if is_vague else max(yaw[_YAW], 1e-10)
        cos, sin = self.facing.real, self.facing.imag
        along = cos * cos * u[_U] + 2 * cos * sin * u[_V] + sin * sin * v[_V]
        self.var_along = max(along, 1e-8)
        self.var_across = max(u[_U] + v[_V] - along, 1e-8)

    def _take_attitude(self, attitude: Attitude | None) -> None:
        """Level the heading, and turn it on by the IMU's delay."""
        inputs = self.inputs
        self._vertical = inputs.vertical
        self._slope = 0.0
        self._is_pushed = attitude is not None and not inputs.speed
        if attitude is None:
            return
        _, pitch, _, _ = attitude.angles
        self._vertical = inputs.vertical.completed(attitude)
        self._slope = -math.sin(pitch)
        ahead = cmath.rect(1.0, inputs.imu_delay * inputs.turn.since.mean.real if inputs.turn else 0.0)
        self.heading *= ahead * math.cos(pitch)
        self.slip *= ahead
        self.facing *= ahead
        self.yaw += cmath.phase(ahead)

    def _catch_up(self, velocity: complex, latency: float, error: float) -> None:
        """The state's position is the fixes'. If they are late, the vehicle has gone on since."""
        inputs = self.inputs
        speed = inputs.speed
        if speed and not speed.reading.errors.has_wheels:
            # A scan is often stamped at its start. So a period of what was learnt may be the odometry's.
            unsure = min(max(latency - max(inputs.latency.given, 0.0), 0.0), speed.reading.period)
            latency -= unsure
            error = math.hypot(error, unsure / 2)
        behind, _, _ = inputs.history.back(latency)
        ahead = self.slip * latency - self.heading * behind * (speed.gain if speed else 0.0)
        self.position = self.state_position + ahead
        self._timing_error = velocity * error
        if self._slope and (height := self._vertical.height):
            climb = self._slope * (velocity / self.facing).real
            height = Height(height.up + climb * latency, height.var_up + (climb * error) ** 2)
            self._vertical = self._vertical._replace(height=height)

    def point(
        self, stamp: int, speed: RateSince | None, turn: RateSince | None, imu: ImuMeans | None, lever: Lever
    ) -> complex:
        """Where the fixes should see a lever arm's end a moment later, but for its tilt."""
        dt = min((stamp - self.inputs.stamp) / SECOND, LONGEST_STEP)
        way, rotation, *_ = self._moved(dt, speed, turn, imu, wants_vertical=False)
        forward, left, _ = lever
        return self.state_position + way + complex(forward, left) * self.heading * rotation

    def at(
        self,
        stamp: int,
        speed: RateSince | None,
        turn: RateSince | None,
        imu: ImuMeans | None,
        mode: Mode,
        alive_until: float = math.inf,
        lag: Lag = NO_LAG,
        confirmed: int | None = None,
    ) -> Estimate:
        """The estimate a moment later. The covariance and the level cover the `lag`.

        `confirmed` is the stamp of the last precise fix that has agreed with the dead reckoning.
        """
        inputs = self.inputs
        dt = min((stamp - inputs.stamp) / SECOND, LONGEST_STEP)
        since = max(dt, 0.0)
        way, rotation, wheels, height, tilt = self._moved(dt, speed, turn, imu)
        mean_turn, turning, var_yaw_rate, turn_drift = turn or _NO_TURN
        _, _, var_wheels, drift = speed or _NO_SPEED

        offset = inputs.antenna.offset
        position = self.position + way - offset * self.heading * rotation + lag.position
        wheels += 1j * turning.real * (inputs.pivot_arm - offset).real
        velocity = (self.heading * wheels + self.slip) * rotation
        body = wheels + self.slip / self.facing
        yaw = math.remainder(self.yaw + mean_turn.real * dt + lag.yaw, math.tau)

        unchecked = since if confirmed is None else min(max((stamp - confirmed) / SECOND, 0.0), since)
        spread = self._grown(unchecked, drift, abs(body))
        level = LEVEL_SIGMAS * long_axis(widened(spread, _TIMING_SHARE * self._timing_error))
        behind = abs(lag.position)  # A small lag mostly hides in the level's margin.
        level = min(level + behind, math.hypot(level, _LAG_WEIGHT * behind))
        level += inputs.doubt + inputs.antenna.doubt
        var_east, cov_east_north, var_north = widened(widened(spread, self._timing_error), lag.position)
        _, yaw_drift, acceleration = inputs.densities
        var_yaw = self.var_yaw + inputs.yaw_doubt**2 + yaw_drift * since + abs(turn_drift) + lag.yaw**2
        with_yaw = self._with_yaw + unchecked * self._velocity_with_yaw
        if var_yaw >= UNKNOWN_YAW:
            var_yaw = UNKNOWN_YAW
            with_yaw = 0j
            mode = Mode.FINDING_HEADING if mode is Mode.TRACKING else mode
        return Estimate(
            stamp=stamp,
            east=position.real,
            north=position.imag,
            v_east=velocity.real,
            v_north=velocity.imag,
            yaw=yaw,
            var_east=var_east,
            cov_east_north=cov_east_north,
            var_north=var_north,
            var_yaw=var_yaw,
            cov_east_yaw=with_yaw.real,
            cov_north_yaw=with_yaw.imag,
            speed=body.real,
            var_speed=var_wheels + self.var_along + acceleration * since,
            var_sideways=self.var_across + acceleration * since,
            yaw_rate=turning.real,
            var_yaw_rate=var_yaw_rate,
            sideways=body.imag,
            protection_level=level,
            is_slipping=inputs.is_slipping,
            is_localized=stamp <= alive_until,
            mode=mode,
            height=height,
            tilt=tilt,
            regime=inputs.regime,
        )

    def _grown(self, seconds: float, drift: float, speed: float) -> Covariance:
        """The position's covariance so long after a fix. `drift` is what the wheels' samples add."""
        creep, yaw_drift, acceleration = self.inputs.densities
        ee, en, nn = self._spread
        eu, ev_nu, nv = self._cross
        uu, uv, vv = self._velocity_spread
        growth = drift + creep * seconds + (acceleration + yaw_drift * speed**2) * seconds**3 / 3
        growth += 1e-12 * (ee + nn)  # keeps a long, thin ellipse definite through rounding
        return (
            ee + seconds * (eu + seconds * uu) + growth,
            en + seconds * (ev_nu + seconds * uv),
            nn + seconds * (nv + seconds * vv) + growth,
        )

    def _moved(
        self,
        dt: float,
        speed: RateSince | None,
        turn: RateSince | None,
        imu: ImuMeans | None,
        wants_vertical: bool = True,
    ) -> tuple[complex, complex, complex, Height | None, Tilt | None]:
        """The way in the map, the rotation, the wheels' velocity, the height and the tilt."""
        inputs = self.inputs
        vertical = self._vertical
        mean_turn = turn.mean.real if turn else 0.0
        mean_wheels, wheels, _, _ = speed or _NO_SPEED
        height = vertical.height
        tilt = None
        if vertical.rates and (wants_vertical or self._is_pushed):
            upward, _ = vertical.upward
            climb = (mean_wheels + self.slip / self.facing).real * self._slope + upward
            height, tilt, push = vertical.at(dt, imu, mean_turn, climb)
            if self._is_pushed and inputs.turn and inputs.turn.gain:  # The IMU stands in for the wheels.
                mean_wheels = push * (dt / 2 + inputs.imu_delay)
                wheels = push * (dt + inputs.imu_delay)
        half_turn = cmath.rect(1.0, mean_turn * dt / 2)
        way = self.heading * (mean_wheels + 1j * mean_turn * inputs.pivot_arm) + self.slip
        ahead = self.heading * self._lead * (wheels * half_turn * half_turn - self._wheels)
        return way * dt * half_turn + ahead, half_turn * half_turn, wheels, height, tilt


def widened(covariance: Covariance, error: complex) -> Covariance:
    """By an error along one line, of this sigma."""
    ee, en, nn = covariance
    return ee + error.real**2, en + error.real * error.imag, nn + error.imag**2


def long_axis(covariance: Covariance) -> float:
    """The largest sigma in any direction."""
    ee, en, nn = covariance
    return math.sqrt(abs(ee + nn) / 2 + math.hypot((ee - nn) / 2, en))


def position_sigma(estimate: Estimate) -> float:
    """Along the long axis."""
    return long_axis((estimate.var_east, estimate.cov_east_north, estimate.var_north))
