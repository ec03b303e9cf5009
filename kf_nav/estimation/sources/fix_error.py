"""A position source's error in each regime: white noise, and a bias b that fades and drifts at a rate d.

ḃ = −b/τ + d + noise        ḋ = −d/τ_d + noise
"""

import math
from typing import NamedTuple

import numpy as np

from kf_nav.core.context import Context
from kf_nav.core.measurements import Covariance
from kf_nav.estimation.imm import fix_regimes
from kf_nav.estimation.slides import Slides
from kf_nav.estimation.state import Block, Key, Process, Redraw, State
from kf_nav.filters.factors import Array, identity
from kf_nav.models import regimes
from kf_nav.models.regimes import DRIFT_TIME, EXACT, FIX_REGIMES

BIAS = np.array([1, 1j, 0, 0])  # of the block's four states, as a position

_OF_BIAS = np.diag([1, 1, 0, 0])
_INTO_BIAS = np.eye(4, k=2)
_OF_DRIFT = np.diag([0, 0, 1, 1])
_LEAST_SIGMAS = np.array([each.least_sigma for each in FIX_REGIMES])
_LEAST_DRIFT = 1e-4  # keeps the covariance definite
_FIRST_COMMON = 0.3  # of the stated variance, between that of the likeliest regimes
_COMMON_RISE = 2.0  # s
_COMMON_FALL = 15.0  # s; an error stays for a while after its cause has gone
_USUAL_TIME = 30.0  # s


class Sizes(NamedTuple):
    """As in FixRegime, for each regime or each mode."""

    white: Array
    bias: Array
    lasts: Array
    drift: Array
    common: Array


class FixError:
    """The regimes describe the source that `leads`. Any other is taken at its word."""

    def __init__(self, key: Key, context: Context) -> None:
        self.key = key
        self.slides = Slides()
        self.sigma = 0.0  # m, as stated
        self.seen_sigma = 0.0  # m, of the errors that can be seen
        self.usual = 1.0  # that over the stated. It follows slowly, so that a fault cannot hide in it.
        self.common = _FIRST_COMMON  # of the stated variance: the error that all its fixes share
        self._context = context
        self._axes = np.ones(2)  # m, the stated sigma east and north
        self._is_quiet = False  # whether `exact` stands for a quiet spell, and not for RTK
        self._table = np.zeros((len(Sizes._fields), len(FIX_REGIMES)))
        self._sizes = Sizes(*self._table)  # the answer of the last `sizes`,
        self._sized_for: Array | None = None  # and the regimes that it was for

    def resize(self, covariance: Covariance) -> None:
        ee, _, nn = covariance
        self.sigma = math.sqrt((ee + nn) / 2)
        self._axes = np.sqrt([ee, nn])
        self._tabulate()

    def possible(self) -> Array:
        """Which regimes can describe it. Under precise fixes some cannot be told apart, and are not run."""
        if not self._context.settings.adapt_noise:
            return identity(len(FIX_REGIMES))[regimes.AS_STATED] > 0
        possible = self.sigma > _LEAST_SIGMAS
        possible[regimes.MULTIPATH] &= not self.slides.rule_out_multipath
        return possible

    def sizes(self, state: State, leads: bool) -> Sizes:
        of_modes = fix_regimes(state, leads)
        if of_modes is not self._sized_for:
            self._sized_for = of_modes
            self._sizes = Sizes(*self._table.take(of_modes, 1))
        return self._sizes

    def block(self) -> Block:
        return Block(self.key, 1.0, size=len(BIAS))

    def redrawn(self, state: State, leads: bool, kept: float = 0.0, fresh: float = 1.0) -> Redraw:
        sizes = self.sizes(state, leads)
        sigmas = np.outer(self._total_bias(sizes), self._axes), np.outer(sizes.drift, self._axes)
        return Redraw(self.key, fresh * np.hstack(sigmas), kept=kept)

    def process(self, state: State, leads: bool, dt: float) -> Process:
        sizes = self.sizes(state, leads)
        kept = np.exp(-dt / self._bias_times(sizes))
        drift_kept = math.exp(-dt / DRIFT_TIME)
        slide = DRIFT_TIME * (1 - drift_kept)
        transitions = kept[:, None, None] * _OF_BIAS + (slide * _INTO_BIAS + drift_kept * _OF_DRIFT)
        means = (transitions @ state.means(self.key)[:, :, None])[:, :, 0]
        drift = sizes.drift * math.sqrt(1 - drift_kept**2)
        bias = np.hypot(sizes.bias * np.sqrt(1 - kept**2), slide / 2 * drift)
        sigmas = (np.array((bias, drift)).T[:, :, None] * self._axes).reshape(-1, 4)
        return Process(self.key, means, transitions, sigmas)

    def learn(self, state: State, leads: bool, has_speed: bool, period: float, count: int) -> None:
        """After its update number `count`. Sizes are averaged as logarithms, so no unlikely one dominates."""
        sizes = self.sizes(state, leads)
        weights = state.bank.weights
        seen = math.exp(weights.dot(np.log(np.hypot(sizes.white, self._total_bias(sizes)))))
        self.seen_sigma = self.sigma * seen
        share = max(period / _USUAL_TIME, 1 / (count + 2))
        self.usual *= (seen / self.usual) ** min(share, 1.0)
        if not leads:
            return
        change = math.exp(2 * weights.dot(np.log(sizes.common))) - self.common
        self.common -= change * math.expm1(-period / (_COMMON_RISE if change > 0 else _COMMON_FALL))
        chances = np.bincount(fix_regimes(state, leads), weights, len(FIX_REGIMES))
        bias = state.bank.mean[state.indices[self.key]].dot(BIAS)
        self.slides.learn(self.sigma, chances, abs(bias), period)
        # Without odometry, there is only the fix to follow.
        is_quiet = has_speed and not self.slides.is_exact
        if is_quiet != self._is_quiet:
            self._is_quiet = is_quiet
            self._tabulate()

    def _tabulate(self) -> None:
        table = np.array([[getattr(each, name) for each in FIX_REGIMES] for name in Sizes._fields])
        sizes = Sizes(*table)
        if self._is_quiet:
            sizes.bias[EXACT] = regimes.QUIET_BIAS
            sizes.lasts[EXACT] = regimes.QUIET_LASTS
        least = min(regimes.FINEST_ERROR / self.sigma, 1.0)
        for row in (sizes.white, sizes.bias):
            row[EXACT] /= self.sigma
            np.maximum(row, least, out=row)
        sizes.drift[:] += _LEAST_DRIFT
        self._table = table
        self._sized_for = None

    def _bias_times(self, sizes: Sizes) -> Array:
        return self._context.settings.fix_correlation_time * sizes.lasts

    def _total_bias(self, sizes: Sizes) -> Array:
        """Its sigma, with what the drift adds."""
        return np.hypot(sizes.bias, sizes.drift * np.sqrt(DRIFT_TIME * self._bias_times(sizes)))
