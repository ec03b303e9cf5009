"""Each model against its equations, an independent integration, and numerical derivatives."""

import cmath

import numpy as np
import pytest

from kf_nav.filters.hybrid import integrate
from kf_nav.models import constant_velocity
from kf_nav.models.delay import HISTORY_LENGTH, MotionHistory
from kf_nav.models.motion import Noise
from kf_nav.models.pv import PositionVelocity, from_vehicle, to_vehicle
from kf_nav.models.vehicle import Vehicle

MODELS = Vehicle(), PositionVelocity(0.1), PositionVelocity(speed=2.0), constant_velocity.ConstantVelocity()
IDS = "vehicle", "pv", "pv by its course", "textbook"
STATE = np.array([3.0, -2.0, 0.9, -0.4, 0.8, -1.3])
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
    mean, transition, noise = constant_velocity.propagate(
        np.arange(4.0), np.hstack([0 * psd, psd**0.5]), dt, hybrid=hybrid
    )
    np.testing.assert_allclose(transition, np.kron([[1, dt], [0, 1]], np.eye(2)), atol=1e-12)
    np.testing.assert_allclose(mean, [2 * dt, 1 + 3 * dt, 2, 3], atol=1e-12)
    expected = np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], psd)
    np.testing.assert_allclose(noise.T @ noise, expected, rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize("seed", SEEDS)
def test_speed_jacobian(seed):
    mean = np.random.default_rng(seed).normal(size=4)
    np.testing.assert_allclose(
        constant_velocity.speed(mean)[1][0],
        numerical_jacobian(lambda x: constant_velocity.speed(x)[0], mean),
        atol=1e-8,
    )


def noise_of(position=0.0, yaw=0.0, slip=0.0, kept=1.0):
    position, yaw, slip, kept = (np.array([each]) for each in (position, yaw, slip, kept))
    return Noise(position, 0j, yaw, slip, slip, kept, kept)


def move(model, state, travel, turn, noise, dt, arc=True):
    return model.move(np.array([state]), np.array([travel + 0j]), np.array([turn]), noise, dt, arc)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_vehicle_follows_its_differential_equations(seed):
    random, dt = np.random.default_rng(seed), 0.5
    state, velocity = random.normal(size=5) * (9, 9, 1, 1, 3), complex(*random.normal(size=2) * (5, 1))
    yaw_rate, (position, slip, yaw) = random.uniform(-1, 1), random.uniform(size=3) * (1, 1, 0.01)

    def dynamics(x):
        way = cmath.exp(1j * x[4]) * (velocity + complex(x[2], x[3]))
        return np.array([way.real, way.imag, 0.0, 0.0, yaw_rate])

    factor = np.diag(np.sqrt([position, position, slip, slip, yaw]))
    expected = integrate(dynamics, lambda x: numerical_jacobian(dynamics, x), factor, state, dt, 1e-9)
    noise = noise_of(*np.sqrt(np.array([position, yaw, slip]) * dt))
    moved = move(Vehicle(), state, velocity * dt, yaw_rate * dt, noise, dt)
    np.testing.assert_allclose(moved.states[0], expected[0], atol=1e-8)
    np.testing.assert_allclose(moved.jacobian[0], expected[1], atol=1e-7)
    # The noise is carried along the chord, not the arc.
    np.testing.assert_allclose(moved.noise[0].T @ moved.noise[0], expected[2].T @ expected[2], atol=0.01)


def test_pv_has_the_moments_of_a_direction_that_wanders_on_the_circle():
    random, dt, sigma = np.random.default_rng(0), 1.0, 0.4
    angles = 0.7 + np.cumsum(random.normal(0.3 / 50, sigma / 50**0.5, (40_000, 50)), axis=1)
    ends = np.column_stack((3.0 * np.exp(1j * angles).mean(axis=1), np.exp(1j * angles[:, -1]))).view(float)
    state = [0, 0, 0, 0, np.cos(0.7), np.sin(0.7)]
    moved = move(PositionVelocity(spread=0.0), state, 3.0, 0.3, noise_of(yaw=sigma), dt)
    kept = [0, 1, 4, 5]
    np.testing.assert_allclose(moved.states[0, kept], ends.mean(axis=0), atol=0.02)
    covariance = (moved.noise[0].T @ moved.noise[0])[np.ix_(kept, kept)]
    np.testing.assert_allclose(covariance, np.cov(ends.T), atol=0.06)
    assert covariance[2:, 2:].trace() + np.square(moved.states[0, 4:]).sum() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("model", MODELS[:2], ids=IDS[:2])
@pytest.mark.parametrize("arc", [False, True])
@pytest.mark.parametrize("turn", [0.0, 1e-5, 0.3, -2.5])
def test_the_jacobians_of_a_step(turn, arc, model):
    def step(x):
        return move(model, x[3:], complex(x[0], x[1]), x[2], noise_of(yaw=0.2, kept=0.7), 0.8, arc)

    point = np.array([-4.0, 0.5, turn, *STATE[: model.size]])
    moved, expected = step(point), numerical_jacobian(lambda x: step(x).states[0], point)
    np.testing.assert_allclose(moved.jacobian[0], expected[:, 3:], atol=1e-6)
    np.testing.assert_allclose(moved.by_turn[0], expected[:, 2], atol=1e-6)
    np.testing.assert_allclose(moved.by_travel * (1, 1j), expected[0, :2] + 1j * expected[1, :2], atol=1e-6)


@pytest.mark.parametrize("latency", [-0.2, 0.05, 1.23])
def test_the_trail_retraces_a_circle(latency):
    history, lever = MotionHistory(), 0.5 - 0.2j
    for _ in range(100):
        history = history.extended(0.1, 2.0, 0.5)

    def antenna(seconds):
        place, facing, _ = history.back(seconds)
        return place + lever * facing

    heading = cmath.exp(-0.5j * latency)
    assert antenna(latency) == pytest.approx(4j * (1 - heading) + lever * heading, abs=1e-3)
    assert history.back(latency, lever)[2] == pytest.approx(
        -numerical_jacobian(lambda x: antenna(x[0]), [latency])[0], abs=3e-3
    )
    assert HISTORY_LENGTH <= history.length < HISTORY_LENGTH + 0.2


@pytest.mark.parametrize("model", MODELS, ids=IDS)
def test_heading_and_slip_jacobians(model):
    for quantity in (model.heading, model.slip):
        expected = numerical_jacobian(lambda x, read=quantity: read(x[None]).value[0], STATE[: model.size])
        np.testing.assert_allclose(quantity(STATE[None, : model.size]).slopes[0], expected, atol=1e-8)


def test_handing_over_to_pv_keeps_the_moments_of_a_wide_yaw():
    state, sigma = np.array([[0.0, 0.0, -3.0, 0.5, 2.0]]), 0.7
    moved, jacobian, noise = (each[0] for each in from_vehicle(state, np.array([sigma**2])))
    headings = np.exp(1j * np.random.default_rng(0).normal(2.0, sigma, 400_000))
    samples = np.outer(headings, (-3 + 0.5j, 1)).view(float)
    covariance = np.outer(jacobian[:, 4], jacobian[:, 4]) * sigma**2 + noise.T @ noise
    np.testing.assert_allclose(moved[2:], samples.mean(axis=0), atol=0.01)
    np.testing.assert_allclose(covariance[2:, 2:], np.cov(samples.T), atol=0.03)


def test_handing_over_there_and_back_changes_nothing_for_a_known_yaw():
    state = np.array([[1.0, 2.0, 0.0, 0.0, 2.0]])
    there, out, _ = from_vehicle(state, np.array([1e-8]))
    back, home, _ = to_vehicle(there, PositionVelocity(), cmath.exp(2j))
    np.testing.assert_allclose(back, state, atol=1e-6)
    np.testing.assert_allclose(home[0] @ out[0], np.eye(5), atol=1e-6)
