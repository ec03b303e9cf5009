"""The default filter: when to take a step, and what happens in one."""

import math
from collections.abc import Sequence

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND, Fix, Gyro, Heading, Odometer, Placement, Velocity
from kf_nav.core.results import Estimate, Mode
from kf_nav.estimation.adaptation import FixNoise
from kf_nav.estimation.aiding import apply_heading, apply_velocity
from kf_nav.estimation.calibration import Rate
from kf_nav.estimation.crosscheck import ESTIMATE, HEADING, Crosscheck
from kf_nav.estimation.engine import Engine, Input, Ledger, View, mode_at
from kf_nav.estimation.fix_intake import FixIntake, stated_covariance
from kf_nav.estimation.fix_update import apply_fix
from kf_nav.estimation.odometry import Odometry
from kf_nav.estimation.pose import UNKNOWN_YAW, Pace
from kf_nav.estimation.reversal import Reversal
from kf_nav.estimation.smoothing import Mark
from kf_nav.estimation.state import GATE
from kf_nav.estimation.track import Track

_STEP = 320_000_000  # ns; speeds and yaw rates are folded into steps this long, unless a fix comes first
_HEADING_PERIOD = 90_000_000  # ns; a heading's errors last, so a faster rate adds nothing
_HEADING_LIFE = 1.5 * SECOND
_FROZEN_DISTANCE, _SURELY_FROZEN = 1.0, 30.0  # m


class Tracker(Engine):
    """Steps depend on the stamps alone, so neither the order of arrival nor the output rate changes them."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._odometry, self._crosscheck = Odometry(context), Crosscheck(context)
        self._reversal, self._ledger = Reversal(), Ledger()
        self._track: Track | None = None
        self._intakes: dict[str, FixIntake] = {}
        self._headings: dict[str, Heading] = {}  # the latest of each source
        self._hindsight: dict[str, FixNoise] = {}
        self._heard = 0  # the stamp of the last measurement
        self._mileage = 0.0

    def copy(self) -> "Tracker":
        twin = super().copy()
        twin._odometry, twin._crosscheck = self._odometry.copy(), self._crosscheck.copy()
        twin._reversal, twin._ledger = self._reversal.copy(), self._ledger.copy()
        twin._track = self._track.copy() if self._track else None
        twin._intakes = {source: intake.copy() for source, intake in self._intakes.items()}
        return twin

    def absorb(self, measurements: Sequence[Input]) -> None:
        if self.stamp is None:
            self.stamp = measurements[0].stamp
        for measurement in measurements:
            stamp = measurement.stamp
            if stamp - self.stamp >= _STEP and stamp > self._heard:
                self._catch_up(stamp)
            self._heard = stamp
            if type(measurement) is Gyro:
                self._odometry.add_gyro(*measurement)
            elif type(measurement) is Odometer:
                self._odometry.add_odometer(*measurement)
            elif isinstance(measurement, Fix):
                self._absorb_fix(measurement)
            elif isinstance(measurement, Heading):
                self._absorb_heading(measurement)
            elif isinstance(measurement, Velocity):
                self._absorb_velocity(measurement)
            elif isinstance(measurement, Placement):
                self._absorb_placement(measurement)

    def rerun(self, measurements: Sequence[Input], learnt: "Tracker") -> None:
        """Absorb what `learnt` has, from its first fix on, with the noise levels that it ended on."""
        assert learnt._track
        self._hindsight = {source: receiver.noise for source, receiver in learnt._track.receivers.items()}
        self.absorb(measurements[:1])
        assert self._track
        self._track.levels = learnt._track.levels
        self.absorb(measurements[1:])
        self._hindsight = {}

    def _catch_up(self, stamp: int) -> None:
        """Take the step that the last measurement made due, then ever longer ones through any silence."""
        assert self.stamp is not None
        if self._heard - self.stamp >= _STEP:
            self._step(self._heard)
        while stamp - self.stamp > 1.25 * (stride := max(SECOND, (self.stamp - self._heard) // 10)):
            self._step(self.stamp + stride)

    def _step(self, stamp: int) -> None:
        start, self.stamp = self.stamp, stamp
        if start is None or stamp == start:
            return
        odometry, reversal, track = self._odometry, self._reversal, self._track
        readings = odometry.close(start, stamp)
        if track is None:
            return
        if self._context.record:
            self._mark(track, reversal.rival)
        trusted = [
            each
            for each in readings
            if each.key not in self._crosscheck.faults and odometry.is_in_use(each.key)
        ]

        reversal.before_step(track, trusted, odometry.has_sign)
        track.predict(stamp, trusted)
        if reversal.rival:
            reversal.rival.predict(stamp, trusted)
        track = self._track = reversal.after_step(track, odometry.has_sign, bool(self._headings))

        dt, speed, _ = track.trail.steps[0]
        self._mileage += abs(speed) * dt if track.speed else 0.0
        yaws = {
            (h.source, HEADING): h.yaw for h in self._headings.values() if stamp - h.stamp < _HEADING_LIFE
        }
        if track.motion.name == "vehicle":
            yaws[ESTIMATE] = track.state.mean.item(2)
        self._crosscheck.step(readings, yaws, speed, dt)

    def _absorb_fix(self, fix: Fix) -> None:
        intake = self._intakes.get(fix.source) or self._intakes.setdefault(fix.source, FixIntake())
        frozen = intake.frozen_distance(fix, self._mileage)
        if frozen > _FROZEN_DISTANCE:
            if frozen > _SURELY_FROZEN:
                self._context.say("fix_frozen", fix.source)
            self._ledger.ignore(fix.source, "frozen")
            return
        ee, _, nn = stated_covariance(fix, self._context.settings)
        variance, position = (ee + nn) / 2, complex(fix.east, fix.north)
        batch = intake.add(fix, variance)
        if batch is None:
            return
        self._step(fix.stamp)
        track = self._track = self._track or Track(
            self._context, fix.stamp, position, 10 + 50 * variance**0.5
        )

        receiver = track.receivers.get(fix.source)
        sigma = math.sqrt(variance * (max(1.0, 2 * receiver.noise.white) if receiver else 1.0))
        if any(map(self._odometry.is_in_use, self._crosscheck.fix(fix, sigma))):
            track.restart(abs(position - track.pose.position) + sigma, is_misled=True)
            self._reversal = Reversal()

        verdict = apply_fix(track, batch, self._hindsight)
        self._ledger.rate(fix.source, verdict.nis / 2, batch.size * (verdict.weight < 1))
        if rival := self._reversal.rival:
            evidence = apply_fix(rival, batch, self._hindsight).log_likelihood - verdict.log_likelihood
            self._track = self._reversal.weigh(
                track, evidence / 2
            )  # Halved, as fixes jump more than modelled.

    def _absorb_velocity(self, velocity: Velocity) -> None:
        self._step(velocity.stamp)
        if self._track:
            nis = apply_velocity(self._track, velocity)
            self._ledger.rate(velocity.source, nis, 2 * nis > GATE)
            if rival := self._reversal.rival:
                self._track = self._reversal.weigh(self._track, nis - apply_velocity(rival, velocity))

    def _absorb_heading(self, heading: Heading) -> None:
        last = self._headings.get(heading.source)
        if last and heading.stamp - last.stamp < _HEADING_PERIOD:
            return
        self._headings = {**self._headings, heading.source: heading}
        self._step(heading.stamp)
        if (heading.source, HEADING) in self._crosscheck.faults:
            self._ledger.ignore(heading.source, "contradicts the fixes")
        elif self._track:
            nis = apply_heading(self._track, heading, self._odometry.has_sign)
            self._ledger.rate(heading.source, nis, nis > GATE)
            if self._reversal.rival:
                apply_heading(self._reversal.rival, heading, True)

    def _absorb_placement(self, placement: Placement) -> None:
        self._step(placement.stamp)
        self._track = self._track or Track(self._context, placement.stamp, 0j, 1.0)
        self._track.place(placement)
        self._reversal = Reversal()

    def estimate(self, stamp: int) -> Estimate | None:
        if self._track is None or self.stamp is None:
            return None
        if stamp - self.stamp >= _STEP:
            self._catch_up(stamp)
        track = self._track
        speed, turn = self._pace(track.speed, track.stamp, stamp), self._pace(track.turn, track.stamp, stamp)
        doubt = track.doubt.displacement or self._reversal.displacement(track)
        estimate = track.pose.at(
            stamp, speed, turn, mode_at(stamp, track.doubt.last_fix, track.fix_period), doubt
        )
        if self._headings and (estimate.var_yaw == UNKNOWN_YAW or (track.motion.name == "pv" and not speed)):
            return self._with_measured_yaw(estimate)
        return estimate

    def _pace(self, rate: Rate | None, start: int, stamp: int) -> Pace | None:
        """Carry a rate on from the last step, by the samples that have come since."""
        if rate is None:
            return None
        _, _, _, reading, gain, offset = rate
        channel = self._odometry.channels[reading.key]
        mean, drift = channel.read(start, stamp)
        return gain * mean + offset, gain * channel.value + offset, reading.sample_variance, drift

    def _with_measured_yaw(self, estimate: Estimate) -> Estimate:
        """With no speed input, the position-velocity model has a course, but no place for a heading."""
        for stamp, source, yaw, variance in self._headings.values():
            if estimate.stamp - stamp < _HEADING_LIFE and (source, HEADING) not in self._crosscheck.faults:
                return estimate._replace(
                    yaw=math.remainder(yaw, math.tau),
                    var_yaw=variance or self._context.settings.heading_sigma**2,
                    cov_east_yaw=0.0,
                    cov_north_yaw=0.0,
                    speed=math.copysign(estimate.speed, estimate.speed * math.cos(yaw - estimate.yaw)),
                    mode=Mode.TRACKING if estimate.mode is Mode.FINDING_HEADING else estimate.mode,
                )
        return estimate

    def finish(self, stamp: int) -> None:
        self.estimate(stamp)
        self._step(stamp)
        self._mark(self._track)

    def view(self) -> View:
        track = self._track
        return View(track.state if track else None, track.motion.name if track else "pv", self._ledger.health)

    def _mark(self, *tracks: Track | None) -> None:
        for track in filter(None, tracks):
            speed, turn = (
                (rate.value, rate.value, rate.reading.sample_variance, 0.0) if rate else None
                for rate in (track.speed, track.turn)
            )
            mode = mode_at(track.stamp, track.doubt.last_fix, track.fix_period)
            track.state.note(Mark(track.stamp, track.motion.copy(), track.latencies, speed, turn, mode))
