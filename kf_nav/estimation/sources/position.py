"""A receiver, or any source of positions in the map: z = p + (lever arm) + bias + white noise."""

import math

import numpy as np

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND, Fix
from kf_nav.core.memory import StoredFrame
from kf_nav.core.results import Accuracy
from kf_nav.estimation.integrity.recorder import Recorder
from kf_nav.estimation.motion.height import Altitude
from kf_nav.estimation.motion.kinematics import LATENCY, LATENCY_TIME
from kf_nav.estimation.readings import PLACE
from kf_nav.estimation.sources.fix_error import BIAS, FixError
from kf_nav.estimation.sources.fixes import Batch, FixBuffer, stated_covariance, stated_sigma
from kf_nav.estimation.sources.source import LONG_SILENCE, NEVER, NOW, Source, View, is_silence
from kf_nav.estimation.state import Block, Change, Drop, Observation, Process, Redraw, State
from kf_nav.models.motion import covariance_factor

_BLIND_SPAN = 520_000_000  # ns, of a batch of fixes with no odometry to bridge it
_SPAN = 720_000_000  # with a speed and a yaw rate
_COARSE_SPAN = 920_000_000  # and of coarse fixes then
_GRACE = 30_000_000  # ns more, for the fix that will end it
_SPARE_SPAN = 950_000_000  # ns between updates by a source that does not lead: errors last, and updates cost
_FROZEN = 1.0  # m driven under one repeated position, to drop it
_SURELY_FROZEN = 30.0  # m, to name that: more than wheelspin
_DEAD_BAND = 1.3  # Each change of the stated sigma renews a part of the bias, so jitter must not cause one.
_PERIOD_GAIN = 0.1
_LONGEST_GAP = 30.0  # s; a longer gap is an outage, not a new rate
_LONGEST_GAP_PERIODS = 3.0
_LEAST_LATENCY = 0.3  # s of sigma; beyond that, a receiver is seldom much later than its own period


class PositionSource(Source):
    quantity = PLACE
    batch: Batch  # the latest
    is_receiver = True
    has_own_frame = False
    is_at_origin = False  # whether it has only just begun to count
    compass: Source | None = None  # what observes its heading, if it has one

    def __init__(self, name: str, context: Context) -> None:
        super().__init__(name, context)
        self.key = name, "position_bias"
        self.buffer = FixBuffer()
        self.error = FixError(self.key, context)
        self.leads = False
        self.keeps_time = False  # whether the position state has its latency
        self.stamp = NEVER  # of its last batch
        self.period = 1.0  # of its batches
        self.count = 0
        self._growth = 1.0  # of the stated sigma, with the last batch
        self._is_due = False
        self._last_place = complex(math.nan)
        self._new_at = 0.0  # m, the mileage at which that place was new

    @property
    def sigma(self) -> float:
        return self.error.sigma

    @property
    def seen_sigma(self) -> float:
        return self.error.seen_sigma

    def add(self, fix: Fix, view: View) -> int | None:
        if self._is_frozen(complex(fix.east, fix.north), view.motion.mileage):
            self.health = self.health.ignoring("frozen")
            return None
        buffer = self.buffer
        inputs = view.motion.inputs
        stated = stated_sigma(fix, self.context.settings)
        buffer.add(fix, view.dead_reckoned(fix.stamp, fix.lever), stated, self.seen_sigma)
        if not (self.leads or buffer.is_urgent or view.fix_sigma == math.inf):
            self._is_due = not view.is_reckoning_sound  # Then the leader is in doubt, and needs a witness.
            return None
        span = _BLIND_SPAN
        if inputs.speed and inputs.turn:
            span = _COARSE_SPAN if buffer.is_coarse else _SPAN
        may_skip = self.leads and not buffer.is_coarse and view.is_reckoning_sound
        self._is_due = not buffer.can_wait(span, self.seen_sigma, may_skip)
        return NOW if self._is_due else span + _GRACE

    def _is_frozen(self, place: complex, mileage: float) -> bool:
        if place != self._last_place:
            self._last_place = place
            self._new_at = mileage
        if mileage - self._new_at > _SURELY_FROZEN:
            self.context.say("fix_frozen", self.name)
        return mileage - self._new_at > _FROZEN

    def release(self, stamp: int) -> bool:
        buffer = self.buffer
        is_due = self._is_due
        self._is_due = False
        is_late = buffer.confirmed > buffer.released if self.leads else stamp - buffer.released > _SPARE_SPAN
        if not (buffer.held and (is_due or is_late)):
            return False
        self.batch = buffer.release(stamp)
        fix = self.batch.fix
        sigma = stated_sigma(fix, self.context.settings)
        gap = (stamp - self.stamp) / SECOND
        self.error.slides.hear(complex(fix.east, fix.north), sigma, gap)
        if self.sigma:
            self.count += 1
            gap = min(gap, _LONGEST_GAP_PERIODS * self.period, _LONGEST_GAP)
            self.period += (gap - self.period) * max(_PERIOD_GAIN, 1 / self.count)
        self.stamp = stamp
        self._growth = sigma / self.sigma if self.sigma else math.inf
        if self._has_resized:
            self.error.resize(stated_covariance(fix, self.context.settings))
        return True

    @property
    def _has_resized(self) -> bool:
        return not 1 / _DEAD_BAND < self._growth < _DEAD_BAND

    def is_heard(self, stamp: int) -> bool:
        return not is_silence(stamp - self.stamp, self.period)

    def is_waiting(self, view: View) -> bool:
        """Whether it is silent only because the vehicle stands."""
        return False

    def prepare(self, view: View) -> list[Change]:
        """The bias shrinks with the stated sigma, or gains a fresh part."""
        changes: list[Change] = []
        if self.key not in view.state.blocks:
            changes += self.error.block(), self.error.redrawn(view.state, self.leads)
        elif self._has_resized:
            fresh = math.sqrt(max(1 - self._growth**-2, 0.0))
            changes.append(self.error.redrawn(view.state, self.leads, min(self._growth, 1.0), fresh))
        if sigma := self.context.settings.fix_latency_sigma:
            if self.count >= 2 and view.motion.inputs.speed and LATENCY not in view.state.blocks:
                changes.append(Block(LATENCY, min(sigma, max(self.period, _LEAST_LATENCY)), LATENCY_TIME))
            own = self.name, "fix_latency"  # beyond that of the position state
            changes.append(Drop(own) if self.keeps_time else Block(own, sigma, LATENCY_TIME))
        return changes

    def expire(self, stamp: int) -> list[Drop]:
        return [Drop(self.key)] if stamp - self.stamp > LONG_SILENCE else []

    def realign(self, view: View) -> list[Redraw]:
        return [self.error.redrawn(view.state, self.leads)] if self.key in view.state.blocks else []

    def process(self, dt: float, view: View) -> list[Process]:
        """Step the bias. One that is overdue may be the position's error."""
        if self.key not in view.state.blocks:
            return []
        state = view.state
        slides = self.error.slides
        process = self.error.process(state, self.leads, dt)
        slides.drive(view.motion.kinematics.velocity, view.motion.facing, dt)
        if slides.doubt and self.leads and self.is_heard(view.stamp):
            process = process._replace(exchange=slides.doubt * math.sqrt(dt))
        return [process]

    def observe(self, view: View) -> Observation:
        fix, size, age, _ = self.batch
        state = view.state
        settings = self.context.settings
        latency = self.name, "fix_latency"
        point = view.motion.position_of(state, fix.lever, age + state.mean(latency))
        predicted = point.position + state.means(self.key).dot(BIAS)
        gradient = [(self.key, BIAS)]
        if latency in state.blocks:
            predicted -= point.velocity * (state.means(latency) - state.mean(latency))
            gradient.append((latency, -point.velocity))
        white = np.hypot(
            self.error.sizes(state, self.leads).white / math.sqrt(size), point.sigma / self.sigma
        )
        noise = white[:, None, None] * covariance_factor(stated_covariance(fix, settings))
        gate = -2 * math.log(1 - share) if (share := settings.outlier_probability) < 1 else math.inf
        residuals = complex(fix.east, fix.north) - predicted
        return Observation(residuals, state.row(point.slopes, gradient), noise, gate)

    @property
    def common_variance(self) -> float:
        """Of the error that all its fixes share."""
        return self.error.common * self.sigma**2

    @property
    def sigma_in_map(self) -> float:
        """By which it ranks among the sources."""
        return self.sigma

    def frame(self, state: State) -> StoredFrame | None:
        """Where its own frame lies in the map. This and the next three are for a source that has one."""
        return None

    def forget_frame(self) -> None:
        """The next pose places it anew."""

    def moved(self, step: complex) -> list[Redraw]:
        """The frame goes with a step of the map's fixes."""
        return []

    def is_placed_by(self, source: "PositionSource") -> None:
        """The frame has the shared error of the best source that has placed it."""

    def record(self, recorder: Recorder, view: View) -> None:
        fix, _, age, _ = self.batch
        antenna = view.motion.antenna(view.state, fix.lever, (self.name, "fix_latency"))
        antenna = antenna._replace(scatter=self.seen_sigma)
        sigma = self.sigma * max(self.error.usual, 1.0)
        t = self.stamp / SECOND - age
        recorder.add_position(self.input, complex(fix.east, fix.north), sigma, antenna, t)

    def review(self, nis: float, is_outlier: bool) -> None:
        fix, size, _, _ = self.batch
        stated = stated_sigma(fix, self.context.settings) if fix.covariance else None
        self.health = self.health.rated(nis, size * is_outlier, Accuracy(stated, self.seen_sigma))

    def altitude(self) -> Altitude:
        fix, size, age, _ = self.batch
        vertical = math.sqrt(fix.var_up or 0.0) * self.context.settings.fix_sigma_scale
        return Altitude(fix, size, age, self.sigma, self.seen_sigma, self.error.common, vertical)
