"""Dead reckoning in the odom frame. It takes the filter's calibration, and nothing that makes it jump."""

import cmath
import math

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND, Gyro, Odometer
from kf_nav.core.results import Estimate, Learnt, Mode
from kf_nav.estimation.channel import GYRO, SPEED, WHEEL_YAW_RATE, Channel
from kf_nav.estimation.engine import View
from kf_nav.estimation.pose import UNKNOWN_YAW, UNKNOWN_YAW_RATE
from kf_nav.estimation.state import Key

_LONGEST_STEP = 1.0  # s; a stalled node or a jump of the clock moves it no further
_CATCHING_UP = 0.3  # m/s or rad/s, beyond the rate itself, at which late data may make up for a held sample
_STILL_SPEED, _STILL_TURN, _SETTLING = 1e-3, 0.03, 0.5  # m/s, rad/s, s
_BIAS_MEMORY = 30.0  # s


class _Rate:
    """The integral of one stream of samples, paid out step by step."""

    def __init__(self, stamp: int, value: complex) -> None:
        self.stamp, self.value, self.is_filled = stamp, value, False
        self._period, self._owed = 0.5, 0j  # what is owed up to `stamp`
        self._held = 0j  # and what has been paid beyond it

    def add(self, stamp: int, value: complex) -> None:
        if (gap := (stamp - self.stamp) / SECOND) > 0:
            self._owed += (self.value + value) / 2 * gap if gap < self._patience else self._held
            self._owed -= self._held
            self._period += (min(gap, 2.0) - self._period) / 4
            self.stamp, self.value, self._held, self.is_filled = (
                stamp,
                value,
                0j,
                self.is_filled or value != 0,
            )

    @property
    def _patience(self) -> float:
        return 0.5 + 2.5 * self._period

    def is_heard(self, stamp: int) -> bool:
        return (stamp - self.stamp) / SECOND < self._patience

    def mean(self, stamp: int, dt: float) -> complex:
        """Over the `dt` up to `stamp`, with whatever earlier steps got wrong by holding a sample."""
        held = self.value * min((stamp - self.stamp) / SECOND, self._patience)
        due, self._held = self._owed + held - self._held, held
        most = (2 * abs(self.value) + _CATCHING_UP) * dt
        paid = due * min(most / abs(due), 1.0) if due else 0j
        self._owed = (due - paid) * math.exp(-dt)
        return paid / dt


class LocalOdometry:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._view = View("", {}, {}, {})
        self._errors: dict[Key, Learnt] = {}
        self._position, self._yaw, self._var_yaw = 0j, 0.0, 1e-9
        self._distance = self._swerve = 0.0  # m; the latter is what the yaw's sigma has added up to
        self._biases: dict[str, tuple[float, float]] = {}  # of each gyro at rest, and for how long that was
        self.restart()

    def restart(self) -> None:
        """On a new clock, from the same place."""
        self._rates: dict[Key, _Rate] = {}
        self._spikes: dict[str, Channel] = {}
        self._stamp: int | None = None
        self._still = self._turning = 0.0  # s at rest, and the smoothed yaw rate

    def calibrate(self, view: View) -> None:
        """Take over what the filter has learnt. After a reset, it first has to know as much again."""
        self._view = view
        for key, learnt in view.errors:
            if key not in self._errors or learnt.sigma < 3 * self._errors[key].sigma:
                self._errors[key] = learnt

    def add(self, measurement: Odometer | Gyro) -> None:
        stamp, source = measurement[:2]
        if isinstance(measurement, Gyro):
            return self._add((source, GYRO), stamp, measurement.yaw_rate)
        velocity = complex(measurement.speed, measurement.sideways) / self._context.settings.odometer_scale
        spikes = self._spikes.get(source) or self._spikes.setdefault(source, Channel())
        if stamp > spikes.stamp and not spikes.is_spike(stamp, velocity):
            spikes.stamp, spikes.value = stamp, velocity
            self._add((source, SPEED), stamp, velocity)
            if measurement.yaw_rate is not None:
                self._add((source, WHEEL_YAW_RATE), stamp, measurement.yaw_rate)
        return None

    def _add(self, key: Key, stamp: int, value: complex) -> None:
        (self._rates.get(key) or self._rates.setdefault(key, _Rate(stamp, value))).add(stamp, value)

    def at(self, stamp: int, estimate: Estimate | None) -> Estimate:
        """Step on to a later stamp. Without wheels, it goes at the speed of the filter's `estimate`."""
        settings = self._context.settings
        dt = 0.0 if self._stamp is None else min((stamp - self._stamp) / SECOND, _LONGEST_STEP)
        self._stamp, dt = stamp, max(dt, 1e-9)
        means = {key: rate.mean(stamp, dt) for key, rate in self._rates.items()}
        speed, turn = self._best(stamp, SPEED), self._best(stamp, GYRO) or self._best(stamp, WHEEL_YAW_RATE)
        velocity = mean_velocity = complex(estimate.speed, estimate.sideways) if estimate else 0j
        if speed:
            gain = settings.odometer_scale / self._error(speed[0], "odometer_scale", settings.odometer_scale)
            velocity, mean_velocity = self._rates[speed].value * gain, means[speed] * gain
        yaw_rate = angle = 0.0
        if turn and not self._rests(speed, turn, means[turn].real, dt):
            gain, offset = self._calibration(turn, velocity.real)
            yaw_rate, angle = (
                (self._rates[turn].value.real - offset) * gain,
                (means[turn].real - offset) * gain * dt,
            )
            self._var_yaw += (settings.yaw_drift**2 + (0.01 * yaw_rate) ** 2) * dt
        self._position += mean_velocity * cmath.rect(dt, self._yaw + angle / 2)
        self._yaw = math.remainder(self._yaw + angle, math.tau)
        way = abs(mean_velocity) * dt
        self._var_yaw = min(self._var_yaw + (0.0 if turn else 0.1 * way), UNKNOWN_YAW)
        self._distance, self._swerve = self._distance + way, self._swerve + math.sqrt(self._var_yaw) * way
        return self._estimate(stamp, velocity, yaw_rate, bool(speed), bool(turn))

    def _best(self, stamp: int, kind: str) -> Key | None:
        """The filter's choice, or else the first that is heard, filled in and not known to be wrong."""
        keys = [
            key
            for key, rate in self._rates.items()
            if key[1] == kind
            and rate.is_heard(stamp)
            and (rate.is_filled or kind == SPEED)
            and key not in self._view.faults
        ]
        return max(keys, key=self._view.in_use.__contains__, default=None)

    def _error(self, source: str, name: str, default: float) -> float:
        return self._errors.get((source, name), (default,))[0]

    def _calibration(self, turn: Key, speed: float) -> tuple[float, float]:
        source, kind = turn
        if kind == WHEEL_YAW_RATE:
            return 1 / self._error(source, "wheel_yaw_rate_scale", 1.0), self._error(
                source, "wheel_curvature", 0.0
            ) * speed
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
        is_still = all(abs(each.value) < _STILL_SPEED for each in wheels if each)
        bias = self._calibration(turn, 0.0)[1]
        self._turning += (yaw_rate - bias - self._turning) * dt / (dt + _SETTLING / 2)
        self._still = self._still + dt if is_still and abs(self._turning) < _STILL_TURN else 0.0
        if self._still > _SETTLING and turn[1] == GYRO:
            bias, seconds = self._biases.get(turn[0], (bias, 0.0))
            seconds = min(seconds + dt, _BIAS_MEMORY)
            self._biases[turn[0]] = bias + (yaw_rate - bias) * dt / seconds, seconds
        return self._still > _SETTLING

    def _estimate(
        self, stamp: int, velocity: complex, yaw_rate: float, has_speed: bool, has_turn: bool
    ) -> Estimate:
        settings, position, in_odom = (
            self._context.settings,
            self._position,
            velocity * cmath.rect(1.0, self._yaw),
        )
        variance = (
            1e-6
            + settings.position_drift**2 * self._distance
            + (0.01 * self._distance) ** 2
            + self._swerve**2
        )
        var_speed = settings.speed_sigma**2 + (0.01 * abs(velocity)) ** 2 if has_speed else 1.0
        return Estimate(
            stamp=stamp,
            east=position.real,
            north=position.imag,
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
            is_slipping=False,
            mode=Mode.DEAD_RECKONING,
        )
