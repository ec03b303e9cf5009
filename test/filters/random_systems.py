"""Seeded linear systems for the property tests, and their solution by one batch least-squares fit."""

from types import SimpleNamespace

import numpy as np

from kf_nav.filters import FORM_NAMES, KalmanFilter, LinearMotion, LinearSensor

VARYING_FORMS = [form for form in FORM_NAMES if form != "steady_state"]


def assert_close(actual, expected, tolerance=1e-9):
    """Equal in shape, and in value to within `tolerance` of the largest expected entry."""
    assert np.shape(actual) == np.shape(expected)
    np.testing.assert_allclose(
        actual, expected, rtol=0, atol=tolerance * np.abs(expected).max(), equal_nan=False
    )


def random_covariance(rng, size):
    root = rng.normal(size=(size, size))
    return root.T @ root / size + 0.2 * np.eye(size)


def random_cycle(rng, size, noise_rank=None):
    """A prediction with control input, and an update with correlated noise."""
    count = rng.integers(1, 5)
    rotation = np.linalg.qr(rng.normal(size=(size, size)))[0]
    noise_input = rng.normal(size=(size, rng.integers(0, size + 1) if noise_rank is None else noise_rank))
    cycle = SimpleNamespace(
        transition=rotation * rng.uniform(0.7, 1.1, size),
        noise_input=noise_input,
        control_matrix=rng.normal(size=(size, 2)),
        control=rng.normal(size=2),
        matrix=rng.normal(size=(count, size)),
        noise=random_covariance(rng, count),
        measurement=rng.normal(size=count) * 3,
    )
    cycle.motion = LinearMotion(cycle.transition, noise_input @ noise_input.T, cycle.control_matrix)
    cycle.sensor = LinearSensor(cycle.matrix, cycle.noise)
    return cycle


def random_system(seed, steps=12):
    """A time-varying system of 1 to 8 states, whose process noise is mostly singular and sometimes zero."""
    rng = np.random.default_rng(seed)
    size = 1 + seed % 8
    cycles = [random_cycle(rng, size) for _ in range(steps)]
    return SimpleNamespace(mean=rng.normal(size=size), covariance=random_covariance(rng, size), cycles=cycles)


def run(kalman, cycles):
    innovations = []
    for cycle in cycles:
        kalman.predict(cycle.motion, cycle.control)
        innovations.append(kalman.update(cycle.sensor, cycle.measurement))
    return innovations


def filtered(system, form="sqrt_qr"):
    kalman = KalmanFilter(system.mean, system.covariance, form=form, record=True)
    return kalman, run(kalman, system.cycles)


def batch_solution(system, use_prior=True):
    """Every state's mean and covariance. The unknowns are the first state and each step's unit noise."""
    size = len(system.mean)
    total = size + sum(cycle.noise_input.shape[1] for cycle in system.cycles)
    rows, targets = [np.eye(total)[size:]], [np.zeros(total - size)]
    states, column = [(np.eye(size, total), np.zeros(size))], size

    def observe(matrix, value, noise):
        slope, offset = states[-1]
        root = np.linalg.cholesky(noise)
        rows.append(np.linalg.solve(root, matrix @ slope))
        targets.append(np.linalg.solve(root, value - matrix @ offset))

    if use_prior:
        observe(np.eye(size), system.mean, system.covariance)
    for cycle in system.cycles:
        slope, offset = (cycle.transition @ part for part in states[-1])
        width = cycle.noise_input.shape[1]
        slope[:, column : column + width] = cycle.noise_input
        column += width
        states.append((slope, offset + cycle.control_matrix @ cycle.control))
        observe(cycle.matrix, cycle.measurement, cycle.noise)

    inverse = np.linalg.pinv(np.vstack(rows))
    means = [slope @ inverse @ np.concatenate(targets) + offset for slope, offset in states]
    return np.array(means), np.array([slope @ inverse @ (slope @ inverse).T for slope, _ in states])
