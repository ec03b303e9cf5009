"""Self-diagnosis. If the models are right, whitened innovations are independent and standard normal."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kf_nav.filters.checks import checked, checked_count, checked_factor, checked_fraction, real
from kf_nav.filters.factors import Array, whiten


@dataclass(frozen=True)
class Check:
    """A statistic, and the bounds that hold it with the chosen probability if the models are right."""

    statistic: float
    lower: float
    upper: float

    @property
    def passed(self) -> bool:
        return self.lower <= self.statistic <= self.upper


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Three tests of k whitened innovations of m values each.

    nis: their mean squared length, ideally m. Too high is overconfident; too low, too cautious.
    bias: k times their mean's squared length. It fails on an offset that the models lack.
    whiteness: the Ljung-Box statistic of their autocorrelations. It fails on errors that last, or on a lag.
    mean: the m means. autocorrelation: one row for each lag from 1, one column for each value.
    """

    nis: Check
    bias: Check
    whiteness: Check
    mean: Array
    autocorrelation: Array


def chi_square_bounds(degrees: int, count: int = 1, probability: float = 0.95) -> tuple[float, float]:
    """The central interval for the mean of `count` independent NIS or NEES values of these degrees."""
    degrees, count = checked_count("degrees", degrees), checked_count("count", count)
    tail = (1.0 - checked_fraction("probability", probability)) / 2
    return _exceeded(degrees * count, 1.0 - tail) / count, _exceeded(degrees * count, tail) / count


def nees(error: ArrayLike, covariance: ArrayLike) -> float:
    """The normalised estimation error squared, eᵀP⁻¹e: chi-square with len(e) degrees if P is honest."""
    error = checked("error", error, (None,))
    whitened = whiten(checked_factor("covariance", covariance, len(error)), error, "covariance")
    return float(whitened.dot(whitened))


def diagnose(whitened: ArrayLike, lags: int = 10, probability: float = 0.95) -> Diagnosis:
    """Test one sensor's `Innovation.whitened` values, a row for each update, at up to `lags` lags."""
    series = real("whitened", whitened)
    series = checked("whitened", series[:, None] if series.ndim == 1 else series, (None, None))
    count, size = series.shape
    if count < 2:
        raise ValueError("whitened must hold at least two innovations")
    shifts = np.arange(1, min(checked_count("lags", lags), count - 1) + 1)
    tail = 1.0 - checked_fraction("probability", probability)

    mean = series.mean(axis=0)
    centred = series - mean
    power = np.square(centred).sum(axis=0)
    products = np.array([(centred[shift:] * centred[:-shift]).sum(axis=0) for shift in shifts])
    # A value that never varies is as far from white as can be.
    autocorrelation = np.divide(products, power, out=np.ones_like(products), where=power > 0.0)
    ljung_box = count * (count + 2) * (np.square(autocorrelation).sum(axis=1) / (count - shifts)).sum()
    return Diagnosis(
        nis=Check(float(np.square(series).sum() / count), *chi_square_bounds(size, count, probability)),
        bias=Check(float(count * mean.dot(mean)), 0.0, _exceeded(size, tail)),
        whiteness=Check(float(ljung_box), 0.0, _exceeded(autocorrelation.size, tail)),
        mean=mean,
        autocorrelation=autocorrelation,
    )


def _exceeded(degrees: int, probability: float) -> float:
    """The value that a chi-square variable exceeds with this probability."""
    from scipy.special import chdtri  # Imported here to keep it out of the node's memory.

    return float(chdtri(degrees, probability))
