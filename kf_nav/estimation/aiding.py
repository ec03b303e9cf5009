"""The updates by a receiver's velocity and by a heading. Each returns its NIS per value."""

import cmath
import math

import numpy as np

from kf_nav.core.measurements import Heading, Velocity
from kf_nav.estimation.track import Track
from kf_nav.estimation.vehicle_motion import VehicleMotion

_HEADING_ERROR_TIME = 30.0  # s


def apply_velocity(track: Track, measurement: Velocity) -> float:
    """z = v + u·c, where c is what the lever arm and the fixes' latency add in the body frame."""
    settings, state, trail = track.context.settings, track.state, track.trail
    latency = next((receiver.latency(state, settings) for receiver in track.receivers.values()), 0.0)
    speed = trail.steps[0][1]
    extra = trail.antenna(complex(*measurement.lever), latency)[1] - speed
    velocity, heading = track.motion.velocity(state.mean), track.motion.heading(state.mean)
    value, by_third, by_fourth = (own + part * extra for own, part in zip(velocity, heading, strict=True))
    residual = complex(measurement.east, measurement.north) - value
    jacobian = state.widened([[0, 0, by_third.real, by_fourth.real], [0, 0, by_third.imag, by_fourth.imag]])

    variance = measurement.variance or settings.velocity_sigma**2
    if track.speed:  # The state has a step's mean speed, not that of a moment, and the latency is not exact.
        change = trail.antenna(0j, latency + trail.steps[0][0] + 0.1)[1] - trail.antenna(0j, latency)[1]
        variance += track.speed.reading.sample_variance + abs(change) ** 2
    return state.update_softly(np.array([residual.real, residual.imag]), jacobian, math.sqrt(variance))


def apply_heading(track: Track, measurement: Heading, speed_has_sign: bool) -> float:
    """z = θ + b. Half of the heading's variance is taken to be white, and half to be a lasting error b."""
    state = track.state
    sigma = math.sqrt((measurement.variance or track.context.settings.heading_sigma**2) / 2)
    error = state.error_index((measurement.source, "error_yaw"), sigma, _HEADING_ERROR_TIME)
    state.set_error_model(slice(error, error + 1), (sigma,), _HEADING_ERROR_TIME)
    yaw = measurement.yaw - state.mean.item(error)
    if isinstance(track.motion, VehicleMotion):
        if math.cos(yaw - state.mean[2]) < -0.8 and not (track.speed and speed_has_sign):
            track.turn_about()  # The direction of travel was known, but not which end is the front.
        residual = np.array([math.remainder(yaw - state.mean[2], math.tau)])
        jacobian = state.widened([[0, 0, 1, 0]])
    else:
        # Seen from the measured heading, the heading vector is 1 + 0i. Only with a speed is its length known.
        seen, by_third, by_fourth = (
            part * cmath.rect(1.0, -yaw) for part in track.motion.heading(state.mean)
        )
        rows = 2 if track.speed else 1
        residual = np.array([-seen.imag, 1 - seen.real][:rows])
        jacobian = state.widened(
            [[0, 0, by_third.imag, by_fourth.imag], [0, 0, by_third.real, by_fourth.real]][:rows]
        )
    jacobian[0, error] = 1.0
    return state.update_softly(residual, jacobian, sigma)
