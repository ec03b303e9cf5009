"""The distance and the turns by odometry, against those by the fixes.

The drive is cut into legs that are long beside the fixes' error. The track only says where to cut, and how
straight a leg is. Every figure is a median or a capped sum, since fixes jump.
"""

import math
from typing import NamedTuple

import numpy as np

from kf_nav.offline.verdict.witness import Integral, Sightings

ENOUGH = 4  # legs, or bends
_LEG_SIGMAS, _SHORTEST, _LONGEST = 6.0, 3.0, 60.0  # stated sigmas, m, s
_AHEAD = 1, 2, 3, 5, 8, 13  # legs
_LAGS = np.arange(-40, 41) / 4  # s
_FACTORS = np.concatenate((np.arange(-40, 81) / 20, [math.pi / 180, -math.pi / 180]))
_WORST_BEND, _WORST_RATIO = (
    0.2,
    0.3,
)  # rad beside the fixes' error, and a logarithm: a misfit counts for no more
_CLEAR = 2.0  # so many worst misfits must be saved, and a quarter of all, to prefer a lag or a factor


class Agreement(NamedTuple):
    legs: int  # or bends
    ratio: float = 1.0  # the sensor's over the fixes'
    doubt: float = 0.0  # of its logarithm, two standard errors
    lag: float = 0.0  # s by which the fixes are later; zero unless it is clear
    misfits: float = 0.0  # the share of legs that even so surely do not fit


class Legs:
    def __init__(self, seen: Sightings) -> None:
        self._t, self._way = (
            seen.t,
            np.cumsum(np.abs(seen.velocity) * np.diff(seen.t, prepend=seen.t[0]).clip(0, 5)),
        )
        cuts, first = [], 0
        places, times, sigmas = seen.estimate.tolist(), seen.t.tolist(), seen.sigma.tolist()
        for last in range(1, len(places)):
            if times[last] - times[first] > _LONGEST:
                first = last
            elif abs(places[last] - places[first]) > max(
                _LEG_SIGMAS * max(sigmas[first], sigmas[last]), _SHORTEST
            ):
                cuts.append((first, last))
                first = last
        self._first, self._last = np.array(cuts, int).reshape(-1, 2).T
        self._starts, self._ends = seen.t[self._first], seen.t[self._last]
        self._middles, self._sigmas = (self._starts + self._ends) / 2, seen.sigma[self._last]
        self._chords = seen.fix[self._last] - seen.fix[self._first] + 1e-9
        ways = self._way[self._last] - self._way[self._first]
        self._straightness = np.minimum(
            np.abs(seen.estimate[self._last] - seen.estimate[self._first]) / (ways + 1e-9), 1
        )
        self._is_whole = self._ends - self._starts < (self._last - self._first) * 2 * max(
            np.median(np.diff(seen.t)), 1
        )

    def __len__(self) -> int:
        return len(self._chords)

    def distance(self, speed: Integral) -> Agreement:
        use = (self._straightness > 0.85) & self._is_whole & speed.covers(self._starts, self._ends)
        if use.sum() < ENOUGH:
            return Agreement(int(use.sum()))
        lengths = np.abs(self._chords[use]) / self._straightness[use]
        ways = speed.between(
            speed.whole, self._starts[use] - _LAGS[:, None], self._ends[use] - _LAGS[:, None]
        )
        logs = np.log(np.maximum(ways / lengths, 1e-3))
        middles = np.median(logs, axis=1)
        misfits = np.minimum(((logs - middles[:, None]) / _WORST_RATIO) ** 2, 1)
        best = _clear_best(misfits.sum(axis=1), len(_LAGS) // 2)
        doubt = 3.7 * np.median(np.abs(logs[best] - middles[best])) / math.sqrt(use.sum())
        return Agreement(
            int(use.sum()), math.exp(middles[best]), doubt, _LAGS[best], np.mean(misfits[best] == 1)
        )

    def turns(self, rate: Integral) -> Agreement:
        """From a leg to each of the next few, the fixes bend by as much as the mean yaw changes."""
        good = np.flatnonzero(self._is_whole & (self._straightness > 0.7))
        one, other = np.hstack([(good[:-ahead], good[ahead:]) for ahead in _AHEAD])
        use = rate.covers(self._starts[one], self._ends[other]) & (
            self._starts[other] - self._ends[one] < _LONGEST / 2
        )
        one, other = one[use], other[use]
        bends = np.angle(self._chords[other] / self._chords[one])
        if np.count_nonzero(np.abs(bends) > 0.3) < 2 * ENOUGH:
            return Agreement(0)
        yaws = np.array([self._mean_yaws(rate, lag) for lag in _LAGS])
        turns, apart = yaws[:, other] - yaws[:, one], (self._middles[other] - self._middles[one])
        if (is_straight := np.abs(bends) < 0.15).sum() >= ENOUGH:  # There, only the bias turns.
            turns -= np.median((turns[len(_LAGS) // 2] / apart)[is_straight]) * apart
        repeats = len(one) / len(np.unique(one))
        worst = _WORST_BEND + 2 * np.median(self._sigmas[one] / np.abs(self._chords[one]))

        def misfits(turned: np.ndarray) -> np.ndarray:
            """A leg in reverse is half a turn off."""
            return np.minimum((np.angle(np.exp(2j * (bends - turned))) / 2 / worst) ** 2, 1)

        lag = _clear_best(misfits(turns).sum(axis=1) / repeats, len(_LAGS) // 2)
        if not turns[lag].any():
            return Agreement(len(bends), 0.0)
        by_factor = misfits(_FACTORS[:, None] * turns[lag])
        best = _clear_best(by_factor.sum(axis=1) / repeats, int(np.argmin(np.abs(_FACTORS - 1))))
        ratio = 1 / _FACTORS[best] if _FACTORS[best] else math.inf
        is_turning = np.maximum(np.abs(bends), np.abs(_FACTORS[best] * turns[lag])) > 0.3
        unfit = np.mean(by_factor[best, is_turning] == 1) - 0.5 / math.sqrt(is_turning.sum() / repeats)
        return Agreement(len(bends), ratio, 0.0, _LAGS[lag], unfit)

    def _mean_yaws(self, rate: Integral, lag: float) -> np.ndarray:
        """Over each leg, by distance."""
        yaws = np.interp((self._t[1:] + self._t[:-1]) / 2 - lag, rate.t, rate.signed)
        sums = np.append(0.0, np.cumsum(yaws * np.diff(self._way)))
        return (sums[self._last] - sums[self._first]) / (
            self._way[self._last] - self._way[self._first] + 1e-9
        )


def _clear_best(costs: np.ndarray, usual: int) -> int:
    best = int(np.argmin(costs))
    return best if costs[usual] - costs[best] > max(_CLEAR, costs[best] / 3) else usual
