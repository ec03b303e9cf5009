"""A receiver, or any source of positions in the map: z = p + (lever arm) + b + white noise.

The bias b fades, and drifts at a rate d:

    ḃ = −b/τ + d + noise        ḋ = −d/τ_d + noise
"""

import math
from typing import Any, NamedTuple

import numpy as np

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND, Fix
from kf_nav.core.memory import StoredFrame
from kf_nav.core.results import Accuracy
from kf_nav.estimation.imm import fix_regimes
from kf_nav.estimation.integrity.recorder import Recorder
from kf_nav.estimation.motion.height import Altitude
from kf_nav.estimation.motion.kinematics import LATENCY, LATENCY_TIME
from kf_nav.estimation.readings import PLACE
from kf_nav.estimation.sources.fixes import Batch, FixBuffer, stated_covariance, stated_sigma
from kf_nav.estimation.sources.source import LONG_SILENCE, NEVER, NOW, Source, View, is_silence
from kf_nav.estimation.state import Block, Change, Drop, Observation, Process, Redraw, State
from kf_nav.filters.factors import Array, identity
from kf_nav.models.motion import covariance_factor
from kf_nav.models.regimes import AS_STATED, BIAS_CAP, DRIFT_TIME, FINEST_ERROR, FIX_REGIMES

# ns, of a batch of fixes: with no odometry to bridge it; with a speed and a yaw rate; and of coarse ones then
_SPANS = 520_000_000, 720_000_000, 920_000_000
_GRACE = 30_000_000  # ns more, for the fix that will end it
_SPARE_SPAN = 950_000_000  # ns between updates by a source that does not lead: errors last, and updates cost
_FROZEN = 1.0, 30.0  # m driven under one repeated position, to drop it and to name that: more than wheelspin
_DEAD_BAND = 1.3  # Each change of the stated sigma renews a part of the bias, so jitter must not cause one.
_PERIOD_GAIN, _LONGEST_GAP = 0.1, (3.0, 30.0)  # periods and s: a longer gap is an outage, not a new rate
_LEAST_LATENCY = 0.3  # s of sigma; beyond that, a receiver is seldom much later than its own period
_COMMON_TIMES = 2.0, 15.0  # s to rise and to fall: an error stays for a while after its cause has gone
_USUAL_TIME = 30.0  # s
_FIRST_COMMON = 0.3  # of the stated variance, between that of the likeliest regimes
# Regimes must differ to be worth running: `exact` is under this many stated sigmas, and any other is over
# that many, or else over that many metres.
_DISTINCT = 0.4, 0.6, 0.04
_TABLE = np.array([each[1:5] for each in FIX_REGIMES])
# A lidar's or a camera's odometry would keep the error of fixes that had passed for `fine` for minutes. So
# beside one, that regime is left out, and a bias lasts only this share of fix_correlation_time.
_BESIDE_VISUAL, _VISUAL_TIME = np.array([each.name != "fine" for each in FIX_REGIMES]), 0.5
_IN_METRES = np.array([each.in_metres for each in FIX_REGIMES])
_BIAS = np.array([1, 1j, 0, 0])  # of the block's four states, as a position
_PARTS = np.array([np.diag([1, 1, 0, 0]), np.eye(4, k=2), np.diag([0, 0, 1, 1])]).reshape(3, -1)


class Sizes(NamedTuple):
    """As in FixRegime, for each mode."""

    white: Array
    bias: Array
    drift: Array
    common: Array


class PositionSource(Source):
    """The regimes describe the source that `leads`. Any other is taken at its word."""

    quantity = PLACE
    batch: Batch  # the latest
    has_own_frame = is_at_origin = False  # the latter: whether it has only just begun to count
    compass: Source | None = None  # what observes its heading, if it has one

    def __init__(self, name: str, context: Context) -> None:
        super().__init__(name, context)
        self.key, self.buffer = (name, "position_bias"), FixBuffer()
        self.leads = self.keeps_time = False  # the latter: whether the position state has its latency
        self.stamp, self.period, self.count = NEVER, 1.0, 0  # of its batches
        self.sigma = self.seen_sigma = 0.0  # m: as stated, and of the errors that can be seen
        self.common = _FIRST_COMMON
        self._usual_error = 1.0  # in stated sigmas. It follows slowly, so that a fault cannot hide in it.
        self._growth, self._is_due, self._is_beside_visual = 1.0, False, False
        self._repeated = math.nan, math.nan, 0.0  # the last position, and the mileage when it was new

    def add(self, fix: Fix, view: View) -> int | None:
        if fix[2:4] != self._repeated[:2]:
            self._repeated = fix.east, fix.north, view.motion.mileage
        if (frozen := view.motion.mileage - self._repeated[2]) > _FROZEN[0]:
            if frozen > _FROZEN[1]:
                self.context.say("fix_frozen", self.name)
            self.health = self.health.ignoring("frozen")
            return None
        stated, inputs = stated_sigma(fix, self.context.settings), view.motion.inputs
        self._is_beside_visual = inputs.is_visual
        self.buffer.add(fix, view.dead_reckoned(fix.stamp, fix.lever), stated, self.seen_sigma)
        if not (self.leads or self.buffer.is_urgent or view.fix_sigma == math.inf):
            self._is_due = view.drift_rate is None  # Then the leader is in doubt, and needs a witness.
            return None
        span = _SPANS[1 + self.buffer.is_coarse if inputs.speed and inputs.turn else 0]
        drift = view.drift_rate if self.leads and not self.buffer.is_coarse else None
        self._is_due = not self.buffer.can_wait(span, self.seen_sigma, drift)
        return NOW if self._is_due else span + _GRACE

    def release(self, stamp: int) -> bool:
        buffer, self._is_due, is_due = self.buffer, False, self._is_due
        is_late = buffer.correction[2] if self.leads else stamp - buffer.released > _SPARE_SPAN
        if not (buffer.held and (is_due or is_late)):
            return False
        self.batch = buffer.release(stamp)
        sigma = stated_sigma(self.batch.fix, self.context.settings)
        if self.sigma:
            self.count += 1
            gap = min((stamp - self.stamp) / SECOND, _LONGEST_GAP[0] * self.period, _LONGEST_GAP[1])
            self.period += (gap - self.period) * max(_PERIOD_GAIN, 1 / self.count)
        self.stamp, self._growth = stamp, sigma / self.sigma if self.sigma else math.inf
        if not 1 / _DEAD_BAND < self._growth < _DEAD_BAND:
            self._resize(sigma)
        return True

    def is_heard(self, stamp: int) -> bool:
        return not is_silence(stamp - self.stamp, self.period)

    def is_waiting(self, view: View) -> bool:
        """Whether it is silent only because the vehicle stands."""
        return False

    def possible(self) -> Array:
        """Which regimes can describe it."""
        if not self.context.settings.adapt_noise:
            return identity(len(_TABLE))[AS_STATED] > 0
        return self._distinct & (_BESIDE_VISUAL | (not self._is_beside_visual))

    def prepare(self, view: View) -> list[Change]:
        """The bias shrinks with the stated sigma, or gains a fresh part."""
        changes: list[Change] = []
        if self.key not in view.state.blocks:
            changes += Block(self.key, 1.0, size=len(_BIAS)), self._redrawn(view.state)
        elif not 1 / _DEAD_BAND < (growth := self._growth) < _DEAD_BAND:
            changes.append(self._redrawn(view.state, min(growth, 1.0), math.sqrt(max(1 - growth**-2, 0.0))))
        if sigma := self.context.settings.fix_latency_sigma:
            if self.count >= 2 and view.motion.inputs.speed and LATENCY not in view.state.blocks:
                changes.append(Block(LATENCY, min(sigma, max(self.period, _LEAST_LATENCY)), LATENCY_TIME))
            own = self.name, "fix_latency"  # beyond that of the position state
            changes.append(Drop(own) if self.keeps_time else Block(own, sigma, LATENCY_TIME))
        return changes

    def expire(self, stamp: int) -> list[Drop]:
        return [Drop(self.key)] if stamp - self.stamp > LONG_SILENCE else []

    def realign(self, view: View) -> list[Redraw]:
        return [self._redrawn(view.state)] if self.key in view.state.blocks else []

    def process(self, dt: float, view: View) -> list[Process]:
        """Step the bias, cap it, and add the excess to the position."""
        if self.key not in view.state.blocks:
            return []
        sizes, kept = self._sizes(view.state), math.exp(-dt / self._bias_time)
        drift_kept = math.exp(-dt / DRIFT_TIME)
        slide = DRIFT_TIME * (1 - drift_kept)
        transition = np.dot((kept, slide, drift_kept), _PARTS).reshape(4, 4)
        means, excess = view.state.means(self.key).dot(transition.T), None
        drift = sizes.drift * math.sqrt(1 - drift_kept**2)
        bias = np.hypot(sizes.bias * math.sqrt(1 - kept**2), slide / 2 * drift)
        sigmas = (np.array((bias, drift)).T[:, :, None] * self._axes).reshape(-1, 4)
        # The smoother's pass has no cap: later fixes tell whose the error was.
        if self.leads and not view.state.log:
            lengths = np.abs(means.dot(_BIAS))
            if lengths.max() > BIAS_CAP[0] * self.sigma:
                cap = self.sigma * np.maximum(BIAS_CAP[0], BIAS_CAP[1] * sizes.bias)
                excess = means[:, :2] * (1 - cap / np.maximum(lengths, cap))[:, None]
                means[:, :2] -= excess
        return [Process(self.key, means, transition, sigmas, excess)]

    def observe(self, view: View) -> Observation:
        (fix, size, age, _), state, settings = self.batch, view.state, self.context.settings
        latency = self.name, "fix_latency"
        point = view.motion.position_of(state, fix.lever, age + state.mean(latency))
        predicted, gradient = point.position + state.means(self.key).dot(_BIAS), [(self.key, _BIAS)]
        if latency in state.blocks:
            predicted -= point.velocity * (state.means(latency) - state.mean(latency))
            gradient.append((latency, -point.velocity))
        white = np.hypot(self._sizes(state).white / math.sqrt(size), point.sigma / self.sigma)
        noise = white[:, None, None] * covariance_factor(stated_covariance(fix, settings))
        gate = -2 * math.log(1 - share) if (share := settings.outlier_probability) < 1 else math.inf
        residuals = complex(fix.east, fix.north) - predicted
        return Observation(residuals, state.row(point.slopes, gradient), noise, gate)

    def learn(self, state: State) -> None:
        """Average the regimes' sizes, in the logarithm, so that an unlikely one cannot dominate."""
        sizes, weights = self._sizes(state), state.bank.weights
        totals = np.hypot(sizes.white, self._total_bias(sizes))
        self.seen_sigma = self.sigma * math.exp(weights.dot(np.log(totals)))
        share = max(self.period / _USUAL_TIME, 1 / (self.count + 2))
        self._usual_error *= (self.seen_sigma / self.sigma / self._usual_error) ** min(share, 1.0)
        change = math.exp(2 * weights.dot(np.log(sizes.common))) - self.common
        if self.leads:  # Of any other, the regime is only assumed.
            self.common -= change * math.expm1(-self.period / _COMMON_TIMES[change <= 0])

    @property
    def common_variance(self) -> float:
        """Of the error that all its fixes share."""
        return self.common * self.sigma**2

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
        sigma = self.sigma * max(self._usual_error, 1.0)
        t = self.stamp / SECOND - age
        recorder.add_position(self.input, complex(fix.east, fix.north), sigma, antenna, t)

    def review(self, nis: float, is_outlier: bool) -> None:
        fix, size, *_ = self.batch
        stated = stated_sigma(fix, self.context.settings) if fix.covariance else None
        self.health = self.health.rated(nis, size * is_outlier, Accuracy(stated, self.seen_sigma))

    def altitude(self) -> Altitude:
        vertical = math.sqrt(self.batch.fix.var_up or 0.0) * self.context.settings.fix_sigma_scale
        return Altitude(*self.batch[:3], self.sigma, self.seen_sigma, self.common, vertical)

    def _redrawn(self, state: State, kept: float = 0.0, fresh: float = 1.0) -> Redraw:
        sizes = self._sizes(state)
        sigmas = np.outer(self._total_bias(sizes), self._axes), np.outer(sizes.drift, self._axes)
        return Redraw(self.key, fresh * np.hstack(sigmas), kept=kept)

    def _resize(self, sigma: float) -> None:
        ee, _, nn = stated_covariance(self.batch.fix, self.context.settings)
        self.sigma, self._axes, table = sigma, np.sqrt([ee, nn]), _TABLE.copy()
        table[_IN_METRES, :2] /= sigma
        totals = np.hypot(table[:, 0], table[:, 1])
        is_coarser = (totals > _DISTINCT[1]) | (totals * sigma > _DISTINCT[2])
        self._distinct = np.where(_IN_METRES, totals < _DISTINCT[0], is_coarser)
        table[:, :2] = np.maximum(table[:, :2], min(FINEST_ERROR / sigma, 1.0))
        table[:, 2] += 1e-4  # keeps the covariance definite
        self._table = table
        self._sized: tuple[Any, Any] = None, None  # the last answer of `_sizes`

    def _sizes(self, state: State) -> Sizes:
        regimes = fix_regimes(state, self.leads)
        if self._sized[0] is not regimes:
            self._sized = regimes, Sizes(*self._table.T.take(regimes, 1))
        return self._sized[1]

    @property
    def _bias_time(self) -> float:
        share = _VISUAL_TIME if self._is_beside_visual and self.leads else 1.0
        return self.context.settings.fix_correlation_time * share

    def _total_bias(self, sizes: Sizes) -> Array:
        """Its sigma, with what the drift adds."""
        seconds = math.sqrt(DRIFT_TIME * self._bias_time)
        return np.hypot(sizes.bias, sizes.drift * seconds)
