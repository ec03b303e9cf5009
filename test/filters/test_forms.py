"""Every form gives the same answers as the batch solution and as the others."""

import itertools
import pickle

import numpy as np
import pytest
from random_systems import VARYING_FORMS, assert_close, batch_solution, filtered, random_system
from scipy.stats import multivariate_normal

from kf_nav.filters import KalmanFilter, LinearMotion, LinearSensor
from kf_nav.filters.factors import factor_of
from kf_nav.filters.forms import FORMS


@pytest.mark.parametrize("form", VARYING_FORMS)
def test_forms_agree_on_random_systems(form):
    for seed in range(32):
        system = random_system(seed)
        kalman, innovations = filtered(system, form)
        default, default_innovations = filtered(system)
        means, covariances = batch_solution(system)
        assert_close(kalman.mean, means[-1])
        assert_close(kalman.covariance, covariances[-1])
        assert_close(kalman.factor, np.linalg.cholesky(covariances[-1]).T)
        assert_close(kalman.condition_number, np.linalg.cond(default.covariance) ** 0.5)
        for innovation, expected in zip(innovations, default_innovations, strict=True):
            assert_close(innovation.whitened, expected.whitened)


@pytest.mark.parametrize("form", FORMS)
def test_beliefs_follow_the_equations_for_any_shape_of_factor(form):
    """Tall factors, a rectangular transition and a full noise factor, none of which may be written to."""
    rng = np.random.default_rng(1)
    shapes = [5, (9, 5), 4, (4, 5), (2, 4), 3, (3, 4), (3, 3)]
    arrays = [np.asfortranarray(rng.normal(size=shape)) for shape in shapes]
    mean, factor, moved, transition, process, residual, jacobian, noise = arrays
    start = FORMS[form].from_factor(mean, factor)
    prior = start.predict(moved, transition, process)
    before = pickle.dumps((arrays, start, prior))
    posterior, innovation = prior.update(residual, jacobian, noise)
    prior.predict(moved, np.eye(4), process)
    assert pickle.dumps((arrays, start, prior)) == before

    covariance = transition @ factor.T @ factor @ transition.T + process.T @ process
    spread = jacobian @ covariance @ jacobian.T
    expected = spread + noise.T @ noise
    gain = covariance @ jacobian.T @ np.linalg.inv(expected)
    root = np.linalg.cholesky(expected)
    assert_close(prior.spread(jacobian), spread)
    assert_close(posterior.mean, moved + gain @ residual)
    assert_close(posterior.factor.T @ posterior.factor, covariance - gain @ expected @ gain.T)
    assert_close(innovation.factor, root.T)
    assert_close(innovation.covariance, expected)
    assert_close(innovation.whitened, np.linalg.solve(root, residual))
    assert_close(innovation.nis, residual @ np.linalg.solve(expected, residual))
    assert_close(innovation.log_likelihood, multivariate_normal(cov=expected).logpdf(residual))


@pytest.mark.parametrize("form", ["sqrt_qr", "sqrt_joseph", "standard", "joseph", "sequential"])
def test_a_factor_may_have_fewer_rows_than_states(form):
    belief = FORMS[form].from_factor(np.zeros(3), np.array([[1.0, 2.0, 0.0]]))
    belief, _ = belief.update(np.array([2.0]), np.eye(1, 3), np.eye(1))
    assert_close(belief.mean, [1, 2, 0])
    assert_close(belief.factor.T @ belief.factor, np.outer([1, 2, 0], [1, 2, 0]) / 2)


@pytest.mark.parametrize("form", VARYING_FORMS)
def test_singular_transition_and_steps_of_no_time(form):
    kalman = KalmanFilter([1, 2], [[4, 1], [1, 3]], form=form)
    kalman.predict(LinearMotion([[1, 0], [0, 0]], [[0, 0], [0, 9]]))
    for _ in range(2):
        kalman.predict(LinearMotion(np.eye(2), np.zeros((2, 2))))
        kalman.update(LinearSensor([1, 0], 8), 3)
    assert_close(kalman.mean, [2, 0])
    assert_close(kalman.covariance, [[2, 0], [0, 9]])


@pytest.mark.parametrize("form", ["sqrt_qr", "sqrt_joseph", "standard", "joseph"])
def test_perfect_measurement(form):
    kalman = KalmanFilter([0, 0], [[1, 1], [1, 2]], form=form)
    kalman.update(LinearSensor([1, 0], 0), 5)
    assert_close(kalman.mean, [5, 5])
    assert_close(kalman.covariance, [[0, 0], [0, 1]])
    assert kalman.condition_number > 1e15


def test_predictions_without_updates_do_not_pile_up():
    kalman, motion = KalmanFilter([0, 0], np.eye(2)), LinearMotion(np.eye(2), np.eye(2))
    for _ in range(1000):
        kalman.predict(motion)
    assert_close(kalman.covariance, 1001 * np.eye(2))
    assert len(pickle.dumps(kalman)) < 1000


def test_factor_of_a_singular_covariance_keeps_small_states_beside_large_ones():
    rng, scale = np.random.default_rng(2), np.logspace(-9, 9, 5)
    for rank, _ in itertools.product(range(1, 5), range(10)):
        root = rng.normal(size=(rank, 5))
        factor = factor_of((root * scale).T @ (root * scale)) / scale
        assert_close(factor.T @ factor, root.T @ root, 1e-12)


def test_factor_ignores_the_correlations_of_a_variance_that_is_only_rounding():
    factor = factor_of(np.array([[1.0, 1e-16], [1e-16, 1e-34]]))
    assert_close(factor.T @ factor, [[1, 0], [0, 0]], 1e-15)
