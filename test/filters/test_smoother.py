import numpy as np
import pytest
from random_systems import VARYING_FORMS, assert_close, batch_solution, filtered, random_system, run

from kf_nav.filters import KalmanFilter, LinearMotion, LinearSensor, NotApplicable
from kf_nav.filters.forms import SquareRootQR
from kf_nav.filters.smoother import Step, smooth


@pytest.mark.parametrize("form", VARYING_FORMS)
def test_equals_the_batch_least_squares_solution(form):
    for seed in range(24):
        system = random_system(seed)
        smoothed = filtered(system, form)[0].smooth()
        means, covariances = batch_solution(system)
        assert_close(smoothed.means, means)
        assert_close(smoothed.covariances, covariances)


@pytest.mark.parametrize("spread", [0, 9])
@pytest.mark.parametrize("seed", range(3, 8))
def test_singular_predictions_changing_sizes_and_states_of_very_different_scale(seed, spread):
    system, rng = random_system(seed), np.random.default_rng(seed)
    size = len(system.mean)
    for cycle in system.cycles[2::4]:
        cycle.transition = cycle.transition[:, :2] @ rng.normal(size=(2, size)) / 2
        cycle.noise_input = cycle.noise_input[:, :1]
    for cycle in system.cycles[1::3]:
        cycle.matrix = 0 * cycle.matrix
    # The filter's state is `into` times the system's: scaled, and every other step with a redundant copy.
    scale = np.diag(np.logspace(-spread, spread, size))
    intos = [np.vstack((scale, scale[: step % 2])) for step in range(len(system.cycles) + 1)]
    outs = [np.linalg.inv(scale) @ np.eye(size, len(into)) for into in intos]

    belief, steps = SquareRootQR(scale @ system.mean, np.linalg.cholesky(system.covariance).T @ scale), []
    for cycle, previous, into, out in zip(system.cycles, outs, intos[1:], outs[1:], strict=False):
        transition, noise_factor = into @ cycle.transition @ previous, (into @ cycle.noise_input).T
        mean = transition @ belief.mean + into @ cycle.control_matrix @ cycle.control
        steps.append(Step(belief.mean, belief.factor, transition, noise_factor, mean))
        belief = belief.predict(mean, transition, noise_factor)
        if cycle.matrix.any():
            residual = cycle.measurement - cycle.matrix @ out @ mean
            belief, _ = belief.update(residual, cycle.matrix @ out, np.linalg.cholesky(cycle.noise).T)

    smoothed = list(zip(smooth(steps, belief.mean, belief.factor), outs, strict=True))
    means, covariances = batch_solution(system)
    assert_close([out @ mean for (mean, _), out in smoothed], means)
    assert_close([out @ factor.T @ factor @ out.T for (_, factor), out in smoothed], covariances)


def test_a_state_that_is_known_exactly_stays_so():
    kalman = KalmanFilter([7, 0], np.diag([0, 1]), record=True)
    kalman.predict(LinearMotion(np.eye(2), np.zeros((2, 2))))
    kalman.update(LinearSensor([1, 1], 1), 9)
    assert_close(kalman.smooth().means, [[7, 1], [7, 1]])
    assert_close(kalman.smooth().covariances[0], np.diag([0, 0.5]))


def test_the_filter_goes_on_after_smoothing():
    system = random_system(3)
    kalman = KalmanFilter(system.mean, system.covariance, record=True)
    assert_close(kalman.smooth().means, [system.mean])
    for half in (system.cycles[:6], system.cycles[6:]):
        run(kalman, half)
        smoothed = kalman.smooth()
    assert_close(smoothed.means, batch_solution(system)[0])


def test_smoothing_needs_a_record():
    with pytest.raises(NotApplicable, match="record=True"):
        KalmanFilter(0, 1).smooth()
