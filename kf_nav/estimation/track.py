"""The bank of regimes over one motion model: a step, the update by a fix, and the ways to start over."""

import math
from typing import NamedTuple

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND, Fix, Placement
from kf_nav.estimation import handover
from kf_nav.estimation.calibration import WANDER, Senses, best_of, compare_sensors, learnt, rests
from kf_nav.estimation.doubt import Doubt
from kf_nav.estimation.fix_intake import Batch, fix_record
from kf_nav.estimation.inertial.accelerometer import Sensed
from kf_nav.estimation.movement import LATENCY, Movement, discount_reversing
from kf_nav.estimation.odometry import CREEP, Reading, Window
from kf_nav.estimation.pose import LONGEST_STEP, Pose, Sight
from kf_nav.estimation.receiver import Receiver
from kf_nav.estimation.slip import SlipWatch
from kf_nav.estimation.space import Space
from kf_nav.estimation.state import HOUR, Prediction
from kf_nav.estimation.switching import HeldOff, Script, Switching, fix_switches, motion_switches, regimes_of
from kf_nav.filters.factors import Array
from kf_nav.filters.mixture import Mixture
from kf_nav.models.inertial import VELOCITY, Inertial
from kf_nav.models.motion import Model
from kf_nav.models.regimes import BIAS_TIME

_ESTABLISHED, _MOSTLY_BACKWARDS = 30.0, -15.0  # m, net
_RELAPSE = 60 * SECOND  # A second restart within this time puts the calibration in doubt too.
_SCRIPTED_GATE = 10.0  # times the gate, for the smoother's pass to hold a fix off
_SETTLED = 10  # fixes; a restart before that only leaves a wrong first fix behind


class Verdict(NamedTuple):
    """On a fix, by the mode that was the likeliest before it."""

    nis: float
    is_outlier: bool


class Track:
    def __init__(self, context: Context, stamp: int, position: complex, script: Script | None) -> None:
        self.context, self.stamp = context, stamp
        self.state = handover.first_state(position, context.settings, is_logged=script is not None)
        self.switching = Switching(script, is_logged=context.is_smoothable)
        self.movement, self.slip, self.doubt = Movement(), SlipWatch(), Doubt(stamp)
        self.space = Space()
        self.receivers: dict[str, Receiver] = {}
        self._leader = ""  # its source
        self._is_placed = False  # whether a person has set the pose since the last fix
        self._window = Window()
        self._net_distance = 0.0  # forwards, lately
        self._switched, self._restarted = stamp, stamp - _RELAPSE  # when the fixes' regime last could switch
        self._pose: tuple[Mixture, Pose] | None = None

    @property
    def leader(self) -> Receiver | None:
        """The receiver that states the best accuracy, of those that are being heard."""
        return self.receivers.get(self._leader)

    @property
    def is_inertial(self) -> bool:
        return isinstance(self.state.model, Inertial)

    @property
    def forward_speed(self) -> float:
        """Over the last step. Without wheels or a heading, the vehicle is taken to go forwards."""
        mean, wheels = self.state.bank.mean, self.movement.velocity.real
        if self.state.model.name == "pv":
            return wheels if self.movement.speed else math.hypot(mean.item(2), mean.item(3))
        return wheels + mean.item(VELOCITY.start if self.is_inertial and not self.movement.speed else 2)

    @property
    def is_backwards(self) -> bool:
        """Whether it has reversed so far, with no signed speed to say so, that the heading is in doubt."""
        return self._net_distance < _MOSTLY_BACKWARDS

    def predict(
        self, stamp: int, readings: list[Reading], sensed: Sensed | None, has_heading: bool, has_sign: bool
    ) -> None:
        """One step, up to its measurements."""
        settings, state, movement, space = self.context.settings, self.state, self.movement, self.space
        dt, pose = min((stamp - self.stamp) / SECOND, LONGEST_STEP), self.pose
        self._watch_slip()
        self._compare_sensors(readings, dt)
        is_at_rest = rests(state, readings, space.seems_still(state, sensed), dt, settings)
        senses = Senses(*best_of(readings, dt), has_heading, has_sign, is_at_rest)
        space.sense(state, sensed, senses, pose.sight.slip_chance, dt)
        handover.choose_model(state, pose, movement, space, senses, settings)
        self._switch_regimes(stamp, dt, senses, pose)
        stride = movement.stride(state, senses, dt, settings)
        if isinstance(state.model, Model):
            self._advance(*movement.predict(state, state.model, stride, settings), dt)
        elif sensed:
            step, noise, leg = space.strapdown.predict(state, movement, stride, sensed.folded, settings)
            self._advance(step, noise, dt)
            space.ground.correct(state, movement, stride, sensed.folded, leg)
        self.stamp = stamp
        space.altitude.drive(abs(movement.velocity * pose.heading + pose.slip) * dt)
        self._favour_forwards(dt, pose)

    def hear(self, fix: Fix) -> None:
        """Take note of a fix that the coming step will end at."""
        settings = self.context.settings
        if receiver := self.receivers.get(fix.source):
            receiver.hear(self.state, fix, settings)
        else:
            receiver = self.receivers[fix.source] = Receiver(fix, settings)
            if self.leader:
                receiver.renew(self.state, settings)
            else:
                receiver.leads, self._leader = True, fix.source
                self._spread_regimes()
        leader = self.receivers[self._leader]
        if not leader.is_heard(fix.stamp) or receiver.sigma < 0.7 * leader.sigma:
            leader.leads, receiver.leads, self._leader = False, True, fix.source
        if receiver.count >= 2 and self.movement.speed and settings.fix_latency_sigma:
            # A receiver is seldom much later than its own period.
            self.state.error(LATENCY, min(settings.fix_latency_sigma, max(receiver.period, 0.3)), 10 * HOUR)

    def update(self, batch: Batch, may_doubt: bool = True) -> Verdict:
        """Correct each mode by a fix, and weigh them."""
        settings, state, receiver = self.context.settings, self.state, self.receivers[batch.fix.source]
        gate = (
            -2 * math.log(1 - settings.outlier_probability) if settings.outlier_probability < 1 else math.inf
        )
        ago = -self.space.strapdown.lead
        residuals, jacobians, noises = receiver.compare(state, self.movement, batch, ago, settings)
        before, best = state.bank, state.bank.weights.argmax()
        script, mark = self.switching.script, HeldOff(*batch.fix[:2])
        fit = state.update(residuals, jacobians, noises, gate)
        is_unexplained = may_doubt and fit.nis.min() > gate
        if script:  # One mode alone is surprised more often than the bank.
            is_unexplained = (
                is_unexplained and mark in script.held_off and fit.nis.min() > _SCRIPTED_GATE * gate
            )
        if is_unexplained and self.context.is_smoothable:
            state.note(mark)
        if receiver.leads and self.doubt.gives_up(self.stamp, residuals.item(best) * is_unexplained):
            if receiver.count > _SETTLED:
                self.context.say("recovered", receiver.source)
            state.bank = before
            self.restart(batch.fix)
            return self.update(batch, may_doubt=False)._replace(is_outlier=True)
        log_likelihood = state.weigh(fit.log_likelihoods)
        if is_unexplained and self.doubt.is_patient:
            state.bank = before
        else:
            handover.keep_length(state, self.movement)
            receiver.judge(state, settings)
            if receiver.leads:
                self.space.lever = batch.fix.lever
                self.space.altitude.update(state, batch, receiver, settings)
        self._is_placed = False
        if self.context.record and receiver.count:
            weight = min(gate / max(fit.nis.item(best), 1e-9), 1.0)
            misfit = residuals.item(best), fit.triangles[best], weight, log_likelihood
            state.note(fix_record(batch.fix, *misfit, learnt(state, settings)))
        return Verdict(fit.nis.item(best), fit.nis.item(best) > gate)

    def restart(self, fix: Fix, is_misled: bool = False) -> None:
        """Let go of the position, the heading and the regimes and, if misled, of the calibration."""
        if is_misled or self.stamp - self._restarted < _RELAPSE:
            self.state.forget_errors()
        handover.forget_motion(self.state, complex(fix.east, fix.north), self.movement)
        self._spread_regimes()
        self.slip, self.doubt, self._restarted = SlipWatch(), Doubt(self.stamp), self.stamp
        self._net_distance = 0.0

    def place(self, placement: Placement) -> None:
        """Put the vehicle where a person says it is."""
        handover.place(self.state, placement, self.movement)
        self.slip, self.doubt, self._is_placed = SlipWatch(), Doubt(self.stamp), True

    def expect_heading(self, yaw: float) -> None:
        """Make way for a measured heading. Motion alone may not have shown which end is the front."""
        pose, senses = self.pose, self.movement.senses
        if math.cos(yaw - pose.yaw) < -0.8 and pose.var_yaw < 1 and not (senses.speed and senses.has_sign):
            handover.forget_heading(self.state, self.space)
        handover.measure_direction(self.state)

    @property
    def pose(self) -> Pose:
        bank = self.state.bank
        if self._pose is None or self._pose[0] is not bank:
            self._pose = bank, Pose(self.sight(), bank.mean, bank.covariance)
        return self._pose[1]

    def sight(self) -> Sight:
        state, movement, leader = self.state, self.movement, self.leader
        regimes, speed = regimes_of(state), movement.speed
        direction, slipping = (
            float(state.bank.weights.dot(each)) for each in (regimes.direction, regimes.slips)
        )
        sight = Sight(
            self.stamp,
            state.model,
            movement.densities,
            speed and speed._replace(gain=speed.gain * direction),
            movement.turn,
            movement.trail,
            movement.swing,
            slip_chance=slipping,
            is_slipping=self.slip.is_slipping,
            relief=self.space.relief(state, self.context.settings),
            lead=max(self.space.strapdown.lead, 0.0),
            regime=state.bank.modes.item(state.bank.weights.argmax()),
        )
        if leader is None or self._is_placed:
            return sight
        index = state.indices.get(LATENCY)
        return sight._replace(
            latency=(self.context.settings.fix_latency, index, 0.0 if index is None else state.sigma(index)),
            fix_error=leader.index(state),
            unseen=leader.unseen * leader.sigma**2 + self.slip.disputed_variance,
            doubt=self.doubt.displacement,
        )

    def _advance(self, step: Prediction, motion_noise: Array, dt: float) -> None:
        """Add the errors that the regimes size to the motion's step, and take it."""
        state = self.state
        if WANDER in state.indices:
            step.fade(state.indices[WANDER], math.exp(-dt / BIAS_TIME), regimes_of(state).bias + 1e-6)
        for receiver in self.receivers.values():
            receiver.predict(state, step, dt, self.context.settings)
            if not self.switching.script:  # In hindsight, later fixes tell whose the error was.
                receiver.limit_error(state, step)
        state.predict(step, motion_noise)

    def _spread_regimes(self) -> None:
        settings = self.context.settings
        self.switching.start(self.state, self.stamp, self.receivers[self._leader].possible(settings))
        for receiver in self.receivers.values():
            receiver.renew(self.state, settings)

    def _switch_regimes(self, stamp: int, dt: float, senses: Senses, pose: Pose) -> None:
        settings, leader, fixes = self.context.settings, self.leader, None
        if leader and leader.stamp > self._switched:
            fixes = fix_switches((stamp - self._switched) / SECOND, leader.possible(settings))
            self._switched = stamp
        speed, last_speed = (
            abs(senses.speed.value) if senses.speed else 0.0,
            abs(self.movement.trail.steps[0][1]),
        )
        may_reverse = bool(senses.speed) and not senses.has_sign and pose.var_yaw < handover.YAW_LOST**2
        # Also where the speed falls so fast that it may have passed zero between two steps.
        is_stopping = speed < max(CREEP, (last_speed - speed) / 2)
        motions = motion_switches(
            dt, senses, self.is_inertial, may_reverse, is_stopping, settings.adapt_noise
        )
        self.switching.switch(self.state, stamp, dt, motions, fixes)
        if may_reverse:
            discount_reversing(self.state, speed, dt)

    def _watch_slip(self) -> None:
        leader, was_slipping = self.leader, self.slip.is_slipping
        sigmas = (leader.sigma, leader.believed) if leader and leader.is_heard(self.stamp) else (0.0, 0.0)
        if leader and leader.count:
            self.slip.watch(self.state, self.pose, self.movement, *sigmas)
        if self.slip.is_slipping and not was_slipping and self.movement.speed:
            self.context.say("wheel_slip", self.movement.speed.reading.key[0], speed=self.slip.speed)

    def _compare_sensors(self, readings: list[Reading], dt: float) -> None:
        self._window = self._window.extended(dt, readings)
        if self._window.is_full:
            if self.pose.sight.slip_chance < 0.5:
                compare_sensors(self.state, self._window.means(), self._window.length, self.context.settings)
            self._window = Window()

    def _favour_forwards(self, dt: float, pose: Pose) -> None:
        """Where nothing else tells the front from the back, take it that vehicles mostly drive forwards."""
        speed, _, has_heading, has_sign, _ = self.movement.senses
        forward = (self.movement.velocity if speed else pose.slip / pose.facing).real
        self._net_distance = min(max(self._net_distance + forward * dt, -_ESTABLISHED), _ESTABLISHED)
        if speed and has_sign:
            self._net_distance = 0.0
        elif self.is_backwards and not has_heading:
            handover.forget_heading(self.state, self.space)
            self._net_distance = 0.0
