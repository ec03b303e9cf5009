"""Each model against its equations, an independent integration, and numerical derivatives."""

import cmath

import numpy as np
import pytest
from kf_nav.estimation.pv_motion import PvMotion
from kf_nav.estimation.vehicle_motion import VehicleMotion, to_pv, to_vehicle

from kf_nav.estimation.state import State
from kf_nav.filters.forms import SquareRootQR
from kf_nav.filters.hybrid import integrate
from kf_nav.models import pv, vehicle
from kf_nav.models.antenna import TRAIL_LENGTH, Trail
from kf_nav.models.rate_sensor import true_rate

SEEDS = range(10)


def numerical_jacobian(function, point, step=1e-6):
    point = np.array(point, float)
    return np.array(
        [(function(point + d) - function(point - d)) / (2 * step) for d in step * np.eye(len(point))]
    ).T


@pytest.mark.parametrize("hybrid", [False, True])
@pytest.mark.parametrize("dt", [0.0, 0.02, 1.0, 40.0])
def test_pv_transition_and_process_noise_are_the_published_ones(dt, hybrid):
    psd = np.diag([0.7, 1.9])
    mean, transition, noise = pv.propagate(np.arange(4.0), np.hstack([0 * psd, psd**0.5]), dt, hybrid=hybrid)
    np.testing.assert_allclose(transition, np.kron([[1, dt], [0, 1]], np.eye(2)), atol=1e-12)
    np.testing.assert_allclose(mean, [2 * dt, 1 + 3 * dt, 2, 3], atol=1e-12)
    expected = np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], psd)
    np.testing.assert_allclose(noise.T @ noise, expected, rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize("rate", [0.4j, -0.2 - 0.7j, 1e-6j])
def test_a_turning_pv_agrees_with_its_integration(rate):
    arguments = np.array([1.0, 2.0, 3.0, -4.0]), np.eye(4), 0.3, rate
    (mean, transition, noise), hybrid = pv.propagate(*arguments), pv.propagate(*arguments, hybrid=True)
    np.testing.assert_allclose(mean, hybrid[0], atol=1e-6)
    np.testing.assert_allclose(transition, hybrid[1], atol=1e-6)
    np.testing.assert_allclose(noise.T @ noise, hybrid[2].T @ hybrid[2], atol=1e-4)


@pytest.mark.parametrize("seed", SEEDS)
def test_speed_jacobian(seed):
    mean = np.random.default_rng(seed).normal(size=4)
    np.testing.assert_allclose(
        pv.speed(mean)[1][0], numerical_jacobian(lambda x: pv.speed(x)[0], mean), atol=1e-8
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_the_vehicle_follows_its_differential_equations(seed):
    random = np.random.default_rng(seed)
    mean, yaw_rate, density = (
        random.normal(size=4) * (9, 9, 3, 5),
        random.uniform(-1, 1),
        random.uniform(size=3),
    )

    def dynamics(x):
        return np.array([x[3] * np.cos(x[2]), x[3] * np.sin(x[2]), yaw_rate, 0.0])

    factor = np.diag(np.sqrt(density[[0, 0, 1, 2]]))
    expected = integrate(dynamics, lambda x: numerical_jacobian(dynamics, x), factor, mean, 0.5, 1e-9)
    moved, jacobian, noise = vehicle.propagate(mean, yaw_rate, tuple(density), 0.5)
    np.testing.assert_allclose(moved, expected[0], atol=1e-8)
    np.testing.assert_allclose(jacobian[:, :4], expected[1], atol=1e-7)
    np.testing.assert_allclose(noise.T @ noise, expected[2].T @ expected[2], atol=2e-3)


@pytest.mark.parametrize("hybrid", [False, True])
@pytest.mark.parametrize("yaw_rate", [0.0, 1e-5, 0.3, -2.5])
def test_vehicle_jacobian(yaw_rate, hybrid):
    def propagate(x):
        return vehicle.propagate(x[:4], x[4], (1.0, 1.0, 1.0), 0.8, hybrid=hybrid)

    point = np.array([3.0, -2.0, 0.9, -4.0, yaw_rate])
    np.testing.assert_allclose(
        propagate(point)[1], numerical_jacobian(lambda x: propagate(x)[0], point), atol=1e-6
    )


def test_rate_sensor_jacobian():
    rate, by_reading, by_bias = true_rate(0.4, 0.1, 0.02, 3.0)
    assert np.exp(0.1) * rate + 3.0 * 0.02 == pytest.approx(0.4)
    expected = numerical_jacobian(lambda x: true_rate(*x, 3.0)[0], [0.4, 0.1, 0.02])
    np.testing.assert_allclose([by_reading, -rate, by_bias], expected, atol=1e-8)


@pytest.mark.parametrize("latency", [-0.2, 0.05, 1.23])
def test_the_trail_retraces_a_circle(latency):
    trail, lever = Trail(), 0.5 - 0.2j
    for _ in range(100):
        trail = trail.extended(0.1, 2.0, 0.5)
    place, velocity = trail.antenna(lever, latency)
    heading = cmath.exp(-0.5j * latency)
    assert place == pytest.approx(4j * (1 - heading) + lever * heading, abs=1e-3)
    assert velocity == pytest.approx(
        -numerical_jacobian(lambda x: trail.antenna(lever, x[0])[0], [latency])[0], abs=3e-3
    )
    assert TRAIL_LENGTH <= trail.length < TRAIL_LENGTH + 0.2


@pytest.mark.parametrize(
    "motion", [VehicleMotion(), PvMotion(2.0), PvMotion(-0.7)], ids=["vehicle", "pv", "reverse"]
)
def test_heading_velocity_and_yaw_jacobians(motion):
    mean = np.array([5.0, 6.0, 0.8, -1.3])
    for quantity in (motion.heading, motion.velocity, motion.yaw):
        expected = numerical_jacobian(lambda x, quantity=quantity: quantity(x)[0], mean)
        np.testing.assert_allclose([0, 0, *quantity(mean)[1:]], expected, atol=1e-8)


def test_handing_over_to_pv_keeps_the_moments_of_a_wide_yaw():
    mean, sigmas = np.array([0.0, 0.0, 2.0, -3.0]), np.array([1.0, 1.0, 0.7, 1e-6])
    state = State(SquareRootQR(mean, np.diag(sigmas)), record=False)
    to_pv(state, is_speed_measured=True)
    velocity = -3.0 * np.exp(1j * np.random.default_rng(0).normal(2.0, 0.7, 400_000))
    np.testing.assert_allclose(state.mean[2:], [velocity.real.mean(), velocity.imag.mean()], atol=0.01)
    np.testing.assert_allclose(
        state.belief.covariance[2:, 2:], np.cov(velocity.real, velocity.imag), atol=0.03
    )


def test_handing_over_there_and_back_changes_nothing_for_a_known_yaw():
    mean, factor = np.array([1.0, 2.0, 2.0, 3.0]), np.triu(np.full((4, 4), 0.01))
    state = State(SquareRootQR(mean, factor), record=False)
    to_vehicle(state, to_pv(state, is_speed_measured=False))
    np.testing.assert_allclose(state.mean, mean, atol=1e-3)
    np.testing.assert_allclose(state.belief.covariance, factor.T @ factor, atol=2e-5)
