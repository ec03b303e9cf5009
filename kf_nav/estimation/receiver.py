"""One source of fixes, and its error: z = p + u·(lever arm) + b + white noise.

The lasting error b fades, and slides at a rate d:

    ḃ = −b/τ + d + noise        ḋ = −d/τ_d + noise
"""

import math
from typing import Any, NamedTuple

import numpy as np

from kf_nav.core.measurements import SECOND, Fix
from kf_nav.core.settings import Settings
from kf_nav.estimation.fix_intake import Batch, covariance_factor, stated_covariance
from kf_nav.estimation.movement import Movement
from kf_nav.estimation.state import HOUR, Prediction, State
from kf_nav.estimation.switching import fix_regimes, regimes_of
from kf_nav.filters.factors import Array, identity
from kf_nav.models.inertial import Inertial
from kf_nav.models.motion import pair
from kf_nav.models.regimes import (
    AS_STATED,
    DRIFT_TIME,
    FINEST_ERROR,
    FIX_REGIMES,
    LARGEST_ERROR,
    LARGEST_ERROR_SIGMAS,
)

_DEAD_BAND = 1.3  # Each change of size renews a part of the lasting error, so jitter must not cause one.
_UNSEEN_RISES, _UNSEEN_FALLS = 2.0, 15.0  # s; an error stays for a while after its cause has gone
_TILTING_TIME = 0.2  # s, for which a rate of roll or pitch holds
_ERRORS = ("error_east", "error_north", "drift_east", "drift_north")
_TABLE = np.array([each[1:5] for each in FIX_REGIMES])
_IN_METRES = np.array([each.in_metres for each in FIX_REGIMES])


class Sizes(NamedTuple):
    """In stated sigmas, for each regime or for each mode."""

    white: Array
    lasting: Array
    drift: Array
    unseen: Array


class Receiver:
    """The regimes describe the receiver that leads. Any other is taken at its word."""

    def __init__(self, fix: Fix, settings: Settings) -> None:
        self.source, self.stamp, self.leads = fix.source, fix.stamp, False
        self.period, self.count = 1.0, 0
        self.believed = math.inf  # m, the sigma of the errors that can be seen
        self.unseen = 0.3  # of the stated variance
        self._resize(fix, settings)

    def _resize(self, fix: Fix, settings: Settings) -> None:
        ee, _, nn = stated_covariance(fix, settings)
        self.sigma, self._axes = math.sqrt((ee + nn) / 2), np.sqrt([ee, nn])
        self._table = table = _TABLE.copy()
        table[_IN_METRES, :2] /= self.sigma
        # A regime finer than "as stated" is left out where it would be no coarser than the finest.
        totals = np.hypot(table[:, 0], table[:, 1])
        self._distinct = np.where(_IN_METRES, totals < 0.4, (totals > 0.6) | (totals * self.sigma > 0.04))
        table[:, :2] = np.maximum(table[:, :2], min(FINEST_ERROR / self.sigma, 1.0))
        table[:, 2] += 1e-4
        self._sized: tuple[Any, Any] = None, None  # the last answer of `sizes`

    def possible(self, settings: Settings) -> Array:
        return self._distinct if settings.adapt_noise else identity(len(FIX_REGIMES))[AS_STATED] > 0

    def sizes(self, state: State) -> Sizes:
        regimes = fix_regimes(state) if self.leads else np.full(len(state.bank.modes), AS_STATED)
        if self._sized[0] is not regimes:
            self._sized = regimes, Sizes(*self._table.T.take(regimes, 1))
        return self._sized[1]

    def index(self, state: State) -> int:
        return state.indices[self.source, _ERRORS[0]]

    def renew(self, state: State, settings: Settings, kept: float = 0.0, fresh: float = 1.0) -> None:
        """Draw the lasting error afresh, or a share of it."""
        indices = [state.error((self.source, name), 1.0) for name in _ERRORS]
        sizes = self.sizes(state)
        sigmas = np.outer(_total(sizes, settings), self._axes), np.outer(sizes.drift, self._axes)
        state.redraw(indices, fresh * np.hstack(sigmas), kept=kept)

    def hear(self, state: State, fix: Fix, settings: Settings) -> None:
        """Note a fix's time and accuracy. A lasting error shrinks with the latter, or gains a fresh part."""
        if gap := (fix.stamp - self.stamp) / SECOND:
            self.count += 1
            self.period += (min(gap, 3 * self.period, 30.0) - self.period) * max(0.1, 1 / self.count)
        self.stamp = fix.stamp
        ee, _, nn = stated_covariance(fix, settings)
        growth = math.sqrt((ee + nn) / 2) / self.sigma
        if not 1 / _DEAD_BAND < growth < _DEAD_BAND:
            self._resize(fix, settings)
            self.renew(state, settings, min(growth, 1.0), math.sqrt(max(1 - growth**-2, 0.0)))

    def is_heard(self, stamp: int) -> bool:
        return stamp - self.stamp < (0.5 + 2.5 * self.period) * SECOND

    def predict(self, state: State, step: Prediction, dt: float, settings: Settings) -> None:
        sizes, first = self.sizes(state), self.index(state)
        error, drift = slice(first, first + 2), slice(first + 2, first + 4)
        kept, drift_kept = math.exp(-dt / settings.fix_correlation_time), math.exp(-dt / DRIFT_TIME)
        step.fade(error, kept, sizes.lasting[:, None] * self._axes)
        slide = DRIFT_TIME * (1 - drift_kept)
        step.means[:, error] += slide * step.means[:, drift]
        step.jacobians[:, error, drift] = slide * identity(2)
        step.fade(drift, drift_kept, sizes.drift[:, None] * self._axes)
        step.sigmas[:, error] = np.hypot(step.sigmas[:, error], slide / 2 * step.sigmas[:, drift])

    def limit_error(self, state: State, step: Prediction) -> None:
        """Hand the position what no regime may hold of the lasting error. Their sum stays."""
        first = self.index(state)
        error, errors = slice(first, first + 2), np.abs(pair(step.means, first))
        if errors.max() > LARGEST_ERROR * self.sigma:
            largest = self.sigma * np.maximum(LARGEST_ERROR, LARGEST_ERROR_SIGMAS * self.sizes(state).lasting)
            excess = 1 - largest / np.maximum(errors, largest)
            handed = step.means[:, error] * excess[:, None]
            step.means[:, error] -= handed
            step.means[:, :2] += handed

    def compare(
        self, state: State, movement: Movement, batch: Batch, ago: float, settings: Settings
    ) -> tuple[Array, Array, Array]:
        """Each mode's residual, Jacobian and noise factor. The fixes are `ago` later than the IMU."""
        fix, key = batch.fix, (self.source, "fix_latency")
        if not self.leads and settings.fix_latency_sigma:  # Its own, beyond that of the state's position.
            state.error(key, settings.fix_latency_sigma, 10 * HOUR)
        means, first, latency = state.bank.means, self.index(state), movement.latency(state, settings)
        own = state.indices.get(key)
        age = batch.age + (0.0 if own is None else state.bank.mean.item(own))
        heading, slip = state.model.heading(state.motion), state.model.slip(state.motion)
        place, facing, velocity = movement.trail.back(latency + age)
        gains = regimes_of(state).direction * (movement.speed.gain if movement.speed else 0.0) if age else 0.0
        lever: Any = complex(*fix.lever[:2])
        by_tilt: Any = 0.0
        if isinstance(state.model, Inertial) and any(fix.lever):
            facing, recent = (
                movement.trail.back(ago + age)[1],
                min(max(ago + age, -_TILTING_TIME), _TILTING_TIME),
            )
            lever, by_tilt = state.model.reach(state.motion, fix.lever, recent)
            by_tilt *= (heading.value * facing)[:, None]
        arm = lever * facing + gains * (place - movement.trail.back(latency)[0])
        predicted = pair(means, 0) + pair(means, first) + heading.value * arm - slip.value * age
        slopes = heading.slopes * np.reshape(arm, (-1, 1)) - slip.slopes * age + by_tilt
        gradient: list = [(0, 1), (1, 1j), (first, 1), (first + 1, 1j)]
        if own is not None:
            by_age = -heading.value * velocity - slip.value
            predicted += by_age * (means[:, own] - state.bank.mean.item(own))
            gradient.append((own, by_age))
        white = self.sizes(state).white / math.sqrt(batch.size)
        if isinstance(state.model, Inertial):
            white = np.hypot(white, state.model.wobble * fix.lever[2] / self.sigma)
        noise = white[:, None, None] * covariance_factor(stated_covariance(fix, settings))
        return complex(fix.east, fix.north) - predicted, state.row(slopes, gradient), noise

    def judge(self, state: State, settings: Settings) -> None:
        """Average the regimes' sizes, in the logarithm, so that an unlikely one cannot dominate."""
        sizes, weights = self.sizes(state), state.bank.weights
        self.believed = self.sigma * math.exp(
            weights.dot(np.log(np.hypot(sizes.white, _total(sizes, settings))))
        )
        change = math.exp(2 * weights.dot(np.log(sizes.unseen))) - self.unseen
        self.unseen -= change * math.expm1(-self.period / (_UNSEEN_RISES if change > 0 else _UNSEEN_FALLS))


def _total(sizes: Sizes, settings: Settings) -> Array:
    """The sigma of the lasting error, with what its sliding adds."""
    return np.hypot(sizes.lasting, sizes.drift * math.sqrt(DRIFT_TIME * settings.fix_correlation_time))
