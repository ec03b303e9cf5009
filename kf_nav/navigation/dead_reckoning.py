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
_CATCH_UP_FACTOR = 2.0  # times the rate: how fast late data may make up for a held sample
_CATCH_UP_EXTRA = 0.3  # m/s or rad/s, on top of that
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
        self._position = complex(x, y)
        self._var_yaw = 1e-9
        self._distance = 0.0  # m
        self._cross_track = 0.0  # m, that the yaw's sigma has added up to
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
        stamp = measurement.stamp
        rates: dict[str, complex | None] = {GYRO: measurement.yaw_rate}
        if isinstance(measurement, Odometer):
            scale = self._context.settings.speed_scale(measurement.has_wheels)
            speed = complex(measurement.speed, measurement.sideways) / scale
            rates = {SPEED: speed, WHEEL_YAW_RATE: measurement.yaw_rate}
        is_mean = isinstance(measurement, Odometer) and bool(measurement.span)
        for kind, value in rates.items():
            if value is not None:
                key = measurement.source, kind
                stream = self._rates.get(key) or self._rates.setdefault(key, RateStream(key, makes_up=True))
                last_stamp, _ = stream.latest
                if stamp < last_stamp or (kind == SPEED and stream.is_spike(stamp, value)):
                    return
                stream.are_means = is_mean
                stream.append(stamp, value)

    def _mean(self, stream: RateStream, start: int, end: int) -> complex:
        """Over a step. What a late sample corrects is spread over the next steps, so that nothing jumps."""
        dt = (end - start) / SECOND
        mean, _ = stream.close(start, end)
        due = self._owed.get(stream.key, 0j) + mean * dt
        most = (_CATCH_UP_FACTOR * abs(_latest(stream)) + _CATCH_UP_EXTRA) * dt
        paid = due * min(most / abs(due), 1.0) if due else 0j
        self._owed[stream.key] = (due - paid) * math.exp(-dt)
        return paid / dt

    def at(self, stamp: int, estimate: Estimate | None) -> Estimate:
        """Step on to a later stamp. Without wheels, it goes at the speed of the filter's `estimate`."""
        settings = self._context.settings
        start = stamp - 1 if self._stamp is None else min(max(self._stamp, stamp - _LONGEST_STEP), stamp - 1)
        self._stamp = stamp
        dt = (stamp - start) / SECOND
        means = {key: self._mean(stream, start, stamp) for key, stream in self._rates.items()}
        speed = self._best(stamp, SPEED)
        turn = self._best(stamp, GYRO) or self._best(stamp, WHEEL_YAW_RATE)
        is_alive = bool(turn) or (estimate is not None and estimate.mode is not Mode.DEAD_RECKONING)
        velocity = complex(estimate.speed, estimate.sideways) if estimate and is_alive else 0j
        mean_velocity = velocity
        if speed:
            source, _ = speed
            gain = settings.odometer_scale / self._error(source, "odometer_scale", settings.odometer_scale)
            gain /= self._error(source, "visual_scale", 1.0)
            velocity = _latest(self._rates[speed]) * gain
            mean_velocity = means[speed] * gain
        yaw_rate = 0.0
        angle = 0.0
        if turn and not self._rests(speed, turn, means[turn].real, dt):
            gain, offset = self._calibration(turn, velocity.real)
            yaw_rate = (_latest(self._rates[turn]).real - offset) * gain
            angle = (means[turn].real - offset) * gain * dt
            self._var_yaw += (settings.yaw_drift**2 + (_SCALE_ERROR * yaw_rate) ** 2) * dt
        self._position += mean_velocity * cmath.rect(dt, self._yaw + angle / 2)
        self._yaw = math.remainder(self._yaw + angle, math.tau)
        way = abs(mean_velocity) * dt
        self._var_yaw = min(self._var_yaw + (0.0 if turn else _BLIND_STEERING * way), UNKNOWN_YAW)
        self._distance += way
        self._cross_track += math.sqrt(self._var_yaw) * way
        return self._estimate(stamp, velocity, yaw_rate, bool(speed), bool(turn))

    def _best(self, stamp: int, kind: str) -> Key | None:
        """The filter's choice, or else the first that is heard, filled in and not known to be wrong."""
        heard = (key for key, each in self._rates.items() if each.is_filled and not each.is_silent(stamp))
        keys = [
            (source, own) for source, own in heard if own == kind and (source, own) not in self._status.unused
        ]
        return max(keys, key=self._status.in_use.__contains__, default=None)

    def _error(self, source: str, name: str, default: float) -> float:
        learnt = self._errors.get((source, name))
        return learnt.value if learnt else default

    def _calibration(self, turn: Key, speed: float) -> tuple[float, float]:
        source, kind = turn
        if kind == WHEEL_YAW_RATE:
            curvature = self._error(source, "wheel_curvature", 0.0)
            return 1 / self._error(source, "wheel_yaw_rate_scale", 1.0), curvature * speed
        settings = self._context.settings
        learnt = self._errors.get((source, "gyro_bias"))
        bias, seconds = self._biases.get(source, (settings.gyro_bias, 0.0))
        if learnt and learnt.sigma**2 * seconds < settings.yaw_drift**2:
            bias = learnt.value
        return 1 / self._error(source, "gyro_scale", 1.0), bias

    def _rests(self, speed: Key | None, turn: Key, yaw_rate: float, dt: float) -> bool:
        """Whether the wheels stand and nothing turns. A gyro then reads its bias, also before any fix."""
        if not speed:
            return False
        odometry, _ = speed
        wheels = [self._rates.get((odometry, kind)) for kind in (SPEED, WHEEL_YAW_RATE)]
        _, bias = self._calibration(turn, 0.0)
        rests = self._standstill.step([_latest(each) for each in wheels if each], yaw_rate - bias, dt)
        source, kind = turn
        if rests and kind == GYRO:
            bias, seconds = self._biases.get(source, (bias, 0.0))
            seconds = min(seconds + dt, _BIAS_MEMORY)
            self._biases[source] = bias + (yaw_rate - bias) * dt / seconds, seconds
        return rests

    def _estimate(
        self, stamp: int, velocity: complex, yaw_rate: float, has_speed: bool, has_turn: bool
    ) -> Estimate:
        settings = self._context.settings
        in_odom = velocity * cmath.rect(1.0, self._yaw)
        drift = settings.position_drift**2 * self._distance + (_SCALE_ERROR * self._distance) ** 2
        variance = 1e-6 + drift + self._cross_track**2
        var_speed = settings.speed_sigma**2 + (_SCALE_ERROR * abs(velocity)) ** 2 if has_speed else 1.0
        return Estimate(
            stamp=stamp,
            east=self._position.real,
            north=self._position.imag,
            v_east=in_odom.real,
            v_north=in_odom.imag,
            yaw=self._yaw,
            var_east=variance,
            cov_east_north=0.0,
            var_north=variance,
            var_yaw=self._var_yaw,
            cov_east_yaw=0.0,
            cov_north_yaw=0.0,
            speed=velocity.real,
            var_speed=var_speed,
            var_sideways=var_speed,
            yaw_rate=yaw_rate,
            var_yaw_rate=settings.gyro_sigma**2 if has_turn else UNKNOWN_YAW_RATE,
            sideways=velocity.imag,
            protection_level=math.inf,
            is_slipping=False,
            is_localized=False,
            mode=Mode.DEAD_RECKONING,
        )


def _latest(stream: RateStream) -> complex:
    _, value = stream.latest
    return value
