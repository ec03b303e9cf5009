"""The Rauch-Tung-Striebel smoother in square-root form."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lstsq

from kf_nav.filters.factors import Array, triangular

# A predicted direction whose sigma is below this share of its ingredients' sigmas counts as exactly known.
_RANK_TOLERANCE = 1e-12


class Step(NamedTuple):
    """The filtered belief before a prediction, and that prediction (linearised, for a nonlinear model)."""

    mean: Array
    factor: Array
    transition: Array
    noise_factor: Array
    predicted_mean: Array


def smooth(steps: Sequence[Step], last_mean: Array, last_factor: Array) -> list[tuple[Array, Array]]:
    """The mean and factor before each step and after the last, given all measurements.

    Means are subtracted as they are, so an angle must not be wrapped between a prediction and the next step.
    """
    smoothed = [(last_mean, last_factor)]
    for step in reversed(steps):
        gain_t, unexplained = regress(step.factor, step.transition, step.noise_factor)
        smoothed.append(step_back(step.mean, step.predicted_mean, gain_t, unexplained, *smoothed[-1]))
    return smoothed[::-1]


def regress(factor: Array, transition: Array, noise_factor: Array) -> tuple[Array, Array]:
    """Regress a state on the next one: the gain Gᵀ, and a factor of what the next state leaves unexplained.

    With A = [S Fᵀ; N] and B = [S; 0], the gain is the least-squares solution of A Gᵀ = B, which exists also
    when the predicted covariance AᵀA is singular. The factor is B − A Gᵀ.
    """
    predicted = np.concatenate((factor.dot(transition.T), noise_factor))
    present = np.zeros((len(predicted), factor.shape[1]))
    present[: len(factor)] = factor
    # Scaling each column by the size of its terms makes the rank independent of the states' units.
    variances = np.square(transition).dot(np.square(factor).sum(axis=0))
    scale = np.sqrt(variances + np.square(noise_factor).sum(axis=0))
    scale[scale == 0.0] = 1.0
    solution = lstsq(predicted / scale, present, _RANK_TOLERANCE, check_finite=False, lapack_driver="gelsy")
    gain_t = solution[0] / scale[:, None]
    return gain_t, present - predicted.dot(gain_t)


def step_back(
    mean: Array,
    predicted_mean: Array,
    gain_t: Array,
    unexplained: Array,
    next_mean: Array,
    next_factor: Array,
) -> tuple[Array, Array]:
    """xˢ = x + G (xˢ_next − x_predicted), and Sˢ is the R of [unexplained; Sˢ_next Gᵀ]."""
    mean = mean + (next_mean - predicted_mean).dot(gain_t)
    return mean, triangular(np.concatenate((unexplained, next_factor.dot(gain_t))))
