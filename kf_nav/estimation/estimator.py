"""The default filter. It decides when to take a step, takes it, and alone keeps the belief."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND, Placement
from kf_nav.core.results import Estimate, FixRecord, Mode
from kf_nav.estimation.calibration import CrossCalibration, at_standstill, best_of, by_name, learnt
from kf_nav.estimation.checks import InputChecks
from kf_nav.estimation.engine import Engine, EngineStatus, mode_at
from kf_nav.estimation.imm import HeldOff, Imm, ModeSequence, likeliest_regimes
from kf_nav.estimation.integrity import OutlierHold, leads
from kf_nav.estimation.motion.kinematics import LATENCY
from kf_nav.estimation.motion.motion import Motion
from kf_nav.estimation.motion.transitions import first_state
from kf_nav.estimation.output import LONGEST_STEP, Output, OutputInputs, RateGain, RateSince
from kf_nav.estimation.readings import HEADING, ImuReading, Inputs, Reading
from kf_nav.estimation.slip import SlipDetector
from kf_nav.estimation.smoothing import Epoch, smoothed_steps
from kf_nav.estimation.sources import SOURCES
from kf_nav.estimation.sources.fixes import fix_record, stated_sigma
from kf_nav.estimation.sources.position import PositionSource
from kf_nav.estimation.sources.source import NOW, Source
from kf_nav.estimation.state import Key, Log, State

_STEP = 500_000_000  # ns; rates are folded into steps this long, unless a source is observed first
_SILENT_STEP = 0.1, 1.25  # In silence a step is this share of its length so far, and the last may be longer.
_RELAPSE = 60 * SECOND  # A second restart within this time puts the calibration in doubt too.
_SETTLED = 10  # fixes; a restart before that only leaves a wrong first fix behind


class Estimator(Engine):
    """Steps follow from the measurements alone, not from their order of arrival or the output rate.

    With a sequence of `modes`, it is the smoother's pass: one filter, which logs its every step. It is also
    the View that the sources read.
    """

    stamp: int

    def __init__(self, context: Context, modes: ModeSequence | None = None) -> None:
        super().__init__(context)
        self.state, self.motion = first_state(0j, context.settings), Motion(context)
        self._sources: dict[str, Any] = {}
        self._leader: PositionSource | None = None
        self._imm, self._checks = Imm(modes, context.is_smoothable), InputChecks(context)
        self._calibration, self._slip, self._hold = CrossCalibration(), SlipDetector(context), OutlierHold(0)
        self._is_started = self._is_placed = False  # the latter: by a person, since the last fix
        self._heard, self._longest, self._restarted = 0, _STEP, -(2**62)  # ns
        self._log = Log()  # of what was absorbed, and of fix records
        self._output: tuple[State, Output] | None = None

    def absorb(self, measurements: Sequence[Any]) -> None:
        if self.stamp is None:
            self.stamp = measurements[0].stamp
        if self.context.is_smoothable:
            self._log = Log(list(measurements), self._log)
        for measurement in measurements:
            stamp, name = measurement[0], measurement[1]
            if stamp - self.stamp >= self._longest and stamp > self._heard:
                self._catch_up(stamp)
            self._heard = stamp
            if (source := self._sources.get(name)) is None:
                if isinstance(measurement, Placement):
                    self._place(measurement)
                    continue
                source = self._sources[name] = SOURCES[type(measurement)](name, self.context)
            if (wait := source.add(measurement, self)) == NOW:
                self._step(stamp, source)
            elif wait:
                self._longest = wait

    def _step(self, stamp: int, observed: Source | None = None) -> None:
        """One step of the filter: up to `stamp`, and then the update by a source that is `observed`."""
        if isinstance(observed, PositionSource):
            self._hear_position(observed)
        if observed and self._is_started:
            self.state = self.state.changed(observed.prepare(self))
        start, self.stamp, self._longest = self.stamp, stamp, _STEP
        if stamp > start:
            readings = [each for source in self._sources.values() for each in source.read(start, stamp, self)]
            if self._is_started:
                self._predict(start, readings)
        if isinstance(observed, PositionSource):
            self._update_position(observed)
        elif observed and self._is_started:
            self._update(observed)

    def _predict(self, start: int, readings: list[Reading | ImuReading]) -> None:
        motion, sources = self.motion, self._sources.values()
        dt = min((self.stamp - start) / SECOND, LONGEST_STEP)
        last = self._output_at(start)
        self._note_epoch(start)
        self._slip.watch(self.state, last, motion, self._leader)

        # Choose the rates that drive the step, and calibrate their sensors.
        rates = [each for each in readings if isinstance(each, Reading)]
        imu = next((each for each in readings if isinstance(each, ImuReading)), None)
        yaws = {(one.name, HEADING): yaw for one in sources if (yaw := one.heading(self.stamp)) is not None}
        trusted = [each for each in rates if each.is_filled and each.key not in self.faults]
        state = self.state.changed(block for each in trusted for block in each.errors[:2] if block)
        state = self._calibration.step(state, trusted, dt, last.inputs.is_slip_likely)
        resting = at_standstill(state, trusted, motion.seems_still(state, imu), dt)
        inputs = Inputs(*best_of(trusted, dt), imu, bool(yaws.keys() - self.faults.keys()), bool(resting))

        # Choose the model, mix the modes, and move each.
        state = motion.select(resting or state, inputs, last, dt)
        conditions = motion.conditions(state, inputs, last)
        self.state = self._imm.switch(state, self.stamp, dt, conditions, inputs, self._leader)
        processes = [process for each in sources if (process := each.process(dt, self))]
        self.state = motion.predict(self.state, inputs, processes, last, dt)

        # Check the sensors against that motion.
        for source in sources:
            source.monitor(dt, self)
        self._checks.step(rates, yaws, self, last, dt)

    def _update(self, source: Source) -> None:
        if (yaw := source.heading(self.stamp)) is not None and (source.name, HEADING) not in self.faults:
            self.state = self.motion.expect_heading(self.state, yaw, self._output_at(self.stamp))
        if observation := source.observe(self):
            state, fit = self.state.updated(observation)
            nis = fit.nis.item(state.bank.weights.argmax())
            self.state = state.weighed(fit.log_likelihoods)
            source.review(nis / fit.whitened.shape[1], nis > observation.gate)

    def _hear_position(self, source: PositionSource) -> None:
        """Before the step: the first position starts the filter, and the best source leads."""
        fix, leader = source.batch.fix, self._leader
        self.east_angle = fix.east_angle
        self._start(fix.stamp, complex(fix.east, fix.north))
        if leads(source, leader):
            if leader:
                leader.leads = False
            source.leads, self._leader = True, source
        if leader is None:
            self.state = self._imm.start(self.state, self.stamp, source.possible())

    def _update_position(self, source: PositionSource, is_restart: bool = False) -> None:
        """As any update, but a fix that no mode explains is held off, and in the end restarts the filter."""
        fix, settings = source.batch.fix, self.context.settings
        stated = stated_sigma(fix, settings)
        if not is_restart and self._checks.finds_fault(fix, max(stated, source.seen_sigma)):
            self._restart(source, is_misled=True)
        observation, best = source.observe(self), self.state.bank.weights.argmax()
        state, fit = self.state.updated(observation)
        residual, nis, gate = observation.residuals.item(best), fit.nis.item(best), observation.gate
        is_unexplained = not is_restart and self._imm.is_unexplained(HeldOff(*fix[:2]), fit.nis.min() / gate)
        if source.leads and self._hold.gives_up(self.stamp, residual * is_unexplained):
            if source.count > _SETTLED:
                self.context.say("recovered", source.name)
            self._restart(source)
            return self._update_position(source, is_restart=True)
        bank, log_likelihood = state.bank.weighed(fit.log_likelihoods)
        if not (is_unexplained and self._hold.is_patient):
            self.state = self.motion.normalised(state._replace(bank=bank))
            source.learn(self.state)
            if source.leads:
                self.motion.lever = fix.lever
                self.state = self.motion.height.update(self.state, source.altitude())
        self._is_placed, self._output = False, None
        if self.context.record and source.count:
            misfit = residual, fit.triangles[best], min(gate / max(nis, 1e-9), 1.0), log_likelihood
            self._log = Log(fix_record(fix, *misfit, by_name(learnt(self.state, settings))), self._log)
        return source.review(nis / 2, is_restart or nis > gate)

    def _start(self, stamp: int, position: complex) -> None:
        if not self._is_started:
            self._step(stamp)
            self.state = first_state(position, self.context.settings, is_logged=bool(self._imm.sequence))
            self._is_started, self._hold, self._imm.switched = True, OutlierHold(stamp), stamp

    def _restart(self, source: PositionSource, is_misled: bool = False) -> None:
        """Let go of the position, the heading and the regimes and, if misled, of the calibration."""
        assert self._leader
        is_misled |= self.stamp - self._restarted < _RELAPSE
        state = self.state.uncalibrated() if is_misled else self.state
        state = self.motion.restarted(state, complex(source.batch.fix.east, source.batch.fix.north))
        self.state = self._imm.start(state, self.stamp, self._leader.possible())
        for each in self._sources.values():
            self.state = self.state.changed(each.realign(self))
        self._slip, self._hold = SlipDetector(self.context), OutlierHold(self.stamp)
        self._restarted = self.stamp

    def _place(self, placement: Placement) -> None:
        """Put the vehicle where a person says it is."""
        self._start(placement.stamp, 0j)
        self._step(placement.stamp)
        self.state = self.motion.placed(self.state, placement)
        self._slip, self._hold, self._is_placed = SlipDetector(self.context), OutlierHold(self.stamp), True

    def _catch_up(self, stamp: int) -> None:
        """Take the step that the last measurement made due, then ever longer ones through any silence."""
        if self._heard - self.stamp >= self._longest:
            self._step(self._heard)
        share, slack = _SILENT_STEP
        while stamp - self.stamp > slack * (step := max(SECOND, int((self.stamp - self._heard) * share))):
            self._step(self.stamp + step)

    @property
    def faults(self) -> Mapping[Key, str]:
        return self._checks.faults

    @property
    def fix_sigma(self) -> float:
        return self._leader.seen_sigma if self._leader and self._leader.is_heard(self.stamp) else math.inf

    def estimate(self, stamp: int) -> Estimate | None:
        if not self._is_started:
            return None
        if stamp - self.stamp >= _STEP:
            self._catch_up(stamp)
        output, imu = self._output_at(self.stamp), self.motion.inputs.imu
        speed, turn = self._since(output.inputs.speed, stamp), self._since(output.inputs.turn, stamp)
        means = self._sources[imu.source].accelerometer.axes.means() if imu else None
        return output.at(stamp, speed, turn, self._mode(stamp), means)

    def _since(self, rate: RateGain | None, stamp: int) -> RateSince | None:
        """Carry a rate on from the last step, by the samples that have come since."""
        if rate is None:
            return None
        reading, gain, offset = rate
        stream = self._sources[reading.key[0]].streams[reading.key[1]]
        mean, variance = stream.mean(self.stamp, stamp), stream.hold_variance(self.stamp, stamp)
        return gain * mean + offset, gain * stream.latest[1] + offset, reading.sample_variance, variance

    def _mode(self, stamp: int) -> Mode:
        return mode_at(stamp, self._hold.last_fix, self._leader.period if self._leader else 1.0)

    def _output_at(self, stamp: int) -> Output:
        """Of the state, which is at that stamp."""
        if self._output is None or self._output[0].bank is not self.state.bank:
            bank = self.state.bank
            self._output = self.state, Output(self._output_inputs(stamp), bank.mean, bank.covariance)
        return self._output[1]

    def _output_inputs(self, stamp: int) -> OutputInputs:
        state, leader = self.state, self._leader
        inputs = self.motion.output_inputs(state, stamp)._replace(is_slipping=self._slip.is_slipping)
        if leader is None or self._is_placed or leader.key not in state.blocks:
            return inputs
        latency = state.blocks.get(LATENCY)
        return inputs._replace(
            latency=(
                self.context.settings.fix_latency,
                state.indices.get(LATENCY),
                latency.sigma if latency else 0.0,
            ),
            fix_bias=state.indices[leader.key],
            common=leader.common * leader.sigma**2 + self._slip.disputed_variance,
            held_off=self._hold.displacement,
        )

    def status(self) -> EngineStatus:
        health = {name: source.health for name, source in self._sources.items()}
        if not self._is_started:
            return EngineStatus(self.state.model.name, health)
        regimes, calibration = likeliest_regimes(self.state), tuple(learnt(self.state, self.context.settings))
        in_use = tuple(reading.key for reading in self.motion.inputs[:2] if reading)
        return EngineStatus(self.state.model.name, health, regimes, calibration, in_use, tuple(self.faults))

    def fix_records(self) -> list[FixRecord]:
        return self._log.entries(FixRecord)

    def smoothed(self, end: int) -> list[Estimate]:
        """Run again as one filter, in the regimes that hindsight favours, and smooth that."""
        if not self._is_started:
            return []
        again = Estimator(Context(self.context.settings), self._imm.in_hindsight(self.state))
        for measurements in self._log.entries(list):
            again.absorb(measurements)
        again.estimate(end)
        again._step(end)
        again._note_epoch(end)
        assert again.state.log
        return smoothed_steps(again.state.log, again.state.bank.means[0], again.state.bank.factors[0])

    def _note_epoch(self, stamp: int) -> None:
        if self.state.log:
            epoch = Epoch(self._output_inputs(stamp), self._mode(stamp))
            self.state = self.state._replace(log=Log(epoch, self.state.log))
