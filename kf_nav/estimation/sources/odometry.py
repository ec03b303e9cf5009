"""An odometry, of wheels, a lidar or a camera: a velocity in the body frame, and mostly a yaw rate."""

from typing import NamedTuple

from kf_nav.core.context import Context
from kf_nav.core.measurements import Odometer
from kf_nav.estimation.readings import SPEED, WHEEL_YAW_RATE, RateErrors, Reading
from kf_nav.estimation.sources.rates import RateStream
from kf_nav.estimation.sources.source import Source, View
from kf_nav.estimation.state import HOUR, Block, Drop

_SCALE_TIME = 50 * HOUR  # Tyre wear and load change the scale slowly.


class Kind(NamedTuple):
    """The errors of a kind of odometry. The first two are sigmas, and last about an hour."""

    turn_scale: float
    curvature: float  # rad/m
    drift_per_metre: float  # rad/√m
    drift_per_turn: float  # rad/√s for each rad/s
    drift_per_speed: float  # m/√s for each m/s, beyond position_drift


# Skid steering and understeer; unequal wheels; bumps and slip; scrubbing in turns.
_WHEELS = Kind(0.2, 0.005, 0.01, 0.1, 0.0)
_VISUAL = Kind(0.005, 1e-4, 5e-4, 0.005, 0.025)  # Lidar or cameras: about 1 % and 0.3° in 100 m.


class OdometrySource(Source):
    def __init__(self, name: str, context: Context) -> None:
        super().__init__(name, context)
        self._speed = RateStream((name, SPEED))
        self._turn = RateStream((name, WHEEL_YAW_RATE))
        self._errors = {has_wheels: self._errors_of(has_wheels) for has_wheels in (True, False)}
        self._scales = {has_wheels: context.settings.speed_scale(has_wheels) for has_wheels in (True, False)}
        self._has_wheels = True

    def add(self, odometer: Odometer, view: View) -> None:
        stamp, _, speed, yaw_rate, left, span, self._has_wheels = odometer
        velocity = (complex(speed, left) if left else speed) / self._scales[self._has_wheels]
        if not span and self._speed.is_spike(stamp, velocity):
            self.health = self.health.ignoring("spike")
            return
        self._speed.are_means = span > 0
        self._speed.append(stamp, velocity)
        if yaw_rate is not None and self.context.settings.model != "pv":
            self._turn.are_means = span > 0
            self._turn.append(stamp, yaw_rate)

    def expire(self, stamp: int) -> list[Drop]:
        """Its kind may show only after some driving."""
        others = self._errors[not self._has_wheels]
        return [Drop(block.key) for errors in others for block in (errors.scale, errors.bias) if block]

    def read(self, start: int, end: int, view: View) -> list[Reading]:
        speed, turn = self._errors[self._has_wheels]
        settings = self.context.settings
        self.tally(self._speed.key, len(self._speed.samples), view)
        return self._speed.read(start, end, speed, settings) + self._turn.read(start, end, turn, settings)

    def rate_since(self, quantity: str, start: int, stamp: int) -> tuple[complex, complex, float]:
        return (self._speed if quantity == SPEED else self._turn).since(start, stamp)

    def _errors_of(self, has_wheels: bool) -> tuple[RateErrors, RateErrors]:
        name = self.name
        kind = _WHEELS if has_wheels else _VISUAL
        prefix = "wheel_" if has_wheels else "visual_"
        sigma = self.context.settings.odometer_scale_sigma
        scale = Block((name, "odometer_scale" if has_wheels else "visual_scale"), sigma, _SCALE_TIME)
        turn_scale = Block((name, prefix + "yaw_rate_scale"), kind.turn_scale, HOUR)
        curvature = Block((name, prefix + "curvature"), kind.curvature, HOUR)
        speed = RateErrors(scale, has_wheels=has_wheels, drift_per_speed=kind.drift_per_speed)
        return speed, RateErrors(
            turn_scale, curvature, 0.0, True, kind.drift_per_metre, kind.drift_per_turn, has_wheels
        )
