"""Gives the judge each step's rates: calibrated, and with errors wide enough for a sound sensor to pass."""

import math

from kf_nav.estimation.integrity.recorder import Recorder
from kf_nav.estimation.motion.motion import Motion
from kf_nav.estimation.readings import CREEP, SPEED, WHEEL_YAW_RATE, Reading
from kf_nav.estimation.state import State

_LEAST_SHARE = 0.015  # of a rate: the sigma by which a calibrated sensor errs for a while
_SKID_SHARE = 0.05  # the same for a yaw rate from wheels
_LEAST_BIAS = 0.001  # rad/s, the same for a yaw rate's bias
_DISTRUST = 1 / 3  # of a learnt correction, which counts as a sigma, since the filter may have learnt wrongly
_WILDEST_SCALE = 3.0  # its logarithm


def record_rates(
    recorder: Recorder, rates: list[Reading], motion: Motion, state: State, now: float, dt: float
) -> None:
    """After the prediction, with the calibration of the `state` before it."""
    inputs = motion.inputs
    speed = inputs.speed.value.real if inputs.speed else 0.0
    recorder.driven.update((each.key, now) for each in (inputs.speed, inputs.turn) if each)
    for reading in rates:
        value, sigma = _calibrated(state, reading, speed)
        if reading.quantity == SPEED and not reading.is_signed and value.real > 0:
            value *= _direction(motion, speed)
        variance = reading.variance + reading.errors.drift_per_metre**2 * abs(speed) / dt
        recorder.add_rate(reading, value, sigma, variance, now, dt)


def _calibrated(state: State, reading: Reading, speed: float) -> tuple[complex, float]:
    """The value, and the sigma that its scale and bias leave."""
    errors = reading.errors
    quantity = reading.quantity
    scale, scale_sigma = state.estimate_of(errors.scale)
    bias, bias_sigma = state.estimate_of(errors.bias) if errors.bias else (0.0, 0.0)
    offset = errors.known_bias + bias
    if errors.is_bias_per_metre:
        offset *= speed
        bias_sigma = speed * math.hypot(bias_sigma, _DISTRUST * bias)
    value = (reading.value - offset) * math.exp(-max(-_WILDEST_SCALE, min(scale, _WILDEST_SCALE)))
    least_share = _SKID_SHARE if quantity == WHEEL_YAW_RATE and errors.has_wheels else _LEAST_SHARE
    share = math.hypot(least_share, scale_sigma, _DISTRUST * scale)
    return value, math.hypot(share * abs(value), bias_sigma, 0.0 if quantity == SPEED else _LEAST_BIAS)


def _direction(motion: Motion, speed: float) -> float:
    """For a speed without a sign: that of a speed with one, or else the one that the filter has found."""
    if motion.inputs.has_sign and speed < -CREEP:
        return -1.0
    return 1.0 if motion.is_backwards else math.copysign(1.0, motion.kinematics.velocity.real * speed)
