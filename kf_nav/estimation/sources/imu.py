"""An IMU: its yaw rate, and all six axes where it has an accelerometer that can serve."""

from kf_nav.core.context import Context
from kf_nav.core.measurements import Gyro
from kf_nav.estimation.integrity.evidence import Evidence
from kf_nav.estimation.motion.vertical import ImuMeans
from kf_nav.estimation.readings import ACCELEROMETER, CREEP, GYRO, ImuReading, RateErrors, Reading
from kf_nav.estimation.sources.accelerometer import Accelerometer
from kf_nav.estimation.sources.rates import RateStream
from kf_nav.estimation.sources.source import Source, View
from kf_nav.estimation.state import HOUR, Block

_SCALE_SIGMA = 0.004  # the share by which a MEMS gyro's scale is off
_SCALE_TIME = 10 * HOUR  # its correlation time
_BIAS_TIME = 100 * HOUR  # What changes faster is the `rough` regime's.
_SHARP_FIXES = 0.2  # m; fixes this good show the vehicle's acceleration
_MOSTLY_SHAKEN = 0.5  # of the recent time in that regime: the IMU does not feel the vehicle


class ImuSource(Source):
    def __init__(self, name: str, context: Context) -> None:
        super().__init__(name, context)
        self._gyro = RateStream((name, GYRO))
        settings = context.settings
        bias = Block((name, "gyro_bias"), settings.gyro_bias_sigma, _BIAS_TIME)
        self._errors = RateErrors(
            Block((name, "gyro_scale"), _SCALE_SIGMA, _SCALE_TIME), bias, settings.gyro_bias
        )
        self.accelerometer: Accelerometer | None = None
        self._speed = 0.0  # the vehicle's, forward, in the last step

    def add(self, gyro: Gyro, view: View) -> None:
        stamp, _, yaw_rate, others, lever = gyro
        model = self.context.settings.model
        if model != "pv":
            self._gyro.append(stamp, yaw_rate)
            if others and model != "vehicle":
                self.accelerometer = self.accelerometer or Accelerometer(self.context, self.name)
                self.accelerometer.axes.append(stamp, (*others, yaw_rate))
                self.accelerometer.axes.lever = lever

    def read(self, start: int, end: int, view: View) -> list[Reading | ImuReading]:
        self.tally(self._gyro.key, len(self._gyro.samples), view)
        readings: list = self._gyro.read(start, end, self._errors, self.context.settings)
        if self.accelerometer:
            has_gyro = bool(readings) and self._gyro.key not in view.unused
            felt = self.accelerometer.read(start, end, has_gyro, abs(self._speed) > CREEP)
            readings += felt if (self.name, ACCELEROMETER) not in view.unused else []
        return readings

    def rate_since(self, quantity: str, start: int, stamp: int) -> tuple[complex, complex, float]:
        return self._gyro.since(start, stamp)

    def imu_since(self) -> ImuMeans | None:
        return self.accelerometer.axes.means() if self.accelerometer else None

    def defects(self) -> list[Evidence]:
        defect = self.accelerometer.defect if self.accelerometer else ""
        return [Evidence(((self.name, ACCELEROMETER),), 0.0, reason=defect)] if defect else []

    def monitor(self, dt: float, view: View) -> None:
        if not self.accelerometer:
            return
        motion = view.motion
        last = self._speed
        imu = view.motion.inputs.imu
        self._speed = motion.forward_speed(view.state)
        is_in_use = imu is not None and imu.source == self.name
        self.accelerometer.is_shaken = is_in_use and motion.shaken_share(view.state) > _MOSTLY_SHAKEN
        is_turned_round = not motion.has_yaw(view.state) and last < -CREEP and self._speed > 0
        # At rest, any change of the estimated speed comes from the fixes.
        is_sharp = (
            bool(motion.inputs.speed) and not motion.inputs.is_at_rest
        ) or view.fix_sigma < _SHARP_FIXES
        self.accelerometer.compare(dt, None if is_turned_round else self._speed, is_sharp)
