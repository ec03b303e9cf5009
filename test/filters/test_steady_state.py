import numpy as np
import pytest
from random_systems import assert_close, filtered, random_cycle, random_system, run

from kf_nav.filters import (
    KalmanFilter,
    LinearMotion,
    LinearSensor,
    NonlinearMotion,
    NonlinearSensor,
    NotApplicable,
    discretise,
    gain_schedule,
    steady_gain,
)

POSITION = LinearSensor([1, 0], 4)


def coasting(dt, density=1.0):
    return discretise(np.eye(2, k=1), np.diag([0, density]), dt)


@pytest.mark.parametrize("seed", range(16))
def test_agrees_with_the_default_once_converged(seed):
    rng, size = np.random.default_rng(seed), 1 + seed % 6
    cycle = random_cycle(rng, size, noise_rank=max(1, size - 1))
    steady, default = (
        KalmanFilter(np.ones(size), np.eye(size), form=form) for form in ("steady_state", "sqrt_qr")
    )
    for _ in range(250):
        cycle.measurement, cycle.control = rng.normal(size=len(cycle.matrix)), rng.normal(size=2)
        (innovation,), (expected,) = run(steady, [cycle]), run(default, [cycle])
    assert_close(steady.mean, default.mean)
    assert_close(steady.covariance, default.covariance)
    assert_close(innovation.whitened, expected.whitened)
    assert_close(innovation.log_likelihood, expected.log_likelihood)
    for kalman in (steady, default):
        kalman.predict(cycle.motion)
    assert_close(steady.factor, default.factor)


def test_filters_and_smooths_as_if_it_had_started_at_the_steady_covariance():
    motion = coasting(0.5)
    steady = KalmanFilter([0, 0], 100 * np.eye(2), form="steady_state", record=True)
    default = KalmanFilter([0, 0], steady_gain(motion, POSITION).posterior_covariance, record=True)
    for kalman in (steady, default):
        for position in (1, 3, 2, 6):
            kalman.predict(motion)
            kalman.update(POSITION, position)
    assert_close(steady.smooth().means, default.smooth().means)
    assert_close(steady.smooth().covariances, default.smooth().covariances)


@pytest.mark.parametrize("scale", [1e-16, 1e16])
def test_the_gain_does_not_depend_on_the_unit(scale):
    gain = steady_gain(coasting(0.01, scale), LinearSensor([1, 0], 4 * scale)).gain
    assert_close(gain, steady_gain(coasting(0.01), POSITION).gain)


@pytest.mark.parametrize("dt", [1e-4, 0.01, 100])
@pytest.mark.parametrize("density", [1e-8, 1e4])
def test_the_gain_is_a_fixed_point_however_far_apart_the_noises_are(dt, density):
    cycle = discretise(np.eye(3, k=1), np.diag([0, 0, density]), dt), LinearSensor([1, 0, 0], 100)
    steady = steady_gain(*cycle)
    later = gain_schedule(steady.posterior_covariance, [cycle] * 200)[-1]
    np.testing.assert_allclose(later.gain, steady.gain, rtol=1e-10)


@pytest.mark.parametrize("seed", range(8))
def test_the_schedule_reproduces_the_filter(seed):
    system = random_system(seed)
    schedule = gain_schedule(system.covariance, ((cycle.motion, cycle.sensor) for cycle in system.cycles))
    kalman, innovations = filtered(system)
    mean = system.mean
    for cycle, entry, innovation in zip(system.cycles, schedule, innovations, strict=True):
        mean = cycle.transition @ mean + cycle.control_matrix @ cycle.control
        mean = mean + entry.gain @ (cycle.measurement - cycle.matrix @ mean)
        assert_close(
            cycle.matrix @ entry.prior_covariance @ cycle.matrix.T + cycle.noise, innovation.covariance
        )
    assert_close(mean, kalman.mean)
    assert_close(schedule[-1].posterior_covariance, kalman.covariance)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize(("driven", "seen", "reason"), [(2, 1, "detectable"), (1, 0, "stabilisable")])
def test_says_why_a_model_has_no_steady_state_in_any_basis(seed, driven, seen, reason):
    basis = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0]
    transition = basis @ (np.eye(3) + 0.1 * np.eye(3, k=1)) @ basis.T
    noises = [np.outer(column, column) for column in basis.T]
    with pytest.raises(NotApplicable, match=f"needs a {reason} model"):
        steady_gain(LinearMotion(transition, noises[driven]), LinearSensor(basis[:, seen], 1))
    assert steady_gain(LinearMotion(transition, noises[2]), LinearSensor(basis[:, 0], 1)).gain.any()


def test_modes_that_decay_need_be_neither_seen_nor_driven():
    steady = steady_gain(LinearMotion(np.diag([1, 0.5, 0.5]), np.diag([1, 3, 0])), LinearSensor([1, 0, 0], 2))
    assert_close(steady.posterior_covariance, np.diag([1, 4, 0]))


@pytest.mark.parametrize(
    ("predicted", "call", "reason"),
    [
        (False, lambda kalman: kalman.predict(coasting(0.11)), "even steps.*changed"),
        (False, lambda kalman: kalman.predict(coasting(0.1, 2)), "even steps.*changed"),
        (False, lambda kalman: kalman.update(POSITION, 1), "even steps.*no prediction"),
        (True, lambda kalman: kalman.predict(coasting(0.1)), "even steps.*no update"),
        (True, lambda kalman: kalman.update(LinearSensor([1, 0], 5), 1), "one sensor"),
        (True, lambda kalman: kalman.update(LinearSensor(np.eye(2), np.eye(2)), [1, 1]), "one sensor"),
        (True, lambda kalman: kalman.update(NonlinearSensor(sum, np.ones_like, 1), 1), "nonlinear sensor"),
        (False, lambda kalman: kalman.predict(NonlinearMotion(abs, np.diag, np.eye(2))), "nonlinear motion"),
    ],
)
def test_says_why_a_step_does_not_apply(predicted, call, reason):
    kalman = KalmanFilter([0, 1], np.eye(2), form="steady_state")
    for dt in (0.1, 1000.3 - 1000.2):
        kalman.predict(coasting(dt))
        kalman.update(POSITION, 1)
    if predicted:
        kalman.predict(coasting(0.1))
    mean = kalman.mean
    with pytest.raises(NotApplicable, match=reason):
        call(kalman)
    assert (kalman.mean == mean).all()


def test_a_nonlinear_model_has_no_schedule():
    with pytest.raises(NotApplicable, match="depends on the estimate"):
        gain_schedule(np.eye(2), [(coasting(1), NonlinearSensor(sum, np.ones_like, 1))])
