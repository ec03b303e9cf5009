"""One step of the default filter: predict, update, cross-check. It alone keeps the belief."""

import cmath
import math
from collections.abc import Iterator, Sequence

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND, Fix, Placement
from kf_nav.core.memory import Memory, StoredError, StoredPose
from kf_nav.core.results import Estimate, Learnt
from kf_nav.estimation.antenna_place import AntennaPlace
from kf_nav.estimation.calibration import (
    CrossCalibration,
    best_of,
    by_name,
    priors,
    shown,
    stored,
    unused_priors,
)
from kf_nav.estimation.corrections import Corrections
from kf_nav.estimation.engine import EngineStatus
from kf_nav.estimation.imm import Imm, ModeSequence, likeliest_regimes
from kf_nav.estimation.integrity.judge import Judge
from kf_nav.estimation.integrity.recorder import ESTIMATE
from kf_nav.estimation.integrity.recovery import Checkpoint, Reset, Scope
from kf_nav.estimation.motion.motion import Motion
from kf_nav.estimation.motion.transitions import first_state
from kf_nav.estimation.output import LONGEST_STEP, Output
from kf_nav.estimation.position_update import PositionUpdate
from kf_nav.estimation.positions import Positions
from kf_nav.estimation.rate_traces import record_rates
from kf_nav.estimation.readings import CREEP, HEADING, ImuReading, Inputs, Reading
from kf_nav.estimation.resumption import stored_pose
from kf_nav.estimation.slides import Slides
from kf_nav.estimation.slip import SlipDetector
from kf_nav.estimation.smoothing import Epoch
from kf_nav.estimation.sources.position import PositionSource
from kf_nav.estimation.sources.source import NEVER, Source, silence_after
from kf_nav.estimation.state import Change, Log, Redraw, State
from kf_nav.estimation.view import StateView
from kf_nav.models.motion import POSITION

_MOVED_SIGMAS = 10.0  # times a step's length: the position is then wholly the next fix's
_SHAKEN = 0.05  # of the recent time in that regime
_CONFIRMING = 3.0  # m of driving under fixes, which show a stored heading to be right


class Filter:
    """With a sequence of `modes`, it is the smoother's pass: one filter, which logs its every step."""

    def __init__(self, context: Context, memory: Memory, modes: ModeSequence | None) -> None:
        self.context = context
        self.memory = memory  # what it starts from
        self.stamp = 0  # of the last step
        self.heard = 0  # the stamp of the last measurement
        self.is_started = False
        self.sources: dict[str, Source] = {}
        self.motion = Motion(context)
        self.imm = Imm(modes, context.is_smoothable)
        self.antenna = AntennaPlace(memory.stated_antenna)
        self._state = first_state(0j, context.settings)
        self._view: StateView | None = None
        self._positions = Positions()
        self._judge = Judge(context)
        self._calibration = CrossCalibration()
        self._slip = SlipDetector(context)
        self._corrections = Corrections()
        self._east_angle = -context.settings.datum_yaw  # from the map's x axis, at the latest fix
        self._is_placed = False  # by a person, since the last fix
        self._unconfirmed = 0.0  # m still to drive under fixes, to confirm a stored pose
        self._period = 1.0  # s, of the fastest input
        self._corrected = 0j  # m, the sum of all that updates have moved the position
        self._shown: dict[str, Learnt] = {}  # the calibration that fix records carry, renewed once a second
        self._shown_at = NEVER
        self.fix_log = Log()

    @property
    def state(self) -> State:
        return self._state

    @state.setter
    def state(self, state: State) -> None:
        if state is not self._state:
            self._state = state
            self._view = None

    @property
    def view(self) -> StateView:
        if self._view is None:
            self._view = StateView(
                self.stamp,
                self._state,
                self.motion,
                self.memory,
                self._east_angle,
                self._judge.ledger.unused,
                self._judge.ledger.excluded,
                self.sources,
                self._positions,
                self._judge,
                self._slip,
                self.antenna.misplacement,
                self._corrected if self.is_started else None,
                self._is_placed,
            )
        return self._view

    def step(self, stamp: int) -> None:
        """One step of the filter: a prediction up to `stamp`, then an update by each source that is due."""
        self._note_output(stamp)
        due = [source for source in self.sources.values() if source.release(stamp)]
        positions = [source for source in due if isinstance(source, PositionSource)]
        self._choose_leader(positions, stamp)
        if not self.is_started:
            self._read_rates(stamp)
            return
        self._prepare(due, stamp)
        if stamp > self.stamp:
            self._predict(stamp)
        predicted = self.state.position
        self._correct(due, positions)
        self._cross_check()
        self._finish(positions, self.state.position - predicted)
        self._note_correction()

    def _predict(self, stamp: int) -> None:
        """Choose the rates and the model, mix the modes, and move each."""
        dt = min((stamp - self.stamp) / SECOND, LONGEST_STEP)
        before = self.view
        self._watch_slip(before.output)
        self.note_epoch()
        rates, imu = self._read_rates(stamp)
        inputs = self._choose_inputs(rates, imu, before.output, dt)
        self._switch(inputs, before.output, dt)
        self._move(inputs, before.output, dt)
        self._record_rates(rates, self.motion.inputs.imu, before.state, dt)

    def _note_output(self, stamp: int) -> None:
        """Nobody steers by a pose whose heading is unknown, so that takes its corrections at once."""
        if self.motion.is_steerable and self.context.settings.correction_time and not self.state.log:
            view = self.view
            is_slipping = view.output.inputs.is_slip_likely and view.fix_sigma < math.inf
            self._corrections.begin(view.predicted(stamp), is_slipping)
        else:
            self._corrections.begin(None, False)

    def _note_correction(self) -> None:
        if self._corrections.is_begun and (estimate := self.view.predicted(self.stamp)):
            seconds = self.context.settings.correction_time
            inputs = self.view.output.inputs
            is_blind = self.motion.is_blind(self.state, self.motion.inputs)
            self._corrections.end(estimate, seconds, inputs.is_slip_likely, is_blind, bool(inputs.turn))

    def _choose_leader(self, positions: list[PositionSource], stamp: int) -> None:
        """The first position also starts the filter."""
        for source in positions:
            fix = source.batch.fix
            is_first = self._positions.leader is None
            if not source.compass and fix.east_angle != self._east_angle:
                self._east_angle = fix.east_angle
            self._start(stamp, complex(fix.east, fix.north))
            self._positions.hear(source, self._judge.ledger.unused)
            if is_first:
                self.state = self.imm.start(self.state, self.stamp, source.error.possible())

    def _prepare(self, due: list[Source], stamp: int) -> None:
        """Drop the error states that are of no more use, and add those of the sources that are due."""
        self._change([change for source in self.sources.values() for change in source.expire(stamp)])
        for source in due:
            self._change(source.prepare(self.view))

    def _watch_slip(self, last: Output) -> None:
        leader = self._positions.leader
        heard = leader if leader and leader.is_heard(self.stamp) else None
        self._slip.watch(self.state, last, self.motion, heard, self._judge)

    def _read_rates(self, stamp: int) -> tuple[list[Reading], ImuReading | None]:
        readings: list[Reading | ImuReading] = []
        if stamp > self.stamp:
            view = self.view
            for source in self.sources.values():
                readings += source.read(self.stamp, stamp, view)
        self.stamp = stamp
        self._view = None
        imu = next((each for each in readings if isinstance(each, ImuReading)), None)
        return [each for each in readings if isinstance(each, Reading)], imu

    def _choose_inputs(self, rates: list[Reading], imu: ImuReading | None, last: Output, dt: float) -> Inputs:
        """The rates that drive the step. Their sensors are calibrated against each other, and at rest."""
        motion = self.motion
        unused = self._judge.ledger.unused
        is_disputed = self._judge.is_disputed
        used = [each for each in rates if each.is_filled and each.key not in unused]
        state = self.state.changed(
            block for each in used for block in (each.errors.scale, each.errors.bias) if block
        )
        state = self._calibration.step(state, used, dt, last.inputs.is_slip_likely or is_disputed)
        is_outage = self._positions.is_outage(self.stamp)
        self.state = motion.rest.step(state, used, imu, motion.strapdown.acceleration, is_outage, dt)
        speed, turn = best_of(used, motion.inputs, dt)
        headings = (each for each in self.sources.values() if (each.name, HEADING) not in unused)
        has_heading = any(each.heading(self.stamp) is not None for each in headings)
        has_heading |= self._positions.give_heading(self.stamp, unused)
        return motion.rest.described(Inputs(speed, turn, imu, has_heading))

    def _switch(self, inputs: Inputs, last: Output, dt: float) -> None:
        """The model, and then the regimes."""
        state = self.motion.select(self.state, inputs, last, dt)
        leader = self._positions.leader
        slides = leader.error.slides if leader else Slides()
        conditions = self.motion.conditions(
            state, inputs, last, slides, self._positions.is_outage(self.stamp), dt
        )
        self.state = self.imm.switch(state, self.stamp, dt, conditions, inputs, leader)

    def _move(self, inputs: Inputs, last: Output, dt: float) -> None:
        self.motion.facing = last.facing
        processes = [process for each in self.sources.values() for process in each.process(dt, self.view)]
        state = self.motion.predict(self.state, inputs, processes, last, dt)
        self.state = self.motion.with_axle_known(state, self._is_sound(last), dt)
        for source in self.sources.values():
            source.monitor(dt, self.view)

    def _is_sound(self, last: Output) -> bool:
        """Whether fixes and odometry are there, and agree."""
        return not (
            last.inputs.is_slip_likely or self._judge.is_disputed or self._positions.is_outage(self.stamp)
        )

    def _record_rates(self, rates: list[Reading], imu: ImuReading | None, before: State, dt: float) -> None:
        recorder = self._judge.recorder
        now = self.stamp / SECOND
        record_rates(recorder, rates, self.motion, before, now, dt)
        acceleration = self.motion.felt_acceleration(self.state)
        if imu and acceleration is not None:
            recorder.add_push(
                imu.source, acceleration, self.motion.shaken_share(self.state) > _SHAKEN, now, dt
            )

    def _correct(self, due: list[Source], positions: list[PositionSource]) -> None:
        for position in sorted(positions, key=lambda each: not each.leads):
            self._update_position(position)
        for source in due:
            if source not in positions:
                self._update(source)

    def _update(self, source: Source) -> None:
        """By a heading, a velocity or any other kind of sensor, if the judge lets it."""
        judge = self._judge
        now = self.stamp / SECOND
        if (yaw := source.heading(self.stamp)) is not None and judge.ledger.uses(source.input):
            self.state = self.motion.expect_heading(self.state, yaw, self.view.output)
        if not (observation := source.observe(self.view)):
            return
        state, fit = self.state.updated(observation)
        nis = fit.nis.item(state.bank.weights.argmax())
        misfit = source.misfit(self.view, observation, fit)
        source.record(judge.recorder, self.view)
        reset = judge.review(source.input, misfit, now)
        if reset:
            self._reset(reset, source)
        elif judge.ledger.uses(source.input):
            self.state = state.weighed(fit.log_likelihoods)
        self._view = None
        source.tally(source.input, 1, self.view)
        if source.input not in judge.ledger.excluded:
            source.review(nis / fit.whitened.shape[1], nis > observation.gate)

    def _update_position(self, source: PositionSource) -> None:
        """As any update, with the lead, the height and the heading that a position source may have."""
        judge = self._judge
        now = self.stamp / SECOND
        before = self.state.position
        update = PositionUpdate.of(source, self.view, self.imm)
        misfit = update.misfit(source, self.view, self._unconfirmed > 0)
        source.record(judge.recorder, self.view)
        reset = judge.review(source.input, misfit, now)
        if source.leads:
            self._positions.last_fix = self.stamp
        if reset:
            self._reset(reset, source)
        if judge.ledger.uses(source.input) and not (reset and reset.scope is Scope.FRAME):
            update = PositionUpdate.of(source, self.view, self.imm) if reset else update
            self._take_position(source, update)
        judge.follow_estimate(self.state.position - before)
        self._is_placed = False
        self._view = None
        is_excluded = source.input in judge.ledger.excluded
        source.tally(source.input, source.buffer.released_count, self.view)
        if not is_excluded:
            source.review(update.nis / 2, update.is_outlier or bool(reset))
        if self.context.record and source.count:
            self._record_fix(update, source.batch.fix, is_excluded)

    def _record_fix(self, update: PositionUpdate, fix: Fix, is_excluded: bool) -> None:
        if self.stamp - self._shown_at >= SECOND:
            self._shown = by_name(shown(self._learnt()))
            self._shown_at = self.stamp
        self.fix_log = Log(update.record(fix, is_excluded, self._shown), self.fix_log)

    def _take_position(self, source: PositionSource, update: PositionUpdate) -> None:
        unused = self._judge.ledger.unused
        if source.leads:
            self._positions.rely_on(source, self.state)
        self.state = self.motion.normalised(update.state)
        source.error.learn(
            self.state, source.leads, bool(self.motion.inputs.speed), source.period, source.count
        )
        if self._positions.gives_height(source, unused):
            self.motion.lever = source.batch.fix.lever
            self.state = self.motion.height.update(self.state, source.altitude())
        if source.compass and source.compass.release(self.stamp):
            self._change(source.compass.prepare(self.view))
            self._update(source.compass)
        for other in self._positions.others(source, unused):
            other.is_placed_by(source)
        if source.leads and not self.motion.inputs.is_at_rest:
            way = abs(self.motion.forward_speed(self.state)) * source.period
            self._unconfirmed -= way * _CONFIRMING / (_CONFIRMING + 5 * source.sigma)

    def _cross_check(self) -> None:
        """About once a second, the judge tests the raw inputs against each other."""
        judge = self._judge
        now = self.stamp / SECOND
        leader = self._positions.leader
        if not judge.is_due(now):
            return
        state = self.state
        motion = self.motion
        present = motion.checkpoint(state, now)
        if motion.has_yaw(state):
            judge.recorder.add_heading(ESTIMATE, present.yaw, 0.0, now)
        defects = [each for source in self.sources.values() for each in source.defects()]
        if not motion.inputs.is_at_rest and (motion.inputs.speed or abs(motion.forward_speed(state)) > CREEP):
            defects += judge.recorder.frozen()
        reset = judge.cross_check(
            present, leader.input if leader else None, defects, self._east_angle, motion.rest.is_carried
        )
        if reset:
            self._reset(reset, None)
            judge.follow_estimate(self.state.position - state.position)
        self._view = None

    def _finish(self, positions: list[PositionSource], correction: complex) -> None:
        self._corrected += correction
        receivers = self._positions.receivers
        if receivers and receivers[0] in positions:
            self.state = self.antenna.review(self.state, receivers, self.motion, self._judge.is_disputed)
        self._view = None
        self.motion.review_heading(self.view.output)
        if self.stamp <= self.heard:  # A step through silence says nothing of the inputs' rates.
            rates = [each.period for each in (self.motion.inputs.speed, self.motion.inputs.turn) if each]
            self._period = min(
                rates or [each.period for each in self._positions.sources.values()], default=1.0
            )
        for source in positions:
            source.buffer.settle(self.view, source.batch.fix.lever)

    def _learnt(self) -> Iterator[StoredError]:
        return self.antenna.on_vehicle(stored(self.state, self.context.settings))

    def _change(self, changes: Sequence[Change]) -> None:
        self.state = self.state.changed(changes)

    def _reset(self, reset: Reset, source: Source | None) -> None:
        """The one way in which the judge changes the state. The `source` is one that the estimate follows."""
        position = source if isinstance(source, PositionSource) else None
        if position and self._judge.ledger.uses(position.input):
            self._positions.hear(position, self._judge.ledger.unused)
        match reset:
            case Reset(scope=Scope.FRAME) if position:
                position.forget_frame()
            case Reset(scope=Scope.HEADING):
                self.state = self.motion.without_heading(self.state)
            case Reset(scope=Scope.POSITION):
                self._shift(reset.shift, position)
            case Reset(scope=Scope.CALIBRATION, checkpoint=Checkpoint() as start):
                self._change(start.calibration(self.state))
            case Reset(scope=Scope.POSE, checkpoint=Checkpoint() as start):
                state = self.motion.rolled_back(self.state, reset.answer, start, reset.error)
                self._go_on_from(state.changed(start.calibration(state)))
            case _:
                self._restart(reset, source)

    def _shift(self, shift: complex, source: PositionSource | None) -> None:
        """The frame of a localiser that agreed with the old position goes with a step of the map's fixes."""
        sigma = _MOVED_SIGMAS * (abs(shift) + (source.sigma if source else 0.0))
        self._change([Redraw(POSITION, sigma, (shift.real, shift.imag), kept=1.0)])
        if self._unconfirmed > 0:
            self._corrections.clear()
        if source is None:
            return
        if not source.has_own_frame:
            for other in self._positions.sources.values():
                self._change(other.moved(shift) if self._judge.ledger.uses(other.input) else [])
        self._change(source.realign(self.view))

    def _restart(self, reset: Reset, source: Source | None) -> None:
        state = self.state
        leader = self._positions.leader
        if reset.scope is Scope.EVERYTHING:
            state = state.uncalibrated()
        self._unconfirmed = 0.0
        self._judge.start_afresh()
        self._go_on_from(self.motion.restarted(state, state.position + reset.shift))
        is_everything = reset.scope is Scope.EVERYTHING
        if is_everything and leader and leader is not source and leader.is_heard(self.stamp):
            self.state = PositionUpdate.of(leader, self.view, self.imm).state

    def _go_on_from(self, state: State) -> None:
        """The regimes and the sources' passing errors begin anew with it."""
        if leader := self._positions.leader:
            state = self.imm.start(state, self.stamp, leader.error.possible())
        self._corrections.clear()
        self.state = state
        self._slip = SlipDetector(self.context)
        self._change([change for each in self.sources.values() for change in each.realign(self.view)])

    def _start(self, stamp: int, position: complex) -> None:
        if not self.is_started:
            self._read_rates(stamp)
            calibration = tuple(self.antenna.from_stated(self.memory.calibration))
            known = priors(self.memory._replace(calibration=calibration), stamp, self.context.settings)
            log = Log() if self.imm.sequence else None
            self.state = first_state(position, self.context.settings)._replace(priors=known, log=log)
            self.state = self.antenna.start(self.state)
            self.is_started = True
            self.imm.switched = stamp
            self._positions.last_fix = stamp
            self._view = None

    def place(self, placement: Placement, is_stored: bool) -> None:
        """Put the vehicle where a person, or a stored pose, says it is."""
        self._start(placement.stamp, 0j)
        self.step(placement.stamp)
        self._corrections.clear()
        offset = self.antenna.misplacement.offset * cmath.rect(1.0, placement.yaw)
        position = complex(placement.east, placement.north) + offset
        self._corrected += position - self.state.position
        self.state = self.motion.placed(
            self.state, placement._replace(east=position.real, north=position.imag)
        )
        self.motion.give_heading(placement.var_yaw)
        self._slip = SlipDetector(self.context)
        self._is_placed = True
        self._positions.last_fix = self.stamp
        self._unconfirmed = _CONFIRMING if is_stored else 0.0
        self._judge.start_afresh()
        self._view = None

    def estimate(self, stamp: int) -> Estimate | None:
        return self.view.predicted(stamp, self._localized_until, self._corrections.lag(stamp))

    @property
    def _localized_until(self) -> int:
        """When all inputs will have missed their turn, if no other message comes."""
        if not self.motion.is_steerable:
            return NEVER
        return self.heard + round(silence_after(self._period) * SECOND)

    def status(self) -> EngineStatus:
        health = {name: source.health for name, source in self.sources.items()}
        if not self.is_started:
            return EngineStatus(self.state.model.name, health)
        return EngineStatus(
            self.state.model.name,
            health,
            likeliest_regimes(self.state),
            shown(self._learnt()),
            tuple(reading.key for reading in (self.motion.inputs.speed, self.motion.inputs.turn) if reading),
            self._judge.ledger.unused,
            self._judge.ledger.exclusions,
            self._positions.frames(self.state),
        )

    def remembered(self, stamp: int, pose: StoredPose) -> Memory:
        calibration = *self._learnt(), *unused_priors(self.state, self.context.settings)
        frames = {each.source: each for each in (*self.memory.frames, *self._positions.frames(self.state))}
        return Memory(
            stamp, None, pose, calibration, tuple(frames.values()), stated_antenna=self.antenna.stated
        )

    def stored_pose(self, stamp: int) -> StoredPose:
        estimate = self.view.predicted(max(stamp, self.stamp))
        assert estimate
        return stored_pose(estimate, self.motion.rest.holds_for(estimate))

    def note_epoch(self) -> None:
        """For the smoother: the state is complete for its stamp."""
        if self.state.log:
            epoch = Epoch(self.view.output_inputs(), self.view.mode(self.stamp), self._localized_until)
            self.state = self.state._replace(log=Log(epoch, self.state.log))

    def empty_log(self) -> None:
        if self.state.log:
            self.state = self.state._replace(log=Log())
