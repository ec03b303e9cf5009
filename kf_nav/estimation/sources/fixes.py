"""A fix's stated covariance, the averaging of fast fixes, and the record of one for the report."""

import math
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from kf_nav.core.measurements import SECOND, Covariance, Fix, GeoFix
from kf_nav.core.results import FixRecord, Learnt
from kf_nav.core.settings import Settings
from kf_nav.estimation.sources.source import NEVER
from kf_nav.filters.factors import Array, positive_diagonal

_SHORTEST = 380_000_000  # ns from one batch to the next, so that 5 Hz fixes go in pairs
_FAST = 140_000_000  # ns; fixes closer than this may fill a longer span
_COARSE = 0.3, 0.06  # m, stated and seen: for such a fix, nothing that matters happens within the span
_ALIKE = 2.0  # Variances within this factor may be averaged with equal weights.
_STALE = 1.5  # spans; an older fix was cut off by an outage
_PLACE = attrgetter("east", "north", "up")


def stated_covariance(fix: Fix | GeoFix, settings: Settings) -> Covariance:
    if fix.covariance is None:
        return settings.fix_sigma**2, 0.0, settings.fix_sigma**2
    scale = settings.fix_sigma_scale**2
    return scale * fix.covariance[0], scale * fix.covariance[1], scale * fix.covariance[2]


def stated_sigma(fix: Fix | GeoFix, settings: Settings) -> float:
    """Per axis."""
    ee, _, nn = stated_covariance(fix, settings)
    return math.sqrt((ee + nn) / 2)


class Batch(NamedTuple):
    """The mean of a few fixes, under the stamp of the last."""

    fix: Fix
    size: int = 1
    age: float = 0.0  # s, from the mean of their stamps to the last


class Batcher:
    def __init__(self) -> None:
        self._held: tuple[Fix, ...] = ()
        self._released, self._variance = NEVER, 0.0  # the last batch's stamp, and the last fix's variance

    def add(self, fix: Fix, stated: float, seen: float, span: int) -> Batch | None:
        """Hold a fix back, or release it with the others of its `span`. A change of accuracy ends a batch."""
        is_alike, self._variance = self._variance / _ALIKE < stated**2 < self._variance * _ALIKE, stated**2
        gap = fix.stamp - (self._held[-1].stamp if self._held else self._released)
        since = fix.stamp - self._released
        is_coarse = stated > _COARSE[0] and seen > _COARSE[1]
        if is_alike and is_coarse and (since < _SHORTEST or (gap < _FAST and since + gap < span)):
            self._held = (*self._held, fix)
            return None
        held, self._held, self._released = self._held, (), fix.stamp
        if not (held and is_alike and fix.stamp - held[0].stamp < _STALE * span):
            return Batch(fix)
        fixes, size = (fix, *held), len(held) + 1
        east, north, up = (sum(parts) / size for parts in zip(*map(_PLACE, fixes), strict=True))
        age = sum(fix.stamp - each.stamp for each in held) / (size * SECOND)
        return Batch(fix._replace(east=east, north=north, up=up), size, age)


def fix_record(
    fix: Fix, residual: complex, triangle: Array, weight: float, likelihood: float, learnt: dict[str, Learnt]
) -> FixRecord:
    innovation, factor = (residual.real, residual.imag), positive_diagonal(triangle)
    east, north = np.linalg.norm(factor, axis=0).tolist()
    first, second = np.linalg.solve(factor.T, innovation).tolist()
    return FixRecord(*fix[:4], innovation, (east, north), (first, second), weight, likelihood, learnt)
