"""Dead reckoning in the odom frame. It takes the filter's calibration, and nothing that makes it jump."""

import cmath
import math

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND, Gyro, Odometer
from kf_nav.core.results import Estimate, Learnt, Mode
from kf_nav.estimation.engine import EngineStatus
from kf_nav.estimation.motion.rest import Standstill
from kf_nav.estimation.output import UNKNOWN_YAW, UNKNOWN_YAW_RATE
from kf_nav.estimation.readings import GYRO, SPEED, WHEEL_YAW_RATE
from kf_nav.estimation.sources.rates import RateStream
from kf_nav.estimation.state import Key

_LONGEST_STEP = SECOND  # A stalled node or a jump of the clock moves it no further.
_CATCHING_UP = 2.0, 0.3  # times the rate, plus m/s or rad/s: how fast late data may make up for a held sample
_BIAS_MEMORY = 30.0  # s of rest, after which a gyro's bias has wandered as far as its noise averages out
_FORGOTTEN = 3.0  # A sigma that has grown by this factor is that of a filter that has started afresh.
_SCALE_ERROR = 0.01  # of a calibrated sensor
_BLIND_STEERING = 0.1  # rad²/m, without a yaw rate


class DeadReckoning:
    def __init__(self, context: Context, pose: tuple[float, float, float] | None) -> None:
        self._context = context
        self._status = EngineStatus("", {})
        self._errors: dict[Key, Learnt] = {}
        x, y, self._yaw = pose or (0.0, 0.0, 0.0)
        self._position, self._var_yaw = complex(x, y), 1e-9
        self._distance = self._cross_track = 0.0  # m; the latter is what the yaw's sigma has added up to
        self._biases: dict[str, tuple[float, float]] = {}  # of each gyro at rest, and for how long that was
        self.restart()

    @property
    def pose(self) -> tuple[float, float, float]:
        return self._position.real, self._position.imag, self._yaw

    def restart(self) -> None:
        """On a new clock, from the same place."""
        self._rates: dict[Key, RateStream] = {}
        self._owed: dict[Key, complex] = {}
        self._stamp: int | None = None
        self._standstill = Standstill()

    def calibrate(self, status: EngineStatus) -> None:
        """Take over what the filter has learnt. After a reset, it first has to know as much again."""
        self._status = status
        for key, learnt in status.calibration:
            if key not in self._errors or learnt.sigma < _FORGOTTEN * self._errors[key].sigma:
                self._errors[key] = learnt

    def add(self, measurement: Odometer | Gyro) -> None:
        stamp, source = measurement[:2]
        rates: dict[str, complex | None] = {GYRO: measurement.yaw_rate}
        if isinstance(measurement, Odometer):
            scale = self._context.settings.speed_scale(measurement.has_wheels)
            speed = complex(measurement.speed, measurement.sideways) / scale
            rates = {SPEED: speed, WHEEL_YAW_RATE: measurement.yaw_rate}
        is_mean = isinstance(measurement, Odometer) and bool(measurement.span)
        for kind, value in rates.items():
            if value is not None:
                key = source, kind
                stream = self._rates.get(key) or self._rates.setdefault(key, RateStream(key, makes_up=True))
                if stamp < stream.latest[0] or (kind == SPEED and stream.is_spike(stamp, value)):
                    return
                stream.are_means = is_mean
                stream.append(stamp, value)

    def _mean(self, stream: RateStream, start: int, end: int) -> complex:
        """Over a step. What a late sample corrects is spread over the next steps, so that nothing jumps."""
        dt = (end - start) / SECOND
        due = self._owed.get(stream.key, 0j) + stream.close(start, end)[0] * dt
        most = (_CATCHING_UP[0] * abs(stream.latest[1]) + _CATCHING_UP[1]) * dt
        paid = due * min(most / abs(due), 1.0) if due else 0j
        self._owed[stream.key] = (due - paid) * math.exp(-dt)
        return paid / dt

    def at(self, stamp: int, estimate: Estimate | None) -> Estimate:
        """Step on to a later stamp. Without wheels, it goes at the speed of the filter's `estimate`."""
        settings = self._context.settings
        start = stamp - 1 if self._stamp is None else min(max(self._stamp, stamp - _LONGEST_STEP), stamp - 1)
        self._stamp, dt = stamp, (stamp - start) / SECOND
        means = {key: self._mean(stream, start, stamp) for key, stream in self._rates.items()}
        speed, turn = self._best(stamp, SPEED), self._best(stamp, GYRO) or self._best(stamp, WHEEL_YAW_RATE)
        is_alive = bool(turn) or (estimate is not None and estimate.mode is not Mode.DEAD_RECKONING)
        velocity = mean_velocity = complex(estimate.speed, estimate.sideways) if estimate and is_alive else 0j
        if speed:
            gain = settings.odometer_scale / self._error(speed[0], "odometer_scale", settings.odometer_scale)
            gain /= self._error(speed[0], "visual_scale", 1.0)
            velocity, mean_velocity = self._rates[speed].latest[1] * gain, means[speed] * gain
        yaw_rate = angle = 0.0
        if turn and not self._rests(speed, turn, means[turn].real, dt):
            gain, offset = self._calibration(turn, velocity.real)
            yaw_rate = (self._rates[turn].latest[1].real - offset) * gain
            angle = (means[turn].real - offset) * gain * dt
            self._var_yaw += (settings.yaw_drift**2 + (_SCALE_ERROR * yaw_rate) ** 2) * dt
        self._position += mean_velocity * cmath.rect(dt, self._yaw + angle / 2)
        self._yaw = math.remainder(self._yaw + angle, math.tau)
        way = abs(mean_velocity) * dt
        self._var_yaw = min(self._var_yaw + (0.0 if turn else _BLIND_STEERING * way), UNKNOWN_YAW)
        self._distance = self._distance + way
        self._cross_track = self._cross_track + math.sqrt(self._var_yaw) * way
        return self._estimate(stamp, velocity, yaw_rate, bool(speed), bool(turn))

    def _best(self, stamp: int, kind: str) -> Key | None:
        """The filter's choice, or else the first that is heard, filled in and not known to be wrong."""
        heard = (key for key, each in self._rates.items() if each.is_filled and not each.is_silent(stamp))
        keys = [key for key in heard if key[1] == kind and key not in self._status.unused]
        return max(keys, key=self._status.in_use.__contains__, default=None)

    def _error(self, source: str, name: str, default: float) -> float:
        return self._errors.get((source, name), (default,))[0]

    def _calibration(self, turn: Key, speed: float) -> tuple[float, float]:
        source, kind = turn
        if kind == WHEEL_YAW_RATE:
            curvature = self._error(source, "wheel_curvature", 0.0)
            return 1 / self._error(source, "wheel_yaw_rate_scale", 1.0), curvature * speed
        settings, learnt = self._context.settings, self._errors.get((source, "gyro_bias"))
        bias, seconds = self._biases.get(source, (settings.gyro_bias, 0.0))
        if learnt and learnt.sigma**2 * seconds < settings.yaw_drift**2:
            bias = learnt.value
        return 1 / self._error(source, "gyro_scale", 1.0), bias

    def _rests(self, speed: Key | None, turn: Key, yaw_rate: float, dt: float) -> bool:
        """Whether the wheels stand and nothing turns. A gyro then reads its bias, also before any fix."""
        if not speed:
            return False
        wheels = [self._rates.get((speed[0], kind)) for kind in (SPEED, WHEEL_YAW_RATE)]
        bias = self._calibration(turn, 0.0)[1]
        rests = self._standstill.step([each.latest[1] for each in wheels if each], yaw_rate - bias, dt)
        if rests and turn[1] == GYRO:
            bias, seconds = self._biases.get(turn[0], (bias, 0.0))
            seconds = min(seconds + dt, _BIAS_MEMORY)
            self._biases[turn[0]] = bias + (yaw_rate - bias) * dt / seconds, seconds
        return rests

    def _estimate(
        self, stamp: int, velocity: complex, yaw_rate: float, has_speed: bool, has_turn: bool
    ) -> Estimate:
        settings, position = self._context.settings, self._position
        in_odom = velocity * cmath.rect(1.0, self._yaw)
        drift = settings.position_drift**2 * self._distance + (_SCALE_ERROR * self._distance) ** 2
        variance = 1e-6 + drift + self._cross_track**2
        var_speed = settings.speed_sigma**2 + (_SCALE_ERROR * abs(velocity)) ** 2 if has_speed else 1.0
        pose = position.real, position.imag, in_odom.real, in_odom.imag, self._yaw
        covariance = variance, 0.0, variance, self._var_yaw, 0.0, 0.0
        var_yaw_rate = settings.gyro_sigma**2 if has_turn else UNKNOWN_YAW_RATE
        twist = velocity.real, var_speed, var_speed, yaw_rate, var_yaw_rate, velocity.imag
        return Estimate(stamp, *pose, *covariance, *twist, math.inf, False, False, Mode.DEAD_RECKONING)
