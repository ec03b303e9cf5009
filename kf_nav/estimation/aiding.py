"""The updates by a receiver's velocity and by a heading. Each weighs the regimes, and returns its NIS."""

import math

import numpy as np

from kf_nav.core.measurements import Heading, Velocity
from kf_nav.estimation.state import State
from kf_nav.estimation.switching import regimes_of
from kf_nav.estimation.track import Track
from kf_nav.filters.mixture import Fit

_HEADING_ERROR_TIME = 30.0  # s


def apply_velocity(track: Track, measurement: Velocity) -> float:
    """z = u·v + w, where v is the antenna's velocity by the odometry, at the fixes' latency."""
    settings, state, movement = track.context.settings, track.state, track.movement
    latency, trail = movement.latency(state, settings), movement.trail
    _, facing, wheels = trail.back(latency)
    body = (trail.back(latency, complex(*measurement.lever[:2]) + movement.swing)[2] - wheels) * np.ones(1)
    variance, gradient = measurement.variance or settings.velocity_sigma**2, []
    heading, slip = state.model.heading(state.motion), state.model.slip(state.motion)
    if movement.speed and movement.speed.gain:
        scale = state.indices[movement.speed.reading.key[0], "odometer_scale"]
        driven = regimes_of(state).direction * np.exp(-state.bank.means[:, scale]) * wheels
        body, gradient = body + driven, [(scale, -heading.value * driven * state.model.shows_scale)]
        # The trail has a step's mean speed, not that of a moment, and the latency is not exact.
        change = trail.back(latency + trail.steps[0][0] + 0.1)[2] - wheels
        variance += movement.speed.reading.sample_variance + abs(change) ** 2
    residual = complex(measurement.east, measurement.north) - heading.value * body - slip.value * facing
    jacobian = state.row(heading.slopes * body[:, None] + slip.slopes * facing, gradient)
    return _weigh(state, state.update(residual, jacobian, math.sqrt(variance))) / 2


def apply_heading(track: Track, measurement: Heading) -> float:
    """z = θ + b, compared as directions. Half of its variance is taken to be white, and half to be b's."""
    state = track.state
    sigma = math.sqrt((measurement.variance or track.context.settings.heading_sigma**2) / 2)
    error = state.error((measurement.source, "error_yaw"), sigma, _HEADING_ERROR_TIME)
    state.resize(error, sigma)
    track.expect_heading(measurement.yaw)
    measured = np.exp(1j * (measurement.yaw - state.bank.means[:, error]))
    heading = state.model.heading(state.motion)
    jacobian = state.row(heading.slopes, [(error, 1j * measured)])
    return _weigh(state, state.update(measured - heading.value, jacobian, sigma))


def _weigh(state: State, fit: Fit) -> float:
    nis = fit.nis.item(state.bank.weights.argmax())
    state.weigh(fit.log_likelihoods)
    return nis
