"""An odometry: a velocity in the body frame and, where it has one, a yaw rate."""

from kf_nav.core.context import Context
from kf_nav.core.measurements import Odometer
from kf_nav.estimation.readings import SPEED, WHEEL_YAW_RATE, RateErrors, Reading
from kf_nav.estimation.sources.rates import RateStream
from kf_nav.estimation.sources.source import Source, View
from kf_nav.estimation.state import HOUR, Block

_SCALE_TIME = 50 * HOUR  # Tyre wear and load change the scale slowly.
_TURN_SCALE = 0.2, HOUR  # its sigma and time: skid steering, understeer
_CURVATURE = 0.005, HOUR  # rad/m: unequal wheels, an off-centre steering angle
_YAW_DRIFT = 0.01, 0.1  # rad/√m from bumps and slip, and rad/√s for each rad/s from scrubbing in turns


class OdometrySource(Source):
    def __init__(self, name: str, context: Context) -> None:
        super().__init__(name, context)
        self._speed, self._turn = RateStream((name, SPEED)), RateStream((name, WHEEL_YAW_RATE))
        self.streams = {SPEED: self._speed, WHEEL_YAW_RATE: self._turn}
        scale = Block((name, "odometer_scale"), context.settings.odometer_scale_sigma, _SCALE_TIME)
        turn_scale = Block((name, "wheel_yaw_rate_scale"), *_TURN_SCALE)
        curvature = Block((name, "wheel_curvature"), *_CURVATURE)
        self._errors = RateErrors(scale), RateErrors(turn_scale, curvature, 0.0, True, *_YAW_DRIFT)

    def add(self, odometer: Odometer, view: View) -> None:
        (stamp, _, speed, yaw_rate, left, _, _), settings = odometer, self.context.settings
        velocity = (complex(speed, left) if left else speed) / settings.odometer_scale
        if self._speed.is_spike(stamp, velocity):
            self.health = self.health.ignoring("spike")
            return
        self._speed.add(stamp, velocity)
        if yaw_rate is not None and settings.model != "pv":
            self._turn.add(stamp, yaw_rate)

    def read(self, start: int, end: int, view: View) -> list[Reading]:
        (speed, turn), settings = self._errors, self.context.settings
        return self._speed.read(start, end, speed, settings) + self._turn.read(start, end, turn, settings)
