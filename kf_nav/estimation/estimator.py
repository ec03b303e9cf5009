"""The default filter. It decides when to take a step, takes it, and alone keeps the belief."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND, Lever, Placement
from kf_nav.core.memory import Memory, StoredFrame, StoredPose
from kf_nav.core.results import Estimate, FixRecord, Learnt, Mode
from kf_nav.core.snapshot import snapshot
from kf_nav.estimation.calibration import (
    CrossCalibration,
    at_standstill,
    best_of,
    by_name,
    learnt,
    priors,
    stored,
    unused_priors,
)
from kf_nav.estimation.checks import InputChecks
from kf_nav.estimation.coasting import Coasting
from kf_nav.estimation.engine import Engine, EngineStatus, mode_at
from kf_nav.estimation.imm import Imm, ModeSequence, likeliest_regimes
from kf_nav.estimation.integrity import Action, Integrity
from kf_nav.estimation.motion.kinematics import LATENCY
from kf_nav.estimation.motion.motion import Motion
from kf_nav.estimation.motion.transitions import first_state
from kf_nav.estimation.motion.vertical import ImuMeans
from kf_nav.estimation.odometry_vote import OdometryVote
from kf_nav.estimation.output import LONGEST_STEP, Output, OutputInputs, RateGain, RateSince
from kf_nav.estimation.position_update import PositionUpdate
from kf_nav.estimation.readings import CREEP, HEADING, ImuReading, Inputs, Reading
from kf_nav.estimation.resumption import Resumption, stored_pose
from kf_nav.estimation.slip import SlipDetector
from kf_nav.estimation.smoothing import Epoch, Tape, smoothed_steps
from kf_nav.estimation.sources import SOURCES
from kf_nav.estimation.sources.position import PositionSource
from kf_nav.estimation.sources.source import NEVER, NOW, Source, silence_after
from kf_nav.estimation.state import Change, Key, Log, Redraw
from kf_nav.filters.mixture import Mixture
from kf_nav.models.motion import POSITION

_STEP = 500_000_000  # ns; rates are folded into steps this long, unless a source wants one sooner
_SILENT_STEP = 0.1, 1.25  # In silence a step is this share of its length so far, and the last may be longer.
_RELAPSE = 60 * SECOND  # A second restart within this time puts the calibration in doubt too.
_SETTLED = 10  # fixes; a restart before that only leaves a wrong first fix behind
_MOVED_SIGMAS = 10.0  # times a step's length: the position is then wholly the fix's


class Estimator(Engine):
    """Steps follow from the measurements alone, not from their order of arrival or the output rate.

    With a sequence of `modes`, it is the smoother's pass: one filter, which logs its every step. It is also
    the View that the sources read.
    """

    stamp: int

    def __init__(
        self, context: Context, memory: Memory | None = None, modes: ModeSequence | None = None
    ) -> None:
        super().__init__(context, memory)
        pose = self.memory.pose
        self._resumption = Resumption(pose, False, self.memory.is_clock_sound) if pose else None
        self.state, self.motion = first_state(0j, context.settings), Motion(context)
        self._sources: dict[str, Any] = {}
        self._imm, self._checks = Imm(modes, context.is_smoothable), InputChecks(context)
        self._integrity, self._vote = Integrity(context), OdometryVote(context)
        self._calibration, self._slip = CrossCalibration(), SlipDetector(context)
        self._is_started = self._is_placed = False  # the latter: by a person, since the last fix
        self._heard, self._longest, self._restarted = 0, _STEP, NEVER  # ns
        self._period = 1.0  # s, of the fastest input
        self._corrections = 0j  # m, the sum of all that updates have moved the position
        self._shown: tuple[int, dict[str, Learnt]] = NEVER, {}  # the calibration, for those
        self._tape, self._log = Tape(), Log()  # of what was absorbed, and of fix records
        self._output: tuple[Mixture, Output] | None = None

    def absorb(self, measurements: Sequence[Any]) -> None:
        if self.stamp is None:
            self.stamp = measurements[0].stamp
        if self.context.is_smoothable:
            self._tape = self._tape.extended(measurements)
        for measurement in measurements:
            stamp, name = measurement[0], measurement[1]
            if stamp - self.stamp >= self._longest and stamp > self._heard:
                self._catch_up(stamp)
            self._heard = stamp
            if self._resumption:
                self._resume(self._resumption, measurement)
            if (source := self._sources.get(name)) is None:
                if isinstance(measurement, Placement):
                    self._place(measurement)
                    continue
                source = self._sources[name] = SOURCES[type(measurement)](name, self.context)
            if (wait := source.add(measurement, self)) == NOW:
                self._step(stamp)
            elif wait:
                self._longest = wait

    def _step(self, stamp: int) -> None:
        """One step of the filter: a prediction up to `stamp`, then an update by each source that is due."""
        due = [source for source in self._sources.values() if source.release(stamp)]
        positions = [source for source in due if isinstance(source, PositionSource)]
        for source in positions:
            self._hear_position(source, stamp)
        if not self._is_started:
            self._read_rates(stamp)
            return
        self._change([change for source in self._sources.values() for change in source.expire(stamp)])
        for source in due:
            self._change(source.prepare(self))
        if stamp > self.stamp:
            self._predict(stamp)
        predicted = self.state.position
        for source in sorted(positions, key=lambda each: not each.leads):
            self._update_position(source)
        for source in due:
            if source not in positions:
                self._update(source)
        self._corrections += self.state.position - predicted
        self._longest = _STEP
        periods = [each.period for each in self.motion.inputs[:2] if isinstance(each, Reading)]
        if stamp <= self._heard:  # A step through silence says nothing of the inputs' rates.
            periods = periods or [each.period for each in self._integrity.sources.values()]
            self._period = min(periods, default=1.0)
        for source in positions:
            source.buffer.settle(self, source.batch.fix.lever)

    def _predict(self, stamp: int) -> None:
        motion, sources, leader = self.motion, self._sources.values(), self._integrity.leader
        dt, last = min((stamp - self.stamp) / SECOND, LONGEST_STEP), self._present()
        self._note_epoch()
        self._slip.watch(self.state, last, motion, leader if leader and leader.is_heard(self.stamp) else None)

        # Choose the rates that drive the step, and calibrate their sensors.
        rates, imu = self._read_rates(stamp)
        yaws = {(one.name, HEADING): yaw for one in sources if (yaw := one.heading(stamp)) is not None}
        has_heading = any(key not in self.faults and not self._sources[key[0]].is_disturbed for key in yaws)
        sound = [each for each in rates if each.is_filled and each.key not in self.faults]
        trusted = [each for each in sound if each.key[0] not in self._vote.aside]
        state = self.state.changed(block for each in sound for block in each.errors[:2] if block)
        state = self._calibration.step(state, trusted, dt, last.inputs.is_slip_likely or self._vote.is_parted)
        resting = at_standstill(state, trusted, motion.seems_still(state, imu), dt)
        speed, turn = best_of(trusted, motion.inputs, dt, self._vote.is_disputed(trusted))
        inputs = Inputs(speed, turn, imu, has_heading, bool(resting))

        # Choose the model, mix the modes, and move each.
        inputs = motion.parked(inputs, self._integrity.is_outage(stamp), dt)
        state = before = motion.select(resting or state, inputs, last, dt)
        conditions = motion.conditions(state, inputs, last)
        self.state = self._imm.switch(state, stamp, dt, conditions, inputs, leader)
        processes = [process for each in sources for process in each.process(dt, self)]
        self.state = motion.predict(self.state, inputs, processes, last, dt)

        # Check the sensors against that motion, and against each other.
        for source in sources:
            source.monitor(dt, self)
        rates = [each for each in rates if each.key[0] not in self._vote.aside]
        self._checks.step(rates, yaws, self, last, dt)
        if redraws := self._vote.step(sound, self, last, self._integrity.sighting(stamp), dt):
            self._change(redraws)
            self._realign()
        if len(self._integrity.sources) > 1:
            self._integrity.coasting.step(before, last, motion)

    def _read_rates(self, stamp: int) -> tuple[list[Reading], ImuReading | None]:
        start, self.stamp, sources = self.stamp, stamp, self._sources.values()
        readings = [each for source in sources if stamp > start for each in source.read(start, stamp, self)]
        imu = next((each for each in readings if isinstance(each, ImuReading)), None)
        return [each for each in readings if isinstance(each, Reading)], imu

    def _change(self, changes: Sequence[Change]) -> None:
        self.state = self.state.changed(changes)

    def _update(self, source: Source) -> None:
        if (yaw := source.heading(self.stamp)) is not None and (source.name, HEADING) not in self.faults:
            self.state = self.motion.expect_heading(self.state, yaw, self._present(), source.is_lost)
        if observation := source.observe(self):
            state, fit = self.state.updated(observation)
            nis = fit.nis.item(state.bank.weights.argmax())
            self.state = state.weighed(fit.log_likelihoods)
            source.review(nis / fit.whitened.shape[1], nis > observation.gate)

    def _hear_position(self, source: PositionSource, stamp: int) -> None:
        """Before the step: the first position starts the filter, and the best source leads."""
        fix, is_first = source.batch.fix, self._integrity.leader is None
        self.east_angle = self.east_angle if source.compass else fix.east_angle
        self._start(stamp, complex(fix.east, fix.north))
        self._integrity.hear(source)
        if is_first:
            self.state = self._imm.start(self.state, self.stamp, source.possible())

    def _update_position(self, source: PositionSource) -> None:
        """As any update, but Integrity first says what to make of the fix."""
        fix, integrity, state = source.batch.fix, self._integrity, self.state
        update = PositionUpdate.of(source, self, self._imm)
        action = integrity.judge(source, update.misfit, state.position)
        is_misled = action is Action.USE and source.leads and self._checks.finds_fault(source)
        if is_misled or action not in (Action.USE, Action.HOLD):
            self._recover(source, Action.RESTART if is_misled else action, update.misfit.residual, is_misled)
        is_used, is_outlier = action not in (Action.HOLD, Action.REPLACE_FRAME), update.is_outlier
        if is_used:
            update = update if self.state is state else PositionUpdate.of(source, self, self._imm)
            self.state = self.motion.normalised(update.state)
            source.learn(self.state)
            if integrity.gives_height(source):
                self.motion.lever = fix.lever
                self.state = self.motion.height.update(self.state, source.altitude())
            if source.compass and source.compass.release(self.stamp):
                self._change(source.compass.prepare(self))
                self._update(source.compass)
            integrity.settle(source, update.offset, self.state.position - state.position)
        self._is_placed, self._output = False, None
        source.review(update.misfit.nis / 2, is_outlier, integrity.is_named(source))
        if self.context.record and source.count:
            if self.stamp - self._shown[0] >= SECOND:
                self._shown = self.stamp, by_name(learnt(self.state, self.context.settings))
            self._log = Log(update.record(fix, integrity.is_named(source), self._shown[1]), self._log)

    def _recover(self, source: PositionSource, action: Action, residual: complex, is_misled: bool) -> None:
        integrity, motion, state = self._integrity, self.motion, self.state
        self._checks.forget_legs()
        if action is Action.REPLACE_FRAME:
            return source.forget_frame()
        if action is Action.MOVE:
            sigma = _MOVED_SIGMAS * (abs(residual) + source.sigma)
            frames = () if source.has_own_frame else integrity.sources.values()
            moved = [change for each in frames for change in each.moved(residual)]
            step = Redraw(POSITION, sigma, (residual.real, residual.imag), kept=1.0)
            return self._change([step, *moved, *source.realign(self)])
        if action is Action.REVERT and (coast := integrity.coast):
            state = motion.placed(state, coast.placement(self.stamp)).changed(coast.calibration(state))
        else:  # Let go of the position and the heading and, if misled, of the calibration.
            if source.count > _SETTLED and not is_misled:
                self.context.say("recovered", source.name)
            state = state.uncalibrated() if is_misled or self.stamp - self._restarted < _RELAPSE else state
            state = motion.restarted(state, complex(*source.batch.fix[2:4]))
            self._restarted = self.stamp
            integrity.start_afresh(self.stamp)
            integrity.hear(source)
        assert integrity.leader
        self.state = self._imm.start(state, self.stamp, integrity.leader.possible())
        self._slip = SlipDetector(self.context)
        return self._realign()

    def _realign(self) -> None:
        self._change([change for each in self._sources.values() for change in each.realign(self)])

    def _start(self, stamp: int, position: complex) -> None:
        if not self._is_started:
            self._read_rates(stamp)
            known = priors(self.memory, stamp, self.context.settings)
            log = Log() if self._imm.sequence else None
            self.state = first_state(position, self.context.settings)._replace(priors=known, log=log)
            self._is_started, self._imm.switched = True, stamp
            self._integrity.start_afresh(stamp)

    def _place(self, placement: Placement) -> None:
        """Put the vehicle where a person says it is."""
        self._start(placement.stamp, 0j)
        self._step(placement.stamp)
        self._corrections += complex(placement.east, placement.north) - self.state.position
        self.state = self.motion.placed(self.state, placement)
        self._slip, self._is_placed = SlipDetector(self.context), True
        self._integrity.start_afresh(self.stamp)
        self._integrity.coasting = Coasting()

    def _resume(self, resumption: Resumption, measurement: Any) -> None:
        if placement := resumption.offer(measurement, self.context.settings):
            self._place(placement)
            self._integrity.doubt_pose()
        self._resumption = None if resumption.is_over else resumption

    def _catch_up(self, stamp: int) -> None:
        """Take the step that the last measurement made due, then ever longer ones through any silence."""
        if self._heard - self.stamp >= self._longest:
            self._step(self._heard)
        share, slack = _SILENT_STEP
        while stamp - self.stamp > slack * (step := max(SECOND, int((self.stamp - self._heard) * share))):
            if self._is_started and self.motion.inputs.speed and not self._resumption:
                self._resumption = Resumption(self._stored_pose(self._heard), is_running=True)
            self._step(self.stamp + step)

    @property
    def faults(self) -> Mapping[Key, str]:
        return self._checks.faults

    @property
    def fix_sigma(self) -> float:
        leader = self._integrity.leader
        return leader.seen_sigma if leader and self._integrity.is_trusted(leader, self.stamp) else math.inf

    @property
    def drift_rate(self) -> float | None:
        if self.fix_sigma == math.inf or self._present().inputs.is_slip_likely:
            return None
        return self.motion.drift_rate(self.state)

    def dead_reckoned(self, stamp: int, lever: Lever) -> complex:
        if not self._is_started:
            return 0j
        return self._present().point(stamp, *self._rates_since(stamp), lever) - self._corrections

    def predicted(self, stamp: int) -> Estimate | None:
        if not self._is_started:
            return None
        leader, (speed, turn, imu) = self._integrity.leader, self._rates_since(stamp)
        correction = leader.buffer.correction if leader else None
        return self._present().at(stamp, speed, turn, imu, self._mode(stamp), correction, self._alive_until)

    def estimate(self, stamp: int) -> Estimate | None:
        if self._is_started and stamp - self.stamp >= _STEP:
            self._catch_up(stamp)
        return self.predicted(stamp)

    def _rates_since(self, stamp: int) -> tuple[RateSince | None, RateSince | None, ImuMeans | None]:
        inputs, imu = self._present().inputs, self.motion.inputs.imu
        means = self._sources[imu.source].accelerometer.axes.means() if imu else None
        return self._since(inputs.speed, stamp), self._since(inputs.turn, stamp), means

    def _since(self, rate: RateGain | None, stamp: int) -> RateSince | None:
        """Carry a rate on from the last step, by the samples that have come since."""
        if rate is None:
            return None
        reading, gain, offset = rate
        stream = self._sources[reading.key[0]].streams[reading.key[1]]
        mean, variance = stream.mean(self.stamp, stamp), stream.hold_variance(self.stamp, stamp)
        return gain * mean + offset, gain * stream.latest[1] + offset, reading.sample_variance, variance

    @property
    def _alive_until(self) -> int:
        """When all inputs will have missed their turn, if no other message comes."""
        return self._heard + round(silence_after(self._period) * SECOND)

    def _mode(self, stamp: int) -> Mode:
        if (leader := self._integrity.leader) and leader.is_waiting(self):
            return Mode.TRACKING
        return mode_at(stamp, self._integrity.last_fix, leader.period if leader else 1.0)

    def _present(self) -> Output:
        if self._output is None or self._output[0] is not self.state.bank:
            bank = self.state.bank
            self._output = bank, Output(self._output_inputs(), bank.mean, bank.covariance)
        return self._output[1]

    def _output_inputs(self) -> OutputInputs:
        state, integrity, leader = self.state, self._integrity, self._integrity.leader
        inputs = self.motion.output_inputs(state, self.stamp)
        is_slipping, doubt = self._slip.is_slipping or self._vote.is_slipping, self._vote.doubt
        if leader is None or self._is_placed:
            return inputs._replace(is_slipping=is_slipping, doubt=doubt)
        sigma = state.blocks[LATENCY].sigma if LATENCY in state.blocks else 0.0
        return inputs._replace(
            is_slipping=is_slipping,
            latency=(self.context.settings.fix_latency, state.indices.get(LATENCY), sigma),
            fix_bias=state.indices.get(leader.key),
            common=leader.common_variance + self._slip.disputed_variance,
            held_off=integrity.held_off,
            doubt=doubt + integrity.doubt(self.stamp),
        )

    def status(self) -> EngineStatus:
        health = {name: source.health for name, source in self._sources.items()}
        if not self._is_started:
            return EngineStatus(self.state.model.name, health)
        regimes, calibration = likeliest_regimes(self.state), tuple(learnt(self.state, self.context.settings))
        in_use = tuple(reading.key for reading in self.motion.inputs[:2] if reading)
        positions = self._integrity.sources
        aside = self._vote.aside | {
            name for name, each in positions.items() if self._integrity.is_named(each)
        }
        model, faults = self.state.model.name, tuple(self.faults.items())
        return EngineStatus(model, health, regimes, calibration, in_use, faults, aside, self._frames())

    def remembered(self, stamp: int) -> Memory:
        if not self._is_started:
            return self.memory._replace(pose=self._resumption.pose if self._resumption else None)
        settings, frames = self.context.settings, {each.source: each for each in self.memory.frames}
        calibration = *stored(self.state, settings), *unused_priors(self.state, settings)
        frames |= {each.source: each for each in self._frames()}
        pose = self._resumption.pose if self._resumption else self._stored_pose(stamp)
        return Memory(stamp, None, pose, calibration, tuple(frames.values()))

    def _stored_pose(self, stamp: int) -> StoredPose:
        estimate = self.predicted(max(stamp, self.stamp))
        assert estimate
        return stored_pose(estimate, self.motion.inputs.is_at_rest and abs(estimate.speed) < CREEP)

    def _frames(self) -> tuple[StoredFrame, ...]:
        return tuple(filter(None, (each.frame(self.state) for each in self._integrity.sources.values())))

    def fix_records(self) -> list[FixRecord]:
        return self._log.entries(FixRecord)

    def smoothed(self, end: int) -> list[Estimate]:
        """Run again as one filter, in the regimes that hindsight favours, and smooth that.

        Its log would fill the memory. So it is copied before each part, and each is run again in its turn.
        """
        if not self._is_started:
            return []
        starts = [Estimator(Context(self.context.settings), self.memory, self._imm.in_hindsight(self.state))]
        for index in range(len(self._tape.packed)):
            starts.append(snapshot(starts[-1]))
            starts[-1].absorb(self._tape.part(index))
            starts[-1].state = starts[-1].state._replace(log=starts[-1].state.log and Log())
        estimates: dict[int, Estimate] = {}
        belief = None
        while starts:
            again = starts.pop()
            again.absorb(self._tape.part(len(starts)))
            if belief is None:
                again.estimate(end)
                again._step(end)
                again._note_epoch()
                belief = again.state.bank.means[0], again.state.bank.factors[0]
            steps, belief = smoothed_steps(again.state.log or Log(), *belief)
            for step in steps:
                estimates.setdefault(step.stamp, step)
        return sorted(estimates.values())

    def _note_epoch(self) -> None:
        if self.state.log:
            epoch = Epoch(self._output_inputs(), self._mode(self.stamp), self._alive_until)
            self.state = self.state._replace(log=Log(epoch, self.state.log))
