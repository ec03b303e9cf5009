"""Fixes on their way through the filter: frozen ones are set aside, fast ones averaged, and each recorded."""

import math
from typing import NamedTuple

import numpy as np

from kf_nav.core.measurements import SECOND, Covariance, Fix, GeoFix
from kf_nav.core.results import FixRecord, Learnt
from kf_nav.core.settings import Settings
from kf_nav.filters.factors import Array, cholesky, positive_diagonal

_SHORTEST = 380_000_000  # ns, from one batch to the next
_FAST = 140_000_000  # ns; fixes closer than this may fill a longer span
# For a fix this coarse, nothing that matters happens within the span.
_COARSE_STATED, _COARSE_BELIEVED = 0.3, 0.06  # m


def stated_covariance(fix: Fix | GeoFix, settings: Settings) -> Covariance:
    if fix.covariance is None:
        return settings.fix_sigma**2, 0.0, settings.fix_sigma**2
    scale = settings.fix_sigma_scale**2
    return scale * fix.covariance[0], scale * fix.covariance[1], scale * fix.covariance[2]


def covariance_factor(covariance: Covariance) -> Array:
    ee, en, nn = covariance
    return cholesky(np.array([[ee, en], [en, nn]]), "position's covariance")


class Batch(NamedTuple):
    """The mean of a few fixes, under the stamp of the last."""

    fix: Fix
    size: int = 1
    age: float = 0.0  # s, from the mean of their stamps to the last


class FixIntake:
    """For one receiver."""

    def __init__(self) -> None:
        self._position = (math.nan, math.nan)
        self._mileage = 0.0  # when that position was new
        self._held: tuple[Fix, ...] = ()
        self._released = -(2**62)  # the stamp of the last batch
        self._variance = 0.0  # of the last fix

    def frozen_distance(self, fix: Fix, mileage: float) -> float:
        """How far the wheels have gone while the receiver repeated one position to the last digit."""
        if (fix.east, fix.north) != self._position:
            self._position, self._mileage = (fix.east, fix.north), mileage
        return mileage - self._mileage

    def add(self, fix: Fix, variance: float, believed: float, span: int) -> Batch | None:
        """Hold a fix back, or release it with the others of its `span`. A change of accuracy ends a batch."""
        is_alike = 0.5 * self._variance < variance < 2 * self._variance
        self._variance = variance
        is_coarse = variance > _COARSE_STATED**2 and believed > _COARSE_BELIEVED
        gap = fix.stamp - (self._held[-1].stamp if self._held else self._released)
        since = fix.stamp - self._released
        if is_alike and is_coarse and (since < _SHORTEST or (gap < _FAST and since + gap < span)):
            self._held = (*self._held, fix)
            return None
        held, self._held, self._released = self._held, (), fix.stamp
        if not (held and is_alike and fix.stamp - held[0].stamp < 1.5 * span):
            return Batch(fix)
        size, east, north, up, age = len(held) + 1, fix.east, fix.north, fix.up, 0
        for each in held:
            east, north, up = east + each.east, north + each.north, up + each.up
            age += fix.stamp - each.stamp
        mean = fix._replace(east=east / size, north=north / size, up=up / size)
        return Batch(mean, size, age / (size * SECOND))


def fix_record(
    fix: Fix,
    residual: complex,
    triangle: Array,
    weight: float,
    log_likelihood: float,
    calibration: dict[str, Learnt],
) -> FixRecord:
    innovation = residual.real, residual.imag
    factor = positive_diagonal(triangle)
    east, north = np.linalg.norm(factor, axis=0).tolist()
    first, second = np.linalg.solve(factor.T, innovation).tolist()
    return FixRecord(
        *fix[:4], innovation, (east, north), (first, second), weight, log_likelihood, calibration
    )
