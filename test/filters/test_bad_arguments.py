"""A bad argument is named, and costs the filter nothing."""

import numpy as np
import pytest
from random_systems import assert_close

from kf_nav.filters import (
    FORM_NAMES,
    ContinuousMotion,
    KalmanFilter,
    LinearMotion,
    LinearSensor,
    NonlinearMotion,
    NonlinearSensor,
    chi_square_bounds,
    diagnose,
    discretise,
    gain_schedule,
    nees,
    steady_gain,
)

EYE = np.eye(2)
NAN = np.array([1.0, np.nan])
MOTION, SENSOR = LinearMotion(EYE, EYE, EYE), LinearSensor(EYE, EYE)
DECAY = ContinuousMotion(np.negative, lambda x: -EYE, EYE)

BAD_COVARIANCES = {
    "shape": np.ones((2, 3)),
    "finite": [[1, 0], [0, np.inf]],
    "symmetric": [[1, 0.5], [0, 1]],
    "semidefinite, but has the variance -1e-12": np.diag([1e12, -1e-12]),
    "semidefinite, but its covariances": [[1e12, 2], [2, 1e-12]],
    "semidefinite": [[1, 1e-9], [1e-9, 0]],
    "real numbers": EYE * 1j,
    "rows differ|real numbers": [[1, 0], [1]],
}


@pytest.mark.filterwarnings("ignore:Creating an ndarray from ragged")
@pytest.mark.parametrize("fault", BAD_COVARIANCES)
@pytest.mark.parametrize(
    ("name", "build"),
    [
        ("covariance", lambda bad: KalmanFilter([0, 0], bad)),
        ("covariance", lambda bad: gain_schedule(bad, [])),
        ("covariance", lambda bad: nees([0, 0], bad)),
        ("noise", lambda bad: LinearMotion(EYE, bad)),
        ("noise", lambda bad: NonlinearMotion(abs, abs, bad)),
        ("noise", lambda bad: LinearSensor(EYE, bad)),
        ("noise", lambda bad: NonlinearSensor(abs, abs, bad)),
        ("noise_density", lambda bad: ContinuousMotion(abs, abs, bad)),
        ("noise_density", lambda bad: discretise(EYE, bad, 1)),
    ],
)
def test_bad_covariance(name, build, fault):
    with pytest.raises(ValueError, match=f"^{name} must .*({fault})"):
        build(BAD_COVARIANCES[fault])


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("^mean must be finite", lambda: KalmanFilter(NAN, EYE)),
        ("^mean must have shape", lambda: KalmanFilter(np.zeros((2, 1)), EYE)),
        ("^mean must have shape", lambda: KalmanFilter([], EYE)),
        ("^form must be one of sqrt_qr", lambda: KalmanFilter(0, 1, form="qr")),
        ("covariance, which this form inverts", lambda: KalmanFilter(0, 0, form="information")),
        ("^size", lambda: KalmanFilter.from_zero_information(0)),
        ("^transition", lambda: LinearMotion(np.ones((2, 3)), EYE)),
        ("^control_matrix", lambda: LinearMotion(EYE, EYE, [1, 2, 3])),
        ("^matrix", lambda: LinearSensor(NAN, 1)),
        ("^jacobian must be a function", lambda: NonlinearSensor(abs, EYE, EYE)),
        ("^tolerance", lambda: ContinuousMotion(abs, abs, 1, tolerance=0)),
        ("^dynamics", lambda: discretise(NAN, 1, 1)),
        ("^dt must not be negative", lambda: discretise(1, 1, -1)),
        ("^dt = 1000 is too long", lambda: discretise(1, 1, 1000)),
        ("^sensor is for 1 states", lambda: steady_gain(MOTION, LinearSensor(1, 1))),
        ("^motion is for 2 states", lambda: gain_schedule(1, [(MOTION, SENSOR)])),
        ("^cycles", lambda: gain_schedule(EYE, (MOTION, SENSOR))),
        ("^probability", lambda: chi_square_bounds(2, probability=95)),
        ("^degrees", lambda: chi_square_bounds(1.5)),
        ("^whitened", lambda: diagnose([[1, 2]])),
        ("^whitened", lambda: diagnose(NAN)),
        ("covariance is singular", lambda: nees([1, 1], np.diag([1, 0]))),
    ],
)
def test_bad_argument(message, call):
    with pytest.raises(ValueError, match=message):
        call()


def nonlinear_update(function=abs, jacobian=np.diag, residual=None):
    return lambda kalman: kalman.update(NonlinearSensor(function, jacobian, EYE, residual), [1, 1])


BAD_STEPS = [
    ("^measurement must be finite", lambda kalman: kalman.update(SENSOR, NAN)),
    (r"^measurement must have shape \(2,\), not \(\)", lambda kalman: kalman.update(SENSOR, 1.0)),
    ("^measurement must be an array of real", lambda kalman: kalman.update(SENSOR, None)),
    ("^measurement must be an array of real", lambda kalman: kalman.update(SENSOR, ["1", "2"])),
    ("^measurement must have no masked", lambda kalman: kalman.update(SENSOR, np.ma.masked_equal([1, 2], 2))),
    ("^sensor is for 3 states", lambda kalman: kalman.update(LinearSensor([1, 0, 0], 1), 1)),
    ("sensor", lambda kalman: kalman.update([1, 1], SENSOR)),
    ("^motion is for 1 states", lambda kalman: kalman.predict(LinearMotion(1, 1))),
    ("^motion must be", lambda kalman: kalman.predict(EYE)),
    ("^control must be finite", lambda kalman: kalman.predict(MOTION, NAN)),
    ("^control was given", lambda kalman: kalman.predict(LinearMotion(EYE, EYE), 1)),
    ("^dt is only", lambda kalman: kalman.predict(MOTION, dt=1)),
]
BAD_NONLINEAR_STEPS = [
    ("^dt is needed", lambda kalman: kalman.predict(DECAY)),
    ("^dt must be finite", lambda kalman: kalman.predict(DECAY, dt=np.nan)),
    ("motion's function", lambda kalman: kalman.predict(NonlinearMotion(lambda x: NAN, np.diag, EYE))),
    ("motion's jacobian", lambda kalman: kalman.predict(NonlinearMotion(abs, abs, EYE))),
    ("motion's function", lambda kalman: kalman.predict(ContinuousMotion(sum, np.diag, EYE), dt=1)),
    ("sensor's function", nonlinear_update(function=sum)),
    ("sensor's jacobian", nonlinear_update(jacobian=lambda x: np.diag(NAN))),
    ("sensor's residual", nonlinear_update(residual=lambda z, h: NAN)),
    ("singular|not positive", lambda kalman: kalman.update(LinearSensor([0, 0], 0), 1)),
]


@pytest.mark.parametrize("form", FORM_NAMES)
def test_a_refused_step_leaves_the_filter_unchanged(form):
    kalman, untouched = (KalmanFilter([1, 2], EYE, form=form, record=True) for _ in range(2))
    for message, call in BAD_STEPS + (BAD_NONLINEAR_STEPS if form != "steady_state" else []):
        for each in (kalman, untouched):
            each.predict(MOTION, [1, 0])
        with pytest.raises(ValueError, match=message):
            call(kalman)
        for each in (kalman, untouched):
            each.update(SENSOR, [3, 4])
    np.testing.assert_array_equal(kalman.smooth().means, untouched.smooth().means)
    np.testing.assert_array_equal(kalman.smooth().factors, untouched.smooth().factors)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("form", FORM_NAMES[:-1])
@pytest.mark.parametrize("start", [0, 1])
def test_overflow_of_the_mean_or_the_covariance_is_refused(form, start):
    kalman, motion = KalmanFilter(start, 1, form=form), LinearMotion(1e30, 1)
    with pytest.raises(ValueError):
        for _ in range(20):
            kalman.predict(motion)
    assert np.isfinite(kalman.mean).all() and np.isfinite(kalman.covariance).all()


@pytest.mark.parametrize("form", FORM_NAMES)
def test_no_array_is_shared_with_the_caller(form):
    mean, covariance, transition, matrix = np.ones(2), np.eye(2), np.eye(2), np.eye(2)
    kalman = KalmanFilter(mean, covariance, form=form)
    motion, sensor = LinearMotion(transition, covariance), LinearSensor(matrix, 2 * covariance)
    for array in (
        mean,
        covariance,
        transition,
        matrix,
        kalman.mean,
        kalman.covariance,
        kalman.factor,
        motion.transition,
    ):
        array[:] = np.nan
    kalman.predict(motion)
    innovation = kalman.update(sensor, [3, 3])
    innovation.residual[:] = innovation.factor[:] = np.nan
    assert_close(kalman.mean, [2, 2])
    assert_close(kalman.covariance, EYE)


def test_a_model_function_may_write_to_its_argument():
    def doubled(x):
        x *= 2
        return x

    kalman = KalmanFilter(1, 1, record=True)
    kalman.predict(NonlinearMotion(doubled, lambda x: 2, 0))
    kalman.update(NonlinearSensor(doubled, lambda x: 2, 1), 4)
    assert_close(kalman.smooth().means, [[1], [2]])
