"""The default filter's front: when to take a step, and which measurements the track gets."""

import math
from collections.abc import Sequence

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND, Fix, Gyro, Heading, Odometer, Placement, Velocity
from kf_nav.core.results import Accuracy, Estimate, FixRecord, Mode
from kf_nav.estimation.aiding import apply_heading, apply_velocity
from kf_nav.estimation.calibration import learnt, learnt_errors
from kf_nav.estimation.crosscheck import ESTIMATE, HEADING, Crosscheck
from kf_nav.estimation.engine import Engine, Input, Ledger, View, mode_at
from kf_nav.estimation.fix_intake import FixIntake, stated_covariance
from kf_nav.estimation.inertial.accelerometers import Accelerometers
from kf_nav.estimation.odometry import Odometry
from kf_nav.estimation.pose import Gauge, Pace
from kf_nav.estimation.smoothing import Mark, smoothed_steps
from kf_nav.estimation.state import GATE, Log
from kf_nav.estimation.switching import Script, likeliest, script_of
from kf_nav.estimation.track import Track
from kf_nav.models.regimes import FIX_REGIMES, MOTION_REGIMES

_STEP = 500_000_000  # ns; speeds and yaw rates are folded into steps this long, unless a fix comes first
_SPANS = 520_000_000, 720_000_000  # ns, of a batch of coarse fixes; the second with a speed and a yaw rate
_GRACE = 30_000_000  # ns more, for the fix that will end it
_HEADING_PERIOD = 190_000_000  # ns; a heading's errors last, so a faster rate adds nothing
_HEADING_LIFE = 1.5 * SECOND
_SHARP = 0.2  # m; fixes this good show the vehicle's acceleration
_FROZEN_DISTANCE, _SURELY_FROZEN = 1.0, 30.0  # m


class Tracker(Engine):
    """Steps follow from the measurements alone, not from their order of arrival or the output rate.

    With a `script`, it is the smoother's pass: one filter, which keeps its every step.
    """

    def __init__(self, context: Context, script: Script | None = None) -> None:
        super().__init__(context)
        self._odometry, self._crosscheck, self._ledger = Odometry(context), Crosscheck(context), Ledger()
        self._script, self._absorbed = script, Log()
        self._track: Track | None = None
        self._intakes: dict[str, FixIntake] = {}
        self._accelerometers = Accelerometers(context)
        self._headings: dict[str, Heading] = {}  # the latest of each source
        self._heard = 0  # the stamp of the last measurement
        self._mileage, self._longest = 0.0, _STEP

    def absorb(self, measurements: Sequence[Input]) -> None:
        if self.stamp is None:
            self.stamp = measurements[0].stamp
        if self._context.is_smoothable:
            self._absorbed = Log(measurements, self._absorbed)
        for measurement in measurements:
            stamp = measurement.stamp
            if stamp - self.stamp >= self._longest and stamp > self._heard:
                self._catch_up(stamp)
            self._heard = stamp
            if type(measurement) is Gyro:
                _, source, yaw_rate, others, _ = measurement
                self._odometry.add_gyro(stamp, source, yaw_rate)
                if others:
                    self._accelerometers.add(measurement)
            elif type(measurement) is Odometer:
                if not self._odometry.add_odometer(*measurement):
                    self._ledger.ignore(measurement.source, "spike")
            elif isinstance(measurement, Fix):
                self._absorb_fix(measurement)
            elif isinstance(measurement, Heading):
                self._absorb_heading(measurement)
            elif isinstance(measurement, Velocity):
                self._absorb_velocity(measurement)
            elif isinstance(measurement, Placement):
                self._step(stamp)
                self._track = self._track or Track(self._context, stamp, 0j, self._script)
                self._track.place(measurement)

    def _catch_up(self, stamp: int) -> None:
        """Take the step that the last measurement made due, then ever longer ones through any silence."""
        assert self.stamp is not None
        if self._heard - self.stamp >= self._longest:
            self._step(self._heard)
        while stamp - self.stamp > 1.25 * (stride := max(SECOND, (self.stamp - self._heard) // 10)):
            self._step(self.stamp + stride)

    def _step(self, stamp: int) -> None:
        start, self.stamp, self._longest = self.stamp, stamp, _STEP
        if start is None or stamp == start:
            return
        odometry, faults, track = self._odometry, self._crosscheck.faults, self._track
        readings = odometry.close(start, stamp)
        trusted = [each for each in readings if each.key not in faults and odometry.is_in_use(each.key)]
        sensed = None
        if self._accelerometers.all:
            sensed = self._accelerometers.close(start, stamp, {each.key for each in readings} - faults.keys())
        if track is None:
            return
        self._mark(track)
        yaws = {
            (h.source, HEADING): h.yaw for h in self._headings.values() if stamp - h.stamp < _HEADING_LIFE
        }
        pose = track.pose
        track.predict(stamp, trusted, sensed, any(key not in faults for key in yaws), odometry.has_sign)

        dt, movement = (stamp - start) / SECOND, track.movement
        if self._accelerometers.all:
            leader, shaken = track.leader, track.space.ground.shaken * track.is_inertial
            is_sharp = movement.speed or (leader and leader.is_heard(stamp) and leader.believed < _SHARP)
            self._accelerometers.compare(
                dt, track.forward_speed, bool(is_sharp), shaken, track.state.model.name == "pv"
            )
        self._mileage += abs(movement.velocity) * dt
        if track.state.model.name != "pv":
            yaws[ESTIMATE] = pose.yaw
        slip = pose.slip / pose.facing
        wheels = -movement.velocity if track.is_backwards else movement.velocity
        velocity = wheels if movement.speed else math.copysign(abs(slip), slip.real)
        as_read = movement.trail.steps[0][1] if movement.speed else None
        self._crosscheck.step(
            readings, yaws, velocity, movement.trail.steps[0][2], dt, as_read, self._east_angle
        )

    def _absorb_fix(self, fix: Fix) -> None:
        self._east_angle = fix.east_angle
        intake = self._intakes.get(fix.source) or self._intakes.setdefault(fix.source, FixIntake())
        frozen = intake.frozen_distance(fix, self._mileage)
        if frozen > _FROZEN_DISTANCE:
            if frozen > _SURELY_FROZEN:
                self._context.say("fix_frozen", fix.source)
            self._ledger.ignore(fix.source, "frozen")
            return
        ee, _, nn = stated_covariance(fix, self._context.settings)
        known = self._track.receivers.get(fix.source) if self._track else None
        stated, believed = math.sqrt((ee + nn) / 2), known.believed if known else 0.0
        span = _SPANS[bool(self._track and self._track.movement.speed and self._track.movement.turn)]
        batch = intake.add(fix, stated**2, believed, span)
        if batch is None:
            self._longest = span + _GRACE
            return
        if self._track is None:
            self._step(fix.stamp)
            self._track = Track(self._context, fix.stamp, complex(fix.east, fix.north), self._script)
        track = self._track
        track.hear(fix)
        self._step(fix.stamp)
        if any(map(self._odometry.is_in_use, self._crosscheck.fix(fix, max(stated, believed)))):
            track.restart(fix, is_misled=True)
        nis, is_outlier = track.update(batch)
        accuracy = Accuracy(stated if fix.covariance else None, track.receivers[fix.source].believed)
        self._ledger.rate(fix.source, nis / 2, batch.size * is_outlier, accuracy)

    def _absorb_velocity(self, velocity: Velocity) -> None:
        self._step(velocity.stamp)
        if self._track:
            nis = apply_velocity(self._track, self._in_map(velocity))
            self._ledger.rate(velocity.source, nis, 2 * nis > GATE)

    def _absorb_heading(self, heading: Heading) -> None:
        last = self._headings.get(heading.source)
        if last and heading.stamp - last.stamp < _HEADING_PERIOD:
            return
        if not heading.is_in_map:
            heading = heading._replace(yaw=heading.yaw + self._east_angle)
        self._headings = {**self._headings, heading.source: heading}
        self._step(heading.stamp)
        if (heading.source, HEADING) in self._crosscheck.faults:
            self._ledger.ignore(heading.source, "contradicts the fixes")
        elif self._track:
            nis = apply_heading(self._track, heading)
            self._ledger.rate(heading.source, nis, nis > GATE)

    def estimate(self, stamp: int) -> Estimate | None:
        if self._track is None or self.stamp is None:
            return None
        if stamp - self.stamp >= _STEP:
            self._catch_up(stamp)
        pose = self._track.pose
        start, speed, turn = pose.sight.stamp, pose.sight.speed, pose.sight.turn
        since = self._accelerometers.since()
        return pose.at(
            stamp, self._pace(speed, start, stamp), self._pace(turn, start, stamp), self._mode(stamp), since
        )

    def _mode(self, stamp: int) -> Mode:
        assert self._track
        leader = self._track.leader
        return mode_at(stamp, self._track.doubt.last_fix, leader.period if leader else 1.0)

    def _pace(self, gauge: Gauge | None, start: int, stamp: int) -> Pace | None:
        """Carry a rate on from the last step, by the samples that have come since."""
        if gauge is None:
            return None
        reading, gain, offset = gauge
        channel = self._odometry.channels[reading.key]
        mean, drift = channel.read(start, stamp)
        return gain * mean + offset, gain * channel.value + offset, reading.sample_variance, drift

    def view(self) -> View:
        if self._track is None:
            return View("pv", {}, {}, self._ledger.health)
        state = self._track.state
        (fix, fix_chance), (motion, chance) = likeliest(state.bank.modes, state.bank.weights)
        regimes = {
            "fix": (FIX_REGIMES[fix].name, fix_chance),
            "motion": (MOTION_REGIMES[motion].name, chance),
        }
        settings, senses = self._context.settings, self._track.movement.senses
        in_use = tuple(reading.key for reading in (senses.speed, senses.turn) if reading)
        sensors = tuple(learnt_errors(state, settings)), in_use, tuple(self._crosscheck.faults)
        return View(state.model.name, learnt(state, settings), regimes, self._ledger.health, *sensors)

    def fix_records(self) -> list[FixRecord]:
        return self._track.state.log.entries(FixRecord) if self._track else []

    def smoothed(self, end: int) -> list[Estimate]:
        """Run again as one filter, in the regimes that hindsight favours, and smooth that."""
        if self._track is None:
            return []
        state = self._track.state
        again = Tracker(Context(self._context.settings), script_of(state))
        for measurements in self._absorbed.entries(Sequence):
            again.absorb(measurements)
        again.estimate(end)
        again._step(end)
        assert again._track
        again._mark(again._track)
        state = again._track.state
        return smoothed_steps(state.log, state.bank.means[0], state.bank.factors[0])

    def _mark(self, track: Track) -> None:
        if self._script:
            track.state.note(Mark(track.sight(), self._mode(track.stamp)))
