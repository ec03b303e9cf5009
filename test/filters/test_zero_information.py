import numpy as np
import pytest
from random_systems import assert_close, batch_solution, random_system, run

from kf_nav.filters import KalmanFilter, LinearMotion, LinearSensor, NonlinearSensor, NotApplicable


@pytest.mark.parametrize("seed", range(24))
def test_filter_and_smoother_equal_least_squares_without_a_prior(seed):
    system = random_system(seed)
    kalman = KalmanFilter.from_zero_information(len(system.mean), record=True)
    innovations = run(kalman, system.cycles)
    means, covariances = batch_solution(system, use_prior=False)
    assert_close(kalman.smooth().means, means)
    assert_close(kalman.smooth().covariances, covariances)
    # Each state uses up one measured value, which therefore yields no innovation.
    measured = sum(len(cycle.measurement) for cycle in system.cycles)
    assert sum(len(innovation.whitened) for innovation in innovations) == measured - len(system.mean)


def test_two_positions_determine_a_velocity():
    kalman, sensor = KalmanFilter.from_zero_information(2), LinearSensor([1, 0], 1)
    first = kalman.update(sensor, 1e6)
    assert (first.nis, first.log_likelihood, first.covariance.shape) == (0, 0, (0, 0))
    assert_close(kalman.update(sensor, 1e6 + 2).nis, 2.0)
    assert not kalman.determined
    for name in ("mean", "covariance", "factor", "condition_number"):
        with pytest.raises(NotApplicable, match="1 of its 2 directions"):
            getattr(kalman, name)
    kalman.predict(LinearMotion([[1, 2], [0, 1]], np.zeros((2, 2))))
    kalman.update(sensor, 1e6 + 7)
    assert kalman.determined
    assert_close(kalman.mean - [1e6, 0], [7, 3])
    assert_close(kalman.covariance, [[1, 0.5], [0.5, 0.375]])


def test_the_innovation_is_what_could_be_predicted_in_the_measurements_units():
    kalman = KalmanFilter.from_zero_information(1)
    innovation = kalman.update(LinearSensor([[1], [1]], np.diag([4, 9])), [0, 13])
    assert_close(kalman.mean, [4])
    assert_close(innovation.residual**2, [13**2 / 2])
    assert_close(innovation.covariance, [[13 / 2]])


def test_rounding_never_passes_for_information():
    kalman = KalmanFilter.from_zero_information(3)
    for step in range(200):
        kalman.predict(LinearMotion(np.eye(3), 0.1 * np.eye(3)))
        kalman.update(LinearSensor([[0.1, 0.7, 0.3], [0.9, -0.2, 0.6]], np.diag([1e-6, 1])), [step, 1])
    assert not kalman.determined


def test_a_singular_transition_can_determine_the_state_but_not_its_past():
    kalman = KalmanFilter.from_zero_information(1, record=True)
    kalman.predict(LinearMotion(0, 4, 1), 3)
    assert_close([kalman.mean, kalman.covariance[0]], [[3], [4]])
    with pytest.raises(NotApplicable, match="erased"):
        kalman.smooth()


def test_a_nonlinear_model_waits_for_an_estimate():
    kalman, sensor = KalmanFilter.from_zero_information(1), NonlinearSensor(np.square, lambda x: 2 * x, 16)
    with pytest.raises(NotApplicable, match="nonlinear sensor"):
        kalman.update(sensor, 12)
    kalman.update(LinearSensor(1, 1), 2)
    kalman.update(sensor, 12)
    assert_close(kalman.mean, [3])
