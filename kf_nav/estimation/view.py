"""The filter between two changes of its state, as the sources and the output read it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from kf_nav.core.measurements import SECOND, Lever
from kf_nav.core.memory import Memory
from kf_nav.core.results import Estimate, Mode
from kf_nav.estimation.antenna import Misplacement
from kf_nav.estimation.corrections import NO_LAG, Lag
from kf_nav.estimation.engine import mode_at
from kf_nav.estimation.imm import motion_regimes
from kf_nav.estimation.integrity.judge import Judge
from kf_nav.estimation.motion.motion import Motion
from kf_nav.estimation.motion.rest import has_stirred
from kf_nav.estimation.motion.vertical import ImuMeans
from kf_nav.estimation.output import Output, OutputInputs, RateGain, RateSince
from kf_nav.estimation.positions import Positions
from kf_nav.estimation.slip import SlipDetector
from kf_nav.estimation.sources.source import Source
from kf_nav.estimation.state import Key, State


@dataclass
class StateView:
    """It changes nothing. The Filter makes a new one whenever its state changes."""

    stamp: int
    state: State
    motion: Motion
    memory: Memory
    east_angle: float
    unused: frozenset[Key]
    excluded: frozenset[Key]
    _sources: Mapping[str, Source]
    _positions: Positions
    _judge: Judge
    _slip: SlipDetector
    _antenna: Misplacement
    _corrections: complex | None  # m, the sum of all that updates have moved the position, once started
    _is_placed: bool  # by a person, since the last fix

    @property
    def fix_sigma(self) -> float:
        return self._positions.fix_sigma(self.stamp, self.unused)

    @property
    def last_fix(self) -> tuple[float, complex] | None:
        leader = self._positions.leader
        if leader is None or leader.has_own_frame or self.fix_sigma == math.inf:
            return None
        fix, _, age, _ = leader.batch
        return leader.stamp / SECOND - age, complex(fix.east, fix.north)

    @property
    def is_reckoning_sound(self) -> bool:
        if self.fix_sigma == math.inf or self.output.inputs.is_slip_likely:
            return False
        return self.motion.can_dead_reckon(self.state)

    @property
    def is_witnessed(self) -> bool:
        inputs = self.motion.inputs
        slips = motion_regimes(self.state).slips[self.state.bank.weights.argmax()]
        feels_speed = inputs.speed or self.motion.felt_acceleration(self.state) is not None
        return bool(inputs.turn and feels_speed and not slips)

    def dead_reckoned(self, stamp: int, lever: Lever) -> complex:
        if self._corrections is None:
            return 0j
        return self.output.point(stamp, *self._rates_since(stamp), lever) - self._corrections

    def predicted(self, stamp: int, alive_until: float = math.inf, lag: Lag = NO_LAG) -> Estimate | None:
        if self._corrections is None:
            return None
        leader = self._positions.leader
        confirmed = leader.buffer.confirmed if leader else None
        return self.output.at(stamp, *self._rates_since(stamp), self.mode(stamp), alive_until, lag, confirmed)

    def mode(self, stamp: int) -> Mode:
        leader = self._positions.leader
        if leader and leader.is_waiting(self):
            return Mode.TRACKING
        return mode_at(stamp, self._positions.last_fix, leader.period if leader else 1.0)

    @cached_property
    def output(self) -> Output:
        return Output(self.output_inputs(), self.state.bank.mean, self.state.bank.covariance)

    def output_inputs(self) -> OutputInputs:
        state = self.state
        leader = self._positions.leader
        doubt, yaw_doubt = self._judge.doubt.at(self.stamp / SECOND)
        sway, swing = self.motion.course_errors(state)
        yaw_doubt = math.hypot(yaw_doubt, swing)
        inputs = self.motion.output_inputs(state, self.stamp)._replace(
            is_slipping=self._slip.is_slipping or self._judge.is_slipping,
            doubt=doubt,
            yaw_doubt=yaw_doubt,
            antenna=self._antenna,
        )
        if leader is None or self._is_placed:
            return inputs
        reliance = self._positions.reliance
        return inputs._replace(
            latency=self.motion.latency(state),
            fix_bias=state.indices.get(leader.key),
            reliance=reliance,
            common=reliance**2 * (leader.common_variance + self._slip.disputed_variance) + sway**2,
        )

    def _rates_since(self, stamp: int) -> tuple[RateSince | None, RateSince | None, ImuMeans | None]:
        inputs = self.output.inputs
        imu = self.motion.inputs.imu
        means = self._sources[imu.source].imu_since() if imu else None
        return self._since(inputs.speed, stamp), self._since(inputs.turn, stamp), means

    def _since(self, rate: RateGain | None, stamp: int) -> RateSince | None:
        """Carry a rate on from the last step, by the samples that have come since."""
        if rate is None:
            return None
        reading, gain, offset = rate
        source, quantity = reading.key
        mean, latest, variance = self._sources[source].rate_since(quantity, self.stamp, stamp)
        if not gain and has_stirred(reading, latest):
            gain = 1.0
            offset = -reading.value.real
        return RateSince(gain * mean + offset, gain * latest + offset, reading.sample_variance, variance)
