"""How well some settings predict a recording's fixes, some of which are withheld."""

import itertools
import math
from statistics import fmean, geometric_mean
from typing import NamedTuple

from kf_nav.navigation.measurements import SECOND, Fix, GeoFix, Measurement
from kf_nav.navigation.navigator import Navigator
from kf_nav.navigation.settings import Settings

Arrivals = list[tuple[Measurement, int | None]]

GAP, _GAP_PERIOD = 10 * SECOND, 25 * SECOND


class Score(NamedTuple):
    log_likelihood: float  # mean over the fixes
    fixes: int
    gap_error: float  # m, geometric mean of the innovations that end a gap; NaN if there was no gap

    def gain_over(self, other: "Score") -> float:
        """The log of how much likelier the fixes are."""
        return (self.log_likelihood - other.log_likelihood) * self.fixes

    def coasts_worse_than(self, other: "Score", margin: float) -> bool:
        return self.gap_error > other.gap_error * (1 + margin)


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


def score(arrivals: Arrivals, settings: Settings) -> Score:
    records = run(arrivals, settings).fix_records()
    if not records:
        return Score(-math.inf, 1, math.nan)
    errors = [
        math.hypot(*record.innovation) + 1e-6
        for before, record in itertools.pairwise(records)
        if GAP <= record.stamp - before.stamp < _GAP_PERIOD
    ]
    likelihood = fmean(record.log_likelihood for record in records)
    return Score(likelihood, len(records), geometric_mean(errors) if errors else math.nan)
