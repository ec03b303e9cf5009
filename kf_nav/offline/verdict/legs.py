"""The distance and the turns by odometry, against those by the fixes.

The drive is cut into legs that are long beside the fixes' error. The track only says where to cut, and how
straight a leg is. Every figure is a median or a capped sum, since fixes jump.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kf_nav.estimation.integrity.legs import bend_misfit, leg_ends
from kf_nav.estimation.integrity.traces import path, trace_of
from kf_nav.offline.verdict.integral import Integral
from kf_nav.offline.verdict.witness import Sightings

ENOUGH = 4  # legs, or bends
_LEG_SIGMAS, _LEG_METRES = 6.0, 3.0  # longer than the live tests' legs, for a finer ratio
_LONGEST_LEG = 60.0  # s; over a longer one, the fixes' own wandering passes for motion
_LARGEST_BIAS = 0.03  # rad/s; on a steady circle, any factor looks like a bias
_AT_ONCE = 4000  # fixes, for the memory
_AHEAD = 1, 2, 3, 5, 8, 13  # legs
_MOST_BENDS = 2000  # for each of those; a longer drive is sampled evenly
_LAGS = np.arange(-40, 41) / 4  # s
_FACTORS = np.concatenate((np.arange(-40, 81) / 20, [math.pi / 180, -math.pi / 180]))
# A misfit counts for no more than this: in rad beside the fixes' error, and as a logarithm.
_WORST_BEND, _WORST_RATIO = 0.2, 0.3
_CLEAR = 2.0  # so many worst misfits must be saved, and a quarter of all, to prefer a lag or a factor


class Agreement(NamedTuple):
    legs: int  # or bends
    ratio: float = 1.0  # the sensor's over the fixes'
    doubt: float = 0.0  # of its logarithm, two standard errors
    lag: float = 0.0  # s by which the fixes are later; zero unless it is clear
    misfits: float = 0.0  # the share of legs that even so surely do not fit


class Legs:
    def __init__(self, seen: Sightings) -> None:
        self._t, self._way = seen.t, np.cumsum(seen.speed * np.diff(seen.t, prepend=seen.t[0]).clip(0, 5))
        ends = np.array(leg_ends(seen.t, seen.estimate, np.maximum(_LEG_SIGMAS * seen.sigma, _LEG_METRES)))
        is_brief = np.diff(seen.t[ends]) < _LONGEST_LEG
        self._first, self._last = ends[:-1][is_brief], ends[1:][is_brief]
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

        def compared(lag: float) -> tuple[float, np.ndarray]:
            """The logarithm of the usual ratio, and how many worst misfits each leg is from it."""
            ways = speed.at(self._ends[use] - lag) - speed.at(self._starts[use] - lag)
            logs = np.log(np.maximum(ways / lengths, 1e-3))
            return (middle := float(np.median(logs))), np.abs(logs - middle) / _WORST_RATIO

        lag = _clear_best(_LAGS, lambda lag: np.minimum(compared(lag)[1] ** 2, 1).sum(), 0.0)
        middle, misfits = compared(lag)
        doubt = 3.7 * _WORST_RATIO * np.median(misfits) / math.sqrt(use.sum())
        return Agreement(int(use.sum()), math.exp(middle), doubt, lag, float(np.mean(misfits >= 1)))

    def turns(self, rate: Integral) -> Agreement:
        """From a leg to each of the next few, the fixes bend by as much as the mean yaw changes."""
        good = np.flatnonzero(self._is_whole & (self._straightness > 0.7))
        step = len(good) // _MOST_BENDS + 1
        one, other = np.hstack([(good[:-ahead:step], good[ahead::step]) for ahead in _AHEAD])
        use = rate.covers(self._starts[one], self._ends[other]) & (
            self._starts[other] - self._ends[one] < _LONGEST_LEG / 2
        )
        one, other = one[use], other[use]
        bends = np.angle(self._chords[other] / self._chords[one])
        if np.count_nonzero(np.abs(bends) > 0.3) < 2 * ENOUGH:
            return Agreement(0)
        apart, bias = self._middles[other] - self._middles[one], 0.0
        repeats = len(one) / len(np.unique(one))
        worst = _WORST_BEND + 2 * np.median(self._sigmas[one] / np.abs(self._chords[one]))

        def turned(lag: float) -> np.ndarray:
            yaws = self._mean_yaws(rate, lag)
            return yaws[other] - yaws[one] - bias * apart

        def misfits(turns: np.ndarray) -> np.ndarray:
            """A leg in reverse is half a turn off."""
            return bend_misfit(bends - turns, worst, math.pi)

        if (
            is_straight := (np.abs(bends) < 0.15) & (other - one < 3)
        ).sum() >= ENOUGH:  # There, only the bias turns.
            bias = np.clip(
                np.median(((turned(0.0) - bends) / apart)[is_straight]), -_LARGEST_BIAS, _LARGEST_BIAS
            )
        lag = _clear_best(_LAGS, lambda lag: misfits(turned(lag)).sum() / repeats, 0.0)
        if not (turns := turned(lag)).any():
            return Agreement(len(bends), 0.0)
        factor = _clear_best(_FACTORS, lambda factor: misfits(factor * turns).sum() / repeats, 1.0)
        is_turning = np.maximum(np.abs(bends), np.abs(factor * turns)) > 0.3
        unfit = np.mean(misfits(factor * turns)[is_turning] == 1) - 0.5 / math.sqrt(
            is_turning.sum() / repeats
        )
        return Agreement(len(bends), 1 / factor if factor else math.inf, 0.0, lag, unfit)

    def _mean_yaws(self, rate: Integral, lag: float) -> np.ndarray:
        """The direction of each leg's chord by dead reckoning on this yaw rate, with its whole turns."""
        chords = np.empty(len(self), complex)
        for part in np.array_split(np.arange(len(self)), len(self._t) // _AT_ONCE + 1):
            if len(part):
                first, last = self._first[part], self._last[part]
                rows = slice(first[0], last[-1] + 1)
                t = self._t[rows]
                places = path(trace_of(t, self._way[rows]), trace_of(t, rate.at(t - lag)), t)
                chords[part] = places[last - first[0]] - places[first - first[0]]
        middles = rate.at(self._middles - lag)
        return middles + np.angle(chords * np.exp(-1j * middles))


def _clear_best(choices: np.ndarray, cost: Callable[[float], float], usual: float) -> float:
    """One at a time, for a table of all would take a long recording hundreds of megabytes."""
    best = min(choices, key=cost)
    return best if cost(usual) - cost(best) > max(_CLEAR, cost(best) / 3) else usual
