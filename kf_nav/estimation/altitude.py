"""The base's height, from the leading receiver's altitudes.

The inertial model holds the height as a state. Under the planar ones, nothing measures a climb, so it is one
number that wanders with the way driven.
"""

import math

import numpy as np

from kf_nav.core.measurements import SECOND
from kf_nav.core.results import Height
from kf_nav.core.settings import Settings
from kf_nav.estimation.fix_intake import Batch
from kf_nav.estimation.receiver import Receiver
from kf_nav.estimation.state import GATE, State
from kf_nav.models.inertial import ALTITUDE_ERROR, PITCH, ROLL, UP, VELOCITY, Inertial, rise
from kf_nav.models.regimes import AS_STATED, FIX_REGIMES

_UNSTATED = 2.0  # the vertical sigma over the horizontal, where a receiver states none, and at least
_GRADE, _HILL = 0.07, 10.0  # the sigma of a slope, and the metres for which it lasts at least
_PATIENCE = 2 * SECOND  # with altitudes that have jumped, before they replace the height
_PERIOD_PER_METRE = 3.0  # s between altitudes, for each metre of sigma
_RTK = 0.1  # m
_UNKNOWN, _DEAD_BAND = 100.0, 1.5  # sigmas
_USUAL_NIS, _ADAPTING = 1.5, 10.0  # the second in s
_WHITE, _LASTING = FIX_REGIMES[AS_STATED][1:3]


class Altitude:
    def __init__(self) -> None:
        self.up, self.variance = math.nan, math.inf  # as of the last altitude
        self.unseen = 0.0  # m², shared by all altitudes
        self._lasting = 0.0  # m², which the planar height cannot average away
        self._heard = -(2**62)  # the stamp of the last altitude that was looked at
        self.sigma = 0.0  # the unit of the inertial model's altitude error; zero until it has had an altitude
        self._excess = 1.0  # how much worse the altitudes have lately been than the regimes say
        self._way = 0.0  # m, since then
        self._last, self._agreed = math.nan, 0  # the last altitude, and the stamp of the last that fitted

    @property
    def height(self) -> Height | None:
        """Under a planar model."""
        if math.isnan(self.up):
            return None
        return Height(self.up, self._grown() + self._lasting + self.unseen)

    def drive(self, metres: float) -> None:
        self._way += metres

    def take_over(self, state: State) -> None:
        """From the inertial model, which is about to end."""
        if not math.isnan(self.up):
            self.up, self.variance, self._way = (
                state.bank.mean.item(UP),
                state.bank.covariance.item(UP, UP),
                0.0,
            )

    def update(self, state: State, batch: Batch, receiver: Receiver, settings: Settings) -> None:
        """An altitude that has jumped or that repeats itself replaces the height, and teaches nothing else.

        No altitude weighs the regimes.
        """
        fix = batch.fix
        # Errors that last gain nothing from a fast rate, and an update is dear.
        if (
            math.isnan(fix.up)
            or fix.stamp - self._heard < min(_PERIOD_PER_METRE * receiver.believed, 0.9) * SECOND
        ):
            return
        seconds, self._heard = min((fix.stamp - self._heard) / SECOND, 1.0), fix.stamp
        stated = (
            math.sqrt(fix.var_up) * settings.fix_sigma_scale if fix.var_up else _UNSTATED * receiver.sigma
        )
        # A receiver that looks smooth may still be far off in height, unless it is RTK that does not say so.
        level = receiver.believed if receiver.believed < _RTK else max(receiver.believed, receiver.sigma)
        sigma = self._excess * level * max(stated / receiver.sigma, _UNSTATED)
        white = _WHITE * sigma / math.sqrt(batch.size)
        self.unseen, self._lasting = receiver.unseen * (self._excess * stated) ** 2, (_LASTING * sigma) ** 2
        is_first, is_repeated, self._last = math.isnan(self.up), fix.up == self._last, fix.up
        if isinstance(state.model, Inertial):
            self._fit_sigma(state, sigma)
            mean, row = state.bank.mean, np.zeros(len(state.bank.mean))
            above, row[PITCH : ROLL + 1] = rise(mean, fix.lever - mean[VELOCITY] * batch.age)
            row[UP], row[ALTITUDE_ERROR] = 1.0, _LASTING * (self.sigma or sigma)
            residual = fix.up - above - mean.item(UP) - row.item(ALTITUDE_ERROR) * mean.item(ALTITUDE_ERROR)
            offsets, factors = (state.bank.means - mean).dot(row), state.bank.factors.dot(row)
            variance = float(state.bank.weights.dot((factors * factors).sum(axis=1) + offsets * offsets))
        else:
            above, variance = fix.lever[2], self._grown() + self._lasting
            residual = fix.up - above - self.up
        nis = 0.0 if is_first else residual**2 / (variance + white**2)
        growth = math.exp((min(nis, GATE) - _USUAL_NIS) * seconds / _ADAPTING)
        self._excess = min(max(self._excess * growth, 1.0), 1e3)
        if nis > 2 * GATE and fix.stamp - self._agreed < _PATIENCE:
            return

        is_new, grown, self._agreed, self._way = is_first or nis > 2 * GATE, self._grown(), fix.stamp, 0.0
        if not isinstance(state.model, Inertial):
            gain = 1.0 if is_new else grown / (grown + white**2)
            self.up = fix.up - above if is_new else self.up + gain * residual
            self.variance = gain * white**2
            return
        if is_new or is_repeated or not self.sigma:
            state.redraw((UP,), (_UNKNOWN * sigma,), mean.item(UP) + residual)
            self.up, self.sigma, residual = fix.up - above, self.sigma or sigma, 0.0
            offsets = (state.bank.means - state.bank.mean).dot(row)
        state.update(residual - offsets, row[None], white, math.inf)

    def _fit_sigma(self, state: State, sigma: float) -> None:
        """An error that grows gains a fresh part, and one that shrinks sets the height anew.

        A sigma that followed every small change would seem to tell the error from the height.
        """
        if self.sigma and sigma > _DEAD_BAND * self.sigma:
            kept, self.sigma = self.sigma / sigma, sigma
            state.redraw((ALTITUDE_ERROR,), (math.sqrt(1 - kept**2),), kept=kept)
        elif sigma < self.sigma / _DEAD_BAND:
            self.sigma = 0.0
            state.redraw((ALTITUDE_ERROR,), (1.0,))

    def _grown(self) -> float:
        return self.variance + _GRADE**2 * self._way * (self._way + _HILL)
