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
        smoothed.append(_step_back(step, *smoothed[-1]))
    return smoothed[::-1]


def _step_back(step: Step, next_mean: Array, next_factor: Array) -> tuple[Array, Array]:
    """Regress this state on the next one.

    With A = [S Fᵀ; N] and B = [S; 0], the gain is the least-squares solution of A Gᵀ = B, which exists also
    when the predicted covariance AᵀA is singular. B − A Gᵀ is a factor of what the next state leaves unknown:

    xˢ = x + G (xˢ_next − x_predicted)        Sˢ = R of [B − A Gᵀ; Sˢ_next Gᵀ]
    """
    predicted = np.concatenate((step.factor.dot(step.transition.T), step.noise_factor))
    present = np.zeros((len(predicted), len(step.mean)))
    present[: len(step.factor)] = step.factor
    # Scaling each column by the size of its terms makes the rank independent of the states' units.
    variances = np.square(step.transition).dot(np.square(step.factor).sum(axis=0))
    scale = np.sqrt(variances + np.square(step.noise_factor).sum(axis=0))
    scale[scale == 0.0] = 1.0
    solution = lstsq(predicted / scale, present, _RANK_TOLERANCE, check_finite=False, lapack_driver="gelsy")
    gain_t = solution[0] / scale[:, None]
    mean = step.mean + (next_mean - step.predicted_mean).dot(gain_t)
    return mean, triangular(np.concatenate((present - predicted.dot(gain_t), next_factor.dot(gain_t))))
