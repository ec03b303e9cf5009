"""How well some settings predict a recording's fixes, some of which are withheld."""

import math
from itertools import pairwise
from statistics import fmean, pstdev
from typing import Any, NamedTuple

from kf_nav.core.measurements import SECOND, Fix, GeoFix, Measurement
from kf_nav.core.settings import Settings
from kf_nav.navigation.navigator import Navigator

Arrivals = list[tuple[Measurement, int | None]]

GAP, _GAP_PERIOD = 10 * SECOND, 25 * SECOND
_MINUTE, _MOST_STARTS = 60 * SECOND, 8


class Score(NamedTuple):
    """By the run, the stamp and the source of each fix."""

    log_likelihoods: dict[tuple[int, int, str], float]
    gap_errors: dict[
        tuple[int, int, str], float
    ]  # the log of the innovation in metres, of fixes that end a gap

    @property
    def log_likelihood(self) -> float:
        return fmean(self.log_likelihoods.values()) if self.log_likelihoods else math.nan

    @property
    def gap_error(self) -> float:
        return math.exp(fmean(self.gap_errors.values())) if self.gap_errors else math.nan

    def gain_over(self, other: "Score") -> tuple[float, float]:
        """The log of how much likelier the fixes are, and how much of that chance alone could give."""
        return _paired(self.log_likelihoods, other.log_likelihoods)

    def coasts_like(self, other: "Score") -> bool:
        """Whether chance alone could give the difference."""
        loss, chance = _paired(self.gap_errors, other.gap_errors)
        return abs(loss) <= chance

    def coasts_worse_than(self, other: "Score") -> bool:
        """By more than 2 %, and by more than chance."""
        loss, chance = _paired(self.gap_errors, other.gap_errors)
        return loss > max(chance, 0.02 * len(self.gap_errors))


def _paired(one: dict[Any, float], other: dict[Any, float]) -> tuple[float, float]:
    """The sum of the differences, and two standard errors of it."""
    differences = [value - other[key] for key, value in one.items() if key in other]
    return sum(differences), 2 * math.sqrt(len(differences)) * pstdev(differences or [0.0])


def time_of(arrival: tuple[Measurement, int | None]) -> int:
    measurement, received = arrival
    return measurement.stamp if received is None else received


def is_fix(arrival: tuple[Measurement, int | None]) -> bool:
    return isinstance(arrival[0], (Fix, GeoFix))


def run(arrivals: Arrivals, settings: Settings) -> Navigator:
    navigator = Navigator(settings, record=True)
    for measurement, received in arrivals:
        navigator.add(measurement, received)
    return navigator


def with_gaps(arrivals: Arrivals) -> Arrivals:
    """Without the last 10 s of fixes in every 25 s. Only gaps show whether dead reckoning is any good."""
    start = next(time_of(arrival) for arrival in arrivals if is_fix(arrival))
    return [a for a in arrivals if not is_fix(a) or (time_of(a) - start) % _GAP_PERIOD < _GAP_PERIOD - GAP]


def with_fresh_starts(arrivals: Arrivals) -> list[Arrivals]:
    """The whole, and some single minutes of it. The filter adapts, so settings matter most after a start."""
    start, span = time_of(arrivals[0]), time_of(arrivals[-1]) - time_of(arrivals[0])
    stride = max(_MINUTE // 2, span // _MOST_STARTS)
    starts = range(start + stride, start + span - _MINUTE // 2, stride)
    parts = ([a for a in arrivals if at <= time_of(a) < at + _MINUTE] for at in starts)
    return [arrivals, *(part for part in parts if any(map(is_fix, part)))]


def score(runs: list[Arrivals], settings: Settings) -> Score:
    result = Score({}, {})
    for index, arrivals in enumerate(runs):
        for before, record in pairwise(run(arrivals, settings).fix_records()):
            key = index, record.stamp, record.source
            result.log_likelihoods[key] = record.log_likelihood
            if GAP <= record.stamp - before.stamp < _GAP_PERIOD:
                result.gap_errors[key] = math.log(math.hypot(*record.innovation) + 1e-6)
    return result
