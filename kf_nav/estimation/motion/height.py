"""The base's height, from the leading receiver's altitudes. No altitude weighs the regimes.

The inertial model holds the height as a state. Under the planar ones nothing measures a climb, so it is one
number that wanders with the way driven.
"""

import math
from typing import NamedTuple

import numpy as np

from kf_nav.core.measurements import SECOND, Fix
from kf_nav.core.results import Height
from kf_nav.estimation.state import GATE, Observation, State
from kf_nav.models.inertial import ALTITUDE_BIAS, PITCH, ROLL, UP, VELOCITY, Inertial, rise
from kf_nav.models.regimes import AS_STATED, FIX_REGIMES

_VERTICAL = 2.0  # the vertical sigma over the horizontal, where a receiver states none, and at least
_GRADE = 0.07  # m/m, the sigma of a slope
_HILL = 10.0  # m, for which a slope lasts at least
_JUMP = 2 * GATE  # the NIS of an altitude that has jumped
_PATIENCE = 2 * SECOND  # after which such an altitude replaces the height
_PERIOD_PER_METRE = 3.0  # s between updates for each m of sigma: errors that last gain nothing from more
_LONGEST_PERIOD = 0.9  # s between updates, at most
_RTK = 0.1  # m; a coarser receiver that looks smooth may still be far off in height
_UNKNOWN = 100.0  # sigmas, of a height that is being replaced
_DEAD_BAND = 1.5  # A sigma that followed every small change would seem to tell the bias from the height.
_USUAL_NIS = 1.5  # Above this NIS, the sigma grows.
_ADAPTING = 10.0  # s, within which it does
_MOST_INFLATION = 1e3  # the factor by which it may grow
_WHITE = FIX_REGIMES[AS_STATED].white
_BIAS = FIX_REGIMES[AS_STATED].bias


class Altitude(NamedTuple):
    """A batch of fixes, and the receiver's horizontal errors as in PositionSource."""

    fix: Fix
    size: int
    age: float
    sigma: float
    seen_sigma: float
    common: float
    vertical: float  # the stated sigma, or zero


class HeightFilter:
    def __init__(self) -> None:
        self.common = 0.0  # m², shared by all altitudes
        self.sigma = 0.0  # the unit of the inertial model's altitude bias; zero until it has had an altitude
        self._up = math.nan  # m, as of the last altitude
        self._variance = math.inf  # m², likewise
        self._way = 0.0  # m driven since
        self._bias_variance = 0.0  # m², which the planar height cannot average away
        self._inflation = 1.0  # how much worse the altitudes have lately been than the regimes say
        self._heard = -(2**62)  # the stamp of the last altitude
        self._agreed = 0  # the stamp of the last that fitted
        self._last = math.nan

    @property
    def planar(self) -> Height | None:
        variance = self._grown() + self._bias_variance + self.common
        return None if math.isnan(self._up) else Height(self._up, variance)

    def drive(self, metres: float) -> None:
        self._way += metres

    def take_over(self, state: State) -> None:
        """From the inertial model, which is about to end."""
        if not math.isnan(self._up):
            self._up = state.bank.mean.item(UP)
            self._variance = state.bank.variance(UP)
            self._way = 0.0

    def update(self, state: State, altitude: Altitude) -> State:
        """An altitude that has jumped or repeats itself replaces the height, and teaches nothing else."""
        fix, size, age, horizontal, seen, common, vertical = altitude
        seconds = (fix.stamp - self._heard) / SECOND
        if math.isnan(fix.up) or seconds < min(_PERIOD_PER_METRE * seen, _LONGEST_PERIOD):
            return state
        stated = vertical or _VERTICAL * horizontal
        level = seen if seen < _RTK else max(seen, horizontal)
        sigma = self._inflation * level * max(stated / horizontal, _VERTICAL)
        white = _WHITE * sigma / math.sqrt(size)
        is_inertial = isinstance(state.model, Inertial)
        self.common = common * (self._inflation * stated) ** 2
        self._bias_variance = (_BIAS * sigma) ** 2
        is_first = math.isnan(self._up)
        is_repeated = fix.up == self._last
        self._last = fix.up
        self._heard = fix.stamp
        if is_inertial:
            state = self._resized(state, sigma)
            mean = state.bank.mean
            row = np.zeros(len(state.bank.mean))
            above, row[PITCH : ROLL + 1] = rise(mean, fix.lever - mean[VELOCITY] * age)
            row[UP] = 1.0
            row[ALTITUDE_BIAS] = _BIAS * (self.sigma or sigma)
            residual = fix.up - above - mean.item(UP) - row.item(ALTITUDE_BIAS) * mean.item(ALTITUDE_BIAS)
            offsets = (state.bank.means - mean).dot(row)
            factors = state.bank.factors.dot(row)
            variance = float(state.bank.weights.dot((factors * factors).sum(axis=1) + offsets * offsets))
        else:
            _, _, above = fix.lever
            variance = self._grown() + self._bias_variance
            residual = fix.up - above - self._up
        nis = 0.0 if is_first else residual**2 / (variance + white**2)
        growth = math.exp((min(nis, GATE) - _USUAL_NIS) * min(seconds, 1.0) / _ADAPTING)
        self._inflation = min(max(self._inflation * growth, 1.0), _MOST_INFLATION)
        if nis > _JUMP and fix.stamp - self._agreed < _PATIENCE:
            return state

        is_new = is_first or nis > _JUMP
        grown = self._grown()
        self._agreed = fix.stamp
        self._way = 0.0
        if not is_inertial:
            gain = 1.0 if is_new else grown / (grown + white**2)
            self._up = fix.up - above if is_new else self._up + gain * residual
            self._variance = gain * white**2
            return state
        if is_new or is_repeated or not self.sigma:
            state = state.redrawn(slice(UP, UP + 1), _UNKNOWN * sigma, mean.item(UP) + residual)
            self._up = fix.up - above
            self.sigma = self.sigma or sigma
            residual = 0.0
            offsets = (state.bank.means - state.bank.mean).dot(row)
        state, _ = state.updated(Observation(residual - offsets, row[None], white, math.inf))
        return state

    def _resized(self, state: State, sigma: float) -> State:
        """A bias that grows gains a fresh part, and one that shrinks sets the height anew."""
        if self.sigma and sigma > _DEAD_BAND * self.sigma:
            kept = self.sigma / sigma
            self.sigma = sigma
        elif sigma < self.sigma / _DEAD_BAND:
            kept = self.sigma = 0.0
        else:
            return state
        return state.redrawn(slice(ALTITUDE_BIAS, ALTITUDE_BIAS + 1), math.sqrt(1 - kept**2), kept=kept)

    def _grown(self) -> float:
        return self._variance + _GRADE**2 * self._way * (self._way + _HILL)
