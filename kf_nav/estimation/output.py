"""The output predictor: from the state after a step to the Estimate at any stamp soon after."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from kf_nav.core.measurements import SECOND, Lever
from kf_nav.core.results import Estimate, Height, Mode, Tilt
from kf_nav.core.snapshot import Shared
from kf_nav.estimation.motion.vertical import ImuMeans, Vertical
from kf_nav.estimation.readings import Reading
from kf_nav.filters.factors import Array
from kf_nav.models.delay import MotionHistory
from kf_nav.models.motion import POSITION, Layout

UNKNOWN_YAW = math.pi**2 / 3  # the variance of a uniform angle
UNKNOWN_YAW_RATE = 1.0  # (rad/s)²
LONGEST_STEP = 30.0  # s; only hours of silence make longer ones, and by then all is lost anyway

_VAGUE_YAW, _VAGUE_LENGTH = 0.8**2, 0.5**2  # Beyond these variances of a direction, its angle means nothing.
_FINEST_LATENCY = 0.01  # s; stamps and sensors are no better than this
LEVEL_SIGMAS = 4.3  # of the long axis. A Gaussian needs 3 for 99 %, but real errors have heavier tails.
_CAUTION = 2.0  # A needless correction for latency counts as this many missed ones.

# A speed or yaw rate since the last step: its mean, its latest value, that value's variance, and the
# variance of its integral. It is a plain tuple because two are made for every output.
RateSince = tuple[complex, complex, float, float]


class RateGain(NamedTuple):
    """A sensor in use. For its newer samples too, true = gain·reading + offset."""

    reading: Reading
    gain: float
    offset: float

    @property
    def since(self) -> RateSince:
        value = self.gain * self.reading.value + self.offset
        return value, value, self.reading.sample_variance, 0.0


class OutputInputs(NamedTuple):
    """The inputs needed to turn a mean and a covariance into an Estimate."""

    stamp: int
    model: Layout
    densities: tuple[float, ...]  # of the noise on position, yaw and velocity
    speed: RateGain | None = None
    turn: RateGain | None = None
    history: MotionHistory = MotionHistory()
    sideslip: float = 0.0  # m/rad, sideways
    slip_chance: float = 0.0
    vertical: Vertical = Vertical()
    imu_delay: float = 0.0  # s, by which the heading and the velocity are behind the position
    regime: int = -1
    is_slipping: bool = False
    latency: tuple[float, int | None, float] = (0.0, None, 0.0)  # the setting, the index and its first sigma
    fix_bias: slice | None = None  # where the leading receiver's is
    common: float = 0.0  # m² on each axis, of errors that no state holds
    doubt: float = 0.0  # m to another position that may be the true one, which no covariance holds
    yaw_doubt: float = 0.0  # rad, the same for the yaw

    @property
    def is_slip_likely(self) -> bool:
        return self.slip_chance >= 0.5


class Output(Shared):
    def __init__(self, inputs: OutputInputs, mean: Array, covariance: Array) -> None:
        self.inputs, size = inputs, inputs.model.size
        wheels = inputs.speed.since[0] if inputs.speed else 0j
        heading, slip = inputs.model.heading(mean[None, :size]), inputs.model.slip(mean[None, :size])
        self.heading, self.slip = heading.value.item(), slip.value.item()
        if inputs.speed and not inputs.speed.gain and not inputs.is_slip_likely:
            self.slip = 0j
        attitude = inputs.model.attitude(mean, covariance)
        self._vertical = inputs.vertical.completed(attitude) if attitude else inputs.vertical
        pitch = attitude.angles[1] if attitude else 0.0
        self._slope, self._is_pushed = -math.sin(pitch), bool(attitude) and not inputs.speed
        self.yaw, length = cmath.phase(self.heading), max(abs(self.heading), 1e-9)
        self.facing = cmath.rect(1.0, self.yaw)

        # Of east, north, the velocity, and the heading's length and angle.
        slopes = np.zeros((size, 3), complex)
        slopes[POSITION, 0], slopes[:, 1] = (1, 1j), heading.slopes[0] * wheels + slip.slopes[0]
        slopes[:, 2] = heading.slopes[0] / self.facing / length
        real = slopes.view(float)
        self._covariance = rows = real.T.dot(covariance[:size, :size]).dot(real).tolist()
        self.state_position = position = complex(*mean[POSITION].tolist())
        self.variance = (rows[0][0] + rows[1][1]) / 2  # of that, per axis
        velocity = self.heading * wheels + self.slip
        if not (math.isfinite(abs(velocity + position) + rows[2][2]) and min(rows[0][0], rows[1][1]) > 0):
            raise np.linalg.LinAlgError("the state is not finite, or its covariance not positive")
        # A heading that may be zero, or the reverse, gives no direction.
        is_vague = rows[4][4] > _VAGUE_LENGTH or rows[5][5] > _VAGUE_YAW
        self.var_yaw = UNKNOWN_YAW if is_vague else max(rows[5][5], 1e-10)
        east, north = self.facing.real, self.facing.imag
        along = east * east * rows[2][2] + 2 * east * north * rows[2][3] + north * north * rows[3][3]
        self.var_along, self.var_across = max(along, 1e-8), max(rows[2][2] + rows[3][3] - along, 1e-8)

        if attitude:
            ahead = cmath.rect(1.0, inputs.imu_delay * inputs.turn.since[0].real if inputs.turn else 0.0)
            self.heading *= ahead * math.cos(pitch)
            self.slip, self.facing = self.slip * ahead, self.facing * ahead
            self.yaw += cmath.phase(ahead)

        rows[0][0] += inputs.common
        rows[1][1] += inputs.common
        # The state's position is the fixes'. If they are late, the vehicle has gone on since.
        stakes = abs(velocity) ** 2 / (rows[0][0] + rows[1][1])
        latency, latency_error = _latency_to_correct(*inputs.latency, mean, covariance, stakes)
        if inputs.speed and not inputs.speed.reading.errors.has_wheels:
            # A scan is often stamped at its start. So a period of what was learnt may be the odometry's.
            unsure = min(max(latency - max(inputs.latency[0], 0.0), 0.0), inputs.speed.reading.period)
            latency, latency_error = latency - unsure, math.hypot(latency_error, unsure / 2)
        behind = inputs.history.back(latency)[0] * (inputs.speed.gain if inputs.speed else 0.0)
        self.position = position - self.heading * behind + self.slip * latency
        if self._slope and (height := self._vertical.height):
            climb = self._slope * (velocity / self.facing).real
            height = Height(height.up + climb * latency, height.var_up + (climb * latency_error) ** 2)
            self._vertical = self._vertical._replace(height=height)
        # Where the estimate and the fixes disagree, either may be right.
        disputed = complex(*mean[inputs.fix_bias][:2].tolist()) if inputs.fix_bias else 0j
        for error in (velocity * latency_error, disputed):
            rows[0][0] += error.real**2
            rows[0][1] += error.real * error.imag
            rows[1][1] += error.imag**2

    def point(
        self, stamp: int, speed: RateSince | None, turn: RateSince | None, imu: ImuMeans | None, lever: Lever
    ) -> complex:
        """Where the fixes should see a lever arm's end a moment later, but for its tilt."""
        dt = min((stamp - self.inputs.stamp) / SECOND, LONGEST_STEP)
        way, half_turn, *_ = self._moved(dt, speed, turn, imu, wants_vertical=False)
        return self.state_position + way + complex(lever[0], lever[1]) * self.heading * half_turn * half_turn

    def at(
        self,
        stamp: int,
        speed: RateSince | None,
        turn: RateSince | None,
        imu: ImuMeans | None,
        mode: Mode,
        correction: tuple[complex, float, int] | None = None,
        alive_until: float = math.inf,
    ) -> Estimate:
        """The estimate a moment later. The `correction` is by fixes that have been folded since the step."""
        inputs, (creep, yaw_drift, acceleration) = self.inputs, self.inputs.densities
        dt = min((stamp - inputs.stamp) / SECOND, LONGEST_STEP)
        free = since = max(dt, 0.0)  # s without a fix, and since the step
        way, half_turn, wheels, height, tilt = self._moved(dt, speed, turn, imu)
        mean_turn, turning, var_yaw_rate, turn_drift = turn or (0.0, 0.0, UNKNOWN_YAW_RATE, 0.0)
        *_, var_wheels, drift = speed or (0.0, 0.0)
        if correction and correction[2]:
            way, drift, free = way + correction[0], drift + correction[1], (stamp - correction[2]) / SECOND
        position, wheels = self.position + way, wheels + 1j * turning.real * inputs.sideslip
        velocity, body = (self.heading * wheels + self.slip) * half_turn**2, wheels + self.slip / self.facing

        (ee, en, eu, ev, _, ey), (_, nn, nu, nv, _, ny), (_, _, uu, uv, _, uy) = self._covariance[:3]
        *_, vv, _, vy = self._covariance[3]
        growth = drift + (creep + (acceleration + yaw_drift * abs(body) ** 2) * free * free / 3) * free
        growth += 1e-12 * (ee + nn)  # keeps a long, thin ellipse definite through rounding
        ee, nn = ee + free * (2 * eu + free * uu) + growth, nn + free * (2 * nv + free * vv) + growth
        en += free * (ev + nu + free * uv)
        level = LEVEL_SIGMAS * math.sqrt(abs(ee + nn) / 2 + math.hypot((ee - nn) / 2, en)) + inputs.doubt
        var_yaw, noise = (
            self.var_yaw + inputs.yaw_doubt**2 + yaw_drift * since + abs(turn_drift),
            acceleration * since,
        )
        has_yaw, yaw = var_yaw < UNKNOWN_YAW, math.remainder(self.yaw + mean_turn.real * dt, math.tau)
        pose = position.real, position.imag, velocity.real, velocity.imag, yaw
        of_yaw = (var_yaw, ey + free * uy, ny + free * vy) if has_yaw else (UNKNOWN_YAW, 0.0, 0.0)
        speeds = body.real, var_wheels + self.var_along + noise, self.var_across + noise
        mode = mode if has_yaw or mode is not Mode.TRACKING else Mode.FINDING_HEADING
        rates = turning.real, var_yaw_rate, body.imag
        rest = level, inputs.is_slipping, stamp <= alive_until, mode, height, tilt, inputs.regime
        return Estimate._make((stamp, *pose, ee, en, nn, *of_yaw, *speeds, *rates, *rest))

    def _moved(
        self,
        dt: float,
        speed: RateSince | None,
        turn: RateSince | None,
        imu: ImuMeans | None,
        wants_vertical: bool = True,
    ) -> tuple[complex, complex, complex, Height | None, Tilt | None]:
        """The way in the map, half of the turn, the wheels' velocity, the height and the tilt."""
        inputs, vertical, mean_turn = self.inputs, self._vertical, turn[0].real if turn else 0.0
        mean_wheels, wheels = speed[:2] if speed else (0j, 0j)
        height, tilt = vertical[0], None
        if vertical.rates and (wants_vertical or self._is_pushed):
            climb = (mean_wheels + self.slip / self.facing).real * self._slope + vertical.upward[0]
            height, tilt, push = vertical.at(dt, imu, mean_turn, climb)
            if self._is_pushed and inputs.turn and inputs.turn.gain:  # The IMU stands in for the wheels.
                mean_wheels, wheels = push * (dt / 2 + inputs.imu_delay), push * (dt + inputs.imu_delay)
        half_turn = cmath.rect(1.0, mean_turn * dt / 2)
        way = self.heading * (mean_wheels + 1j * mean_turn * inputs.sideslip) + self.slip
        return way * dt * half_turn, half_turn, wheels, height, tilt


def _latency_to_correct(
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
