"""Exact discretisation, and the extended and hybrid filters against independent references."""

import numpy as np
import pytest
from random_systems import VARYING_FORMS, assert_close, random_covariance
from scipy.integrate import solve_ivp

from kf_nav.filters import (
    ContinuousMotion,
    KalmanFilter,
    LinearSensor,
    NonlinearMotion,
    NonlinearSensor,
    discretise,
    nees,
)


def reference(function, jacobian, density, mean, covariance, dt):
    """Integrate ẋ = f(x) and Ṗ = A P + P Aᵀ + W tightly."""
    size = len(mean)

    def rate(_, packed):
        product = jacobian(packed[:size]) @ packed[size:].reshape(size, size)
        return np.r_[function(packed[:size]), (product + product.T + density).ravel()]

    end = solve_ivp(rate, (0, dt), np.r_[mean, covariance.ravel()], "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
    return end[:size], end[size:].reshape(size, size)


def turning(x):
    """East, north, heading, speed and yaw rate."""
    return np.array([x[3] * np.cos(x[2]), x[3] * np.sin(x[2]), x[4], 0, 0])


def turning_jacobian(x):
    matrix = np.zeros((5, 5))
    matrix[:2, 2:4] = [[-x[3] * np.sin(x[2]), np.cos(x[2])], [x[3] * np.cos(x[2]), np.sin(x[2])]]
    matrix[2, 4] = 1
    return matrix


def pendulum(x):
    return np.array([x[1], -9.81 * np.sin(x[0])])


def pendulum_jacobian(x):
    return np.array([[0, 1], [-9.81 * np.cos(x[0]), 0]])


@pytest.mark.parametrize("dt", [0, 1e-120, 1e-9, 0.02, 1, 3600])
def test_discretised_position_and_velocity_has_its_closed_form(dt):
    motion = discretise([[0, 1], [0, 0]], np.diag([0, 3]), dt, [[0], [1]])
    np.testing.assert_allclose(motion.transition, [[1, dt], [0, 1]], rtol=1e-12)
    np.testing.assert_allclose(motion.control_matrix, [[dt**2 / 2], [dt]], rtol=1e-12)
    expected = [[dt**3, 1.5 * dt**2], [1.5 * dt**2, 3 * dt]]
    np.testing.assert_allclose(motion.noise, expected, rtol=1e-12, atol=1e-200)


def test_discretising_a_mode_that_dies_out_within_the_step():
    motion = discretise(np.diag([-1000, 0]), np.diag([2000, 1]), 60, np.ones((2, 1)))
    assert_close(motion.transition, np.diag([0, 1]), 1e-12)
    assert_close(motion.noise, np.diag([1, 60]), 1e-12)
    assert_close(motion.control_matrix, [[1e-3], [60]], 1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_discrete_and_hybrid_match_solve_ivp_on_random_linear_models(seed):
    rng, size = np.random.default_rng(seed), 1 + seed % 6
    dynamics, inputs = rng.normal(size=(size, size)), rng.normal(size=(size, 2))
    root = rng.normal(size=(seed % 3, size))
    mean, covariance = rng.normal(size=size), random_covariance(rng, size)
    density, control, dt = root.T @ root, rng.normal(size=2), rng.uniform(0.1, 3)

    def rate(x, u=control):
        return dynamics @ x + inputs @ u

    expected = reference(rate, lambda x: dynamics, density, mean, covariance, dt)
    discrete, hybrid = KalmanFilter(mean, covariance), KalmanFilter(mean, covariance)
    discrete.predict(discretise(dynamics, density, dt, inputs), control)
    hybrid.predict(
        ContinuousMotion(lambda x, u: rate(x, u), lambda x, u: dynamics, density, 1e-11), control, dt=dt
    )
    for kalman in (discrete, hybrid):
        assert_close(kalman.mean, expected[0])
        assert_close(kalman.covariance, expected[1])


@pytest.mark.parametrize("tolerance", [1e-6, 1e-10])
@pytest.mark.parametrize("dt", [0.01, 1, 120])
def test_hybrid_error_follows_the_tolerance_however_long_the_step(dt, tolerance):
    mean, covariance = np.array([0, 0, 0.3, 10, 0.2]), random_covariance(np.random.default_rng(0), 5) / 100
    density = np.diag([0, 0, 0, 0.5, 0.01])
    expected = reference(turning, turning_jacobian, density, mean, covariance, dt)
    origin = np.array([4e3, -5e3, 0, 0, 0])
    kalman = KalmanFilter(mean + origin, covariance)
    kalman.predict(ContinuousMotion(turning, turning_jacobian, density, tolerance), dt=dt)
    assert_close(kalman.mean - origin, expected[0], 10 * tolerance)
    assert_close(kalman.covariance, expected[1], 10 * tolerance)


@pytest.mark.parametrize("size", range(2, 7))
def test_hybrid_noise_is_right_in_every_entry_of_a_chain_of_integrators(size):
    dynamics, density = np.eye(size, k=1), np.diag(np.eye(size)[-1])
    kalman = KalmanFilter(np.zeros(size), np.zeros((size, size)))
    kalman.predict(ContinuousMotion(dynamics.dot, lambda x: dynamics, density, 1e-10), dt=2)
    np.testing.assert_allclose(kalman.covariance, discretise(dynamics, density, 2).noise, rtol=1e-8)


def test_hybrid_steps_of_no_time_and_over_fast_decay():
    kalman, motion = KalmanFilter(5, 3), ContinuousMotion(lambda x: -50 * x, lambda x: -50, 100)
    kalman.predict(motion, dt=0)
    assert_close([kalman.mean, kalman.covariance[0]], [[5], [3]], 1e-15)
    kalman.predict(motion, dt=20)
    assert_close([kalman.mean, kalman.covariance[0]], [[0], [1]], 1e-6)


def test_hybrid_shortens_a_trial_step_that_leaves_the_domain():
    kalman = KalmanFilter(1, 1)
    kalman.predict(ContinuousMotion(lambda x: -(x**1.5), lambda x: -1.5 * x**0.5, 0), dt=18)
    assert_close(kalman.mean, [0.01], 1e-6)


def test_hybrid_reports_dynamics_that_blow_up():
    kalman = KalmanFilter(1, 1)
    with pytest.raises(ValueError, match="dynamics are singular or not finite 1 s into"):
        kalman.predict(ContinuousMotion(np.square, lambda x: 2 * x, 0), dt=2)
    assert kalman.mean == [1]


@pytest.mark.parametrize("form", VARYING_FORMS)
@pytest.mark.parametrize("hybrid", [False, True])
def test_extended_filter_and_smoother_match_the_plain_equations(form, hybrid):
    rng, dt, noise = np.random.default_rng(0), 0.2, np.diag([0, 0.01])
    mean, covariance = np.array([0.8, 0]), 0.1 * np.eye(2)
    kalman = KalmanFilter(mean, covariance, form=form, record=True)
    sensor = NonlinearSensor(lambda x: np.sin(x[0]), lambda x: [np.cos(x[0]), 0], 0.01)
    euler = (lambda x: x + dt * pendulum(x) / 2, lambda x: np.eye(2) + dt * pendulum_jacobian(x) / 2)
    history = []
    for step in range(8):
        if hybrid:
            kalman.predict(ContinuousMotion(pendulum, pendulum_jacobian, noise, 1e-11), dt=dt)
            predicted, prior = reference(pendulum, pendulum_jacobian, noise, mean, covariance, dt)
            ends = [
                [
                    reference(pendulum, pendulum_jacobian, noise, mean + side, covariance, dt)[0]
                    for side in (d, -d)
                ]
                for d in 1e-5 * np.eye(2)
            ]
            transition = np.array([(ahead - behind) / 2e-5 for ahead, behind in ends]).T
        else:
            kalman.predict(NonlinearMotion(*euler, noise))
            predicted, transition = euler[0](mean), euler[1](mean)
            prior = transition @ covariance @ transition.T + noise
        history.append((mean, covariance @ transition.T @ np.linalg.inv(prior), predicted))
        measurement = 0.7 * np.cos(0.5 * (step + 1)) + 0.1 * rng.normal()
        kalman.update(sensor, measurement)
        row = np.array([np.cos(predicted[0]), 0])
        gain = prior @ row / (row @ prior @ row + 0.01)
        mean, covariance = (
            predicted + gain * (measurement - np.sin(predicted[0])),
            prior - np.outer(gain, row @ prior),
        )
        assert_close(kalman.mean, mean)
        assert_close(kalman.covariance, covariance)
    for earlier, gain, predicted in reversed(history):
        mean = earlier + gain @ (mean - predicted)
    assert_close(kalman.smooth().means[0], mean, 1e-7)


def test_smoothing_a_turning_vehicle_is_better_than_filtering_and_honest():
    rng, density = np.random.default_rng(0), np.array([0, 0, 0, 0.05, 0.001])
    motion = ContinuousMotion(turning, turning_jacobian, np.diag(density), 1e-5)
    sensor, truth = LinearSensor(np.eye(2, 5), np.eye(2)), np.array([0, 0, 0, 10, 0.1])
    kalman, truths, estimates = KalmanFilter(truth, 0.01 * np.eye(5), record=True), [], []
    for _ in range(300):
        for _ in range(50):
            truth = (
                truth
                + turning(truth + turning(truth) * 0.005) * 0.01
                + rng.normal(size=5) * density**0.5 / 10
            )
        kalman.predict(motion, dt=0.5)
        kalman.update(sensor, truth[:2] + rng.normal(size=2))
        truths.append(truth)
        estimates.append(kalman.mean)
    smoothed = kalman.smooth()
    errors = smoothed.means[1:] - truths
    assert np.linalg.norm(errors[:, :2]) < 0.7 * np.linalg.norm((np.array(estimates) - truths)[:, :2])
    assert 0.7 < np.mean(list(map(nees, errors, smoothed.covariances[1:]))) / 5 < 1.4


def test_a_residual_function_wraps_an_angle():
    compass = NonlinearSensor(lambda x: x, lambda x: 1, 1, residual=lambda z, h: (z - h + 180) % 360 - 180)
    kalman = KalmanFilter(359, 1)
    assert_close(kalman.update(compass, 3).residual, [4])
    assert_close(kalman.mean, [361])
