"""Gains and covariances ahead of time. In a linear filter they do not depend on the measurements."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from kf_nav.filters.belief import NotApplicable
from kf_nav.filters.checks import checked_factor
from kf_nav.filters.motion import LinearMotion
from kf_nav.filters.sensor import LinearSensor
from kf_nav.filters.steady_state import Gain, gain_for, steady_state


def gain_schedule(covariance: ArrayLike, cycles: Iterable[tuple[LinearMotion, LinearSensor]]) -> list[Gain]:
    """The gain and covariances of each cycle, a prediction then an update, from the initial `covariance`."""
    factor = checked_factor("covariance", covariance)
    schedule = []
    for cycle in cycles:
        if not isinstance(cycle, tuple | list) or len(cycle) != 2:
            raise ValueError(f"cycles must hold (motion, sensor) pairs, not {cycle!r:.60}")
        motion, sensor = cycle
        _check_linear(motion, sensor)
        if motion._size != len(factor):
            raise ValueError(f"motion is for {motion._size} states, but covariance is for {len(factor)}")
        prior = np.concatenate((factor.dot(motion._transition.T), motion._noise_factor))
        schedule.append(gain_for(prior, sensor._matrix, sensor._noise_factor))
        factor = schedule[-1].posterior_factor
    return schedule


def steady_gain(motion: LinearMotion, sensor: LinearSensor) -> Gain:
    """The limit of the schedule when one cycle repeats for ever. NotApplicable says why if there is none."""
    _check_linear(motion, sensor)
    return steady_state(motion._transition, motion._noise_factor, sensor._matrix, sensor._noise_factor)


def _check_linear(motion: LinearMotion, sensor: LinearSensor) -> None:
    for name, model, kind in (("motion", motion, LinearMotion), ("sensor", sensor, LinearSensor)):
        if not isinstance(model, kind):
            raise NotApplicable(
                f"{name} must be a {kind.__name__}, not a {type(model).__name__}: "
                "a nonlinear model's gain depends on the estimate, so it cannot be known ahead of time"
            )
    if sensor._matrix.shape[1] != motion._size:
        raise ValueError(f"sensor is for {sensor._matrix.shape[1]} states, but motion is for {motion._size}")
