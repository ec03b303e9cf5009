"""The default engine: when to take a filter step, and what happens in one."""

import math

from kf_nav.navigation.calibration import Rate
from kf_nav.navigation.channel import GYRO, SPEED
from kf_nav.navigation.context import Context
from kf_nav.navigation.crosscheck import ESTIMATE, Crosscheck
from kf_nav.navigation.engine import Engine, Input, mode_at
from kf_nav.navigation.measurements import SECOND, Fix, Gyro, Heading, Odometer, Placement
from kf_nav.navigation.odometry import Odometry
from kf_nav.navigation.pose import UNKNOWN_YAW, Pace
from kf_nav.navigation.receiver import stated_covariance
from kf_nav.navigation.results import Estimate, Mode
from kf_nav.navigation.reversal import Reversal
from kf_nav.navigation.smoothing import Mark
from kf_nav.navigation.state import State
from kf_nav.navigation.track import Track

STEP = 150_000_000  # ns; speeds and yaw rates are folded into steps this long, unless a fix comes first
_FROZEN_DISTANCE = 1.0  # m


class Tracker(Engine):
    """Steps depend on the stamps alone, so neither the order of arrival nor the output rate changes them."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._odometry = Odometry(context)
        self._crosscheck = Crosscheck(context)
        self._reversal = Reversal()
        self._track: Track | None = None
        self._heard = 0  # the stamp of the last measurement
        self._headings: dict[str, Heading] = {}  # the last that was used, of each source
        self._positions: dict[str, tuple[float, float, float]] = {}  # of each receiver, and the mileage then
        self._mileage = 0.0

    def copy(self) -> "Tracker":
        twin = super().copy()
        twin._odometry, twin._crosscheck = self._odometry.copy(), self._crosscheck.copy()
        twin._reversal, twin._track = self._reversal.copy(), self._track.copy() if self._track else None
        return twin

    @property
    def state(self) -> State | None:
        return self._track.state if self._track else None

    @property
    def model(self) -> str:
        return self._track.motion.name if self._track else "pv"

    def absorb(self, measurement: Input) -> None:
        stamp = measurement.stamp
        if self.stamp is None:
            self.stamp = stamp
        elif stamp - self.stamp >= STEP and stamp > self._heard:
            self._catch_up(stamp)
        self._heard = stamp
        if isinstance(measurement, (Gyro, Odometer)):
            self._odometry.add(measurement, self.stamp)
        elif isinstance(measurement, Fix):
            self._absorb_fix(measurement)
        elif isinstance(measurement, Heading):
            self._absorb_heading(measurement)
        elif isinstance(measurement, Placement):
            self._step(stamp)
            self._track = self._track or Track(self._context, stamp, 0j, 1.0)
            self._track.place(measurement)
            self._reversal = Reversal()
        elif self._track:
            self._step(stamp)
            nis, rival = self._track.apply_velocity(measurement), self._reversal.rival
            self._rate(measurement.source, nis, nis > 6)
            if rival:
                self._track = self._reversal.weigh(self._track, nis - rival.apply_velocity(measurement))

    def _catch_up(self, stamp: int) -> None:
        """Take the step that the last measurement made due, then steps through any silence before `stamp`."""
        assert self.stamp is not None
        if self._heard - self.stamp >= STEP:
            self._step(self._heard)
        while stamp - self.stamp > 1.25 * (stride := max(SECOND, (self.stamp - self._heard) // 10)):
            self._step(self.stamp + stride)

    def _step(self, stamp: int) -> None:
        start, self.stamp = self.stamp, stamp
        if start is None or stamp == start:
            return
        readings, track = self._odometry.close(start, stamp), self._track
        if track is None:
            return
        if self._context.record:
            for each in filter(None, (track, self._reversal.rival)):
                each.state.note(self._mark(each))
        channels, faults, has_sign = self._odometry.channels, self._crosscheck.faults, self._odometry.has_sign
        trusted = [
            r for r in readings if r.key not in faults and (r.key[1] == SPEED or channels[r.key].is_filled)
        ]
        speed = next((reading.value for reading in trusted if reading.key[1] == SPEED), None)

        self._reversal.before_step(track, speed, has_sign)
        track.predict(stamp, trusted)
        if self._reversal.rival:
            self._reversal.rival.predict(stamp, trusted)
        self._reversal.after_step(track, has_sign)

        dt, forward, _ = track.trail.steps[0]
        self._mileage += abs(speed or 0.0) * dt
        yaws = {
            (h.source, "heading"): h.yaw for h in self._headings.values() if stamp - h.stamp < 1.5 * SECOND
        }
        if track.motion.name == "vehicle":
            yaws[ESTIMATE] = track.state.mean.item(2)
        self._crosscheck.step(readings, yaws, forward, dt)

    def _absorb_fix(self, fix: Fix) -> None:
        if self._is_frozen(fix):
            return self._ignore(fix.source, "frozen")
        self._step(fix.stamp)
        track, rival = self._track, self._reversal.rival
        ee, _, nn = stated_covariance(fix, self._context.settings)
        if track is None:
            track = self._track = Track(
                self._context, fix.stamp, complex(fix.east, fix.north), 30 * math.sqrt(ee + nn) + 10
            )
        receiver = track.receivers.get(fix.source)
        sigma = math.sqrt((ee + nn) / 2 * (max(1.0, 2 * receiver.noise.white) if receiver else 1.0))
        if self._crosscheck.fix(fix, sigma):
            track.restart(abs(complex(fix.east, fix.north) - track.pose.position) + sigma)
            rival = self._reversal.rival = None
        comparison, weight, likelihood = track.apply_fix(fix)
        self._rate(fix.source, comparison.nis / 2, weight < 1)
        if rival:
            self._track = self._reversal.weigh(track, rival.apply_fix(fix)[2] - likelihood)
        return None

    def _is_frozen(self, fix: Fix) -> bool:
        """Whether a receiver repeats its last position, to the last digit, although the vehicle has moved on."""
        east, north, mileage = self._positions.get(fix.source, (math.nan, math.nan, 0.0))
        if (fix.east, fix.north) != (east, north):
            self._positions = {**self._positions, fix.source: (fix.east, fix.north, self._mileage)}
            return False
        if self._mileage - mileage > 30 * _FROZEN_DISTANCE:
            self._context.say("fix_frozen", fix.source)
        return self._mileage - mileage > _FROZEN_DISTANCE

    def _absorb_heading(self, heading: Heading) -> None:
        last = self._headings.get(heading.source)
        if last and heading.stamp - last.stamp < STEP:
            return  # Its errors last, so a faster rate adds nothing.
        self._headings = {**self._headings, heading.source: heading}
        if (heading.source, "heading") in self._crosscheck.faults:
            self._ignore(heading.source, "contradicts the fixes")
        elif self._track:
            self._step(heading.stamp)
            nis = self._track.apply_heading(heading)
            self._rate(heading.source, nis, nis > 12)
            if self._reversal.rival:
                self._reversal.rival.apply_heading(heading)

    def estimate(self, stamp: int) -> Estimate | None:
        if self._track is None or self.stamp is None:
            return None
        if stamp - self.stamp >= STEP:
            self._catch_up(stamp)
        track = self._track
        doubt = track.doubt.displacement or self._reversal.displacement(track)
        speed, turn = self._pace(track.speed, stamp), self._pace(track.turn, stamp)
        estimate = track.pose.at(stamp, speed, turn, self._mode(track, stamp), doubt)
        if estimate.var_yaw == UNKNOWN_YAW:
            # At rest and with no speed input, the position-velocity model has no place to keep a heading.
            for heading in self._headings.values():
                if (
                    stamp - heading.stamp < 1.5 * SECOND
                    and (heading.source, "heading") not in self._crosscheck.faults
                ):
                    variance = heading.variance or self._context.settings.heading_sigma**2
                    return estimate._replace(yaw=math.remainder(heading.yaw, math.tau), var_yaw=variance)
        return estimate

    def _pace(self, rate: Rate | None, stamp: int) -> Pace | None:
        """Carry a rate on from the last step, by the samples that have come since."""
        if rate is None or self.stamp is None:
            return None
        channel, start = self._odometry.channels[rate.reading.key], self.stamp
        latest = rate.gain * channel.value + rate.offset
        if stamp == start:
            return Pace(latest, latest, rate.reading.sample_variance, 0.0)
        mean = rate.gain * channel.mean(start, stamp) + rate.offset
        return Pace(mean, latest, rate.reading.sample_variance, channel.hold_variance(start, stamp))

    def _mode(self, track: Track, stamp: int) -> Mode:
        period = min((receiver.period for receiver in track.receivers.values()), default=1.0)
        return mode_at(stamp, track.doubt.last_fix, period)

    def _mark(self, track: Track) -> Mark:
        speed, turn = (
            Pace(r.value, r.value, r.reading.sample_variance, 0.0) if r else None
            for r in (track.speed, track.turn)
        )
        return Mark(
            track.stamp, track.motion.copy(), track.latencies, speed, turn, self._mode(track, track.stamp)
        )

    def finish(self, stamp: int) -> None:
        if self._track:
            self.estimate(stamp)
            self._step(stamp)
            self._track.state.note(self._mark(self._track))
