"""Worked examples with published answers, and the classic ill-conditioned update."""

import mpmath
import numpy as np
import pytest
from random_systems import VARYING_FORMS, assert_close, random_covariance

from kf_nav.filters import KalmanFilter, LinearMotion, LinearSensor, discretise, steady_gain


@pytest.mark.parametrize("form", VARYING_FORMS)
def test_scalar_random_walk(form):
    motion, sensor = LinearMotion(1, 1), LinearSensor(1, 2)
    kalman = KalmanFilter(1, 10, form=form)
    kalman.predict(motion)
    kalman.update(sensor, 2)
    assert_close(kalman.mean, [24 / 13], 1e-14)
    assert_close(kalman.covariance, [[22 / 13]], 1e-14)
    kalman.predict(motion)
    kalman.update(sensor, 3)
    assert_close(kalman.mean, [153 / 61], 1e-14)


def test_scalar_random_walk_settles_at_variance_one():
    steady = steady_gain(LinearMotion(1, 1), LinearSensor(1, 2))
    assert_close(steady.posterior_covariance, [[1.0]], 1e-13)
    assert_close(steady.prior_covariance, [[2.0]], 1e-13)
    assert_close(steady.gain, [[0.5]], 1e-13)


@pytest.mark.parametrize("form", VARYING_FORMS)
def test_drop_in_trace_under_constant_acceleration(form):
    motion, variance = discretise(np.eye(3, k=1), np.zeros((3, 3)), 0.5), 0.3
    assert_close(motion.transition, [[1, 0.5, 0.125], [0, 1, 0.5], [0, 0, 1]], 1e-15)
    kalman = KalmanFilter(np.zeros(3), random_covariance(np.random.default_rng(0), 3), form=form)
    for position in range(5):
        kalman.predict(motion)
        prior = kalman.covariance
        kalman.update(LinearSensor([1, 0, 0], variance), position)
        drop = prior[0] @ prior[0] / (prior[0, 0] + variance)
        assert_close(np.trace(prior) - np.trace(kalman.covariance), drop, 1e-11)


def test_adaptive_cruise_control_gain():
    """The state is own speed and acceleration, the gap, and the leader's speed and acceleration."""
    dynamics, dt = np.zeros((5, 5)), 0.01
    dynamics[[0, 2, 2, 3], [1, 0, 3, 4]] = [1, -1, 1, 1]
    exact = discretise(dynamics, np.zeros((5, 5)), dt, np.eye(5, 1))
    assert_close(exact.transition[2], [-dt, -(dt**2) / 2, 1, dt, dt**2 / 2], 1e-15)
    assert_close(exact.control_matrix[:, 0], [dt, 0, -(dt**2) / 2, 0, 0], 1e-15)
    motion = LinearMotion(exact.transition, np.diag([0, 1, 0, 0, 1]))
    gain = steady_gain(motion, LinearSensor(np.eye(5)[[0, 2]], 0.01 * np.eye(2))).gain
    published = [[0.3617, -0.0062], [7.9883, -0.0760], [-0.0062, 0.1815], [0.0247, 1.8123], [0.1353, 9.0468]]
    np.testing.assert_allclose(gain, published, rtol=0, atol=5e-5)


def ill_conditioned_error(form, delta):
    matrix = np.array([[1, 1, 1], [1, 1, 1 + delta]])
    kalman = KalmanFilter(np.zeros(3), np.eye(3), form=form)
    kalman.update(LinearSensor(matrix, delta**2 * np.eye(2)), [0, 0])
    with mpmath.workdps(60):
        rows = mpmath.matrix([[1, 1, 1], [1, 1, 1 + mpmath.mpf(delta)]]) / delta
        exact = np.array(((mpmath.eye(3) + rows.T * rows) ** -1).tolist(), dtype=float)
    return np.linalg.norm(kalman.covariance - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize(("delta", "limit"), [(1e-8, 1e-7), (1e-10, 1e-5)])
def test_qr_form_survives_ill_conditioning(delta, limit):
    assert ill_conditioned_error("sqrt_qr", delta) < limit


@pytest.mark.parametrize("form", ["standard", "joseph"])
@pytest.mark.parametrize("delta", [1e-8, 1e-10])
def test_covariance_forms_do_not(form, delta):
    """The last bit of a rounding decides between a singular matrix and a wrong answer."""
    assert ill_conditioned_error(form, 1e-3) < 1e-8
    try:
        error = ill_conditioned_error(form, delta)
    except np.linalg.LinAlgError as failure:
        assert "innovation covariance" in str(failure)
    else:
        assert error > 0.05
