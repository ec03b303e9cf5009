"""All IMUs that have an accelerometer, of which the first that can serve is used."""

from kf_nav.core.context import Context
from kf_nav.core.measurements import Gyro
from kf_nav.estimation.channel import GYRO
from kf_nav.estimation.inertial.accelerometer import Accelerometer, Sensed
from kf_nav.estimation.inertial.relief import Since
from kf_nav.estimation.odometry import CREEP
from kf_nav.estimation.state import Key

_MOSTLY = 0.5  # of the recent time, in the regime `shaken`


class Accelerometers:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.all: dict[str, Accelerometer] = {}
        self._is_wanted = context.settings.model in ("auto", "inertial")
        self._in_use, self._speed = "", 0.0

    def add(self, sample: Gyro) -> None:
        if self._is_wanted:
            source = sample.source
            one = self.all.get(source) or self.all.setdefault(source, Accelerometer(self._context, source))
            one.imu.pending.append(sample)

    def close(self, start: int, end: int, sound: set[Key]) -> Sensed | None:
        """End a step. `sound` are the channels that were read in it, and that the fixes do not contradict."""
        steps = [
            each.close(start, end, (name, GYRO) in sound, abs(self._speed) > CREEP)
            for name, each in self.all.items()
        ]
        sensed = next(filter(None, steps), None)
        self._in_use = sensed.source if sensed else ""
        return sensed

    def compare(self, dt: float, speed: float, is_sharp: bool, shaken: float, is_lost: bool) -> None:
        """With what the filter made of that step. One that `is_lost` has no heading."""
        is_turned_round, self._speed = is_lost and self._speed < -CREEP and speed > 0, speed
        if shaken > _MOSTLY:
            self.all[self._in_use].reject()
        for each in self.all.values():
            each.compare(dt, None if is_turned_round else speed, is_sharp)

    def since(self) -> Since | None:
        return self.all[self._in_use].imu.since() if self._in_use else None
