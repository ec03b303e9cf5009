import numpy as np
import pytest
from random_systems import assert_close
from scipy.signal import lfilter

from kf_nav.filters import KalmanFilter, LinearMotion, LinearSensor, chi_square_bounds, diagnose, nees


def verdicts(whitened, **options):
    diagnosis = diagnose(whitened, **options)
    return [check.passed for check in (diagnosis.nis, diagnosis.bias, diagnosis.whiteness)]


def test_bounds_match_the_tables():
    assert chi_square_bounds(2) == pytest.approx((-2 * np.log(0.975), -2 * np.log(0.025)))
    assert chi_square_bounds(2, count=50) == pytest.approx((74.222 / 50, 129.561 / 50), abs=1e-4)
    assert chi_square_bounds(10, probability=0.9) == pytest.approx((3.940, 18.307), abs=1e-3)


def test_nees():
    assert_close(nees([1, -1], [[2, 1], [1, 2]]), 2.0)


def test_each_check_raises_false_alarms_at_the_stated_rate():
    rng = np.random.default_rng(0)
    passed = np.mean([verdicts(rng.normal(size=(200, 2)), probability=0.9) for _ in range(1500)], axis=0)
    np.testing.assert_allclose(passed, 0.9, atol=0.025)


def test_each_fault_trips_its_own_check():
    white = np.random.default_rng(1).normal(size=(1000, 2))
    assert verdicts(white, probability=0.999) == [True, True, True]
    assert verdicts(1.2 * white, probability=0.999) == [False, True, True]
    assert verdicts(0.8 * white, probability=0.999) == [False, True, True]
    assert verdicts(np.add(white, [0, 0.2]), probability=0.999) == [True, False, True]
    assert verdicts(lfilter([0.96], [1, -0.28], white, axis=0), probability=0.999) == [True, True, False]


def test_a_sinusoid_correlates_with_itself_a_period_later():
    diagnosis = diagnose(np.sin(np.pi / 10 * np.arange(1000)), lags=20)
    assert_close(diagnosis.autocorrelation[[9, 19], 0], [-0.99, 0.98])
    assert not diagnosis.whiteness.passed


def test_short_and_constant_series():
    assert diagnose([0.5, -1, 0.3]).autocorrelation.shape == (2, 1)
    assert verdicts(np.zeros(50)) == [False, True, False]


def test_the_true_model_passes_and_is_the_most_likely():
    rng = np.random.default_rng(2)
    measurements = np.cumsum(rng.normal(size=1000)) + 2 * rng.normal(size=1000)
    passes, likelihoods = [], []
    for noise in (0.1, 1, 10):
        kalman, motion, sensor, innovations = (
            KalmanFilter(0, 0),
            LinearMotion(1, noise),
            LinearSensor(1, 4),
            [],
        )
        for measurement in measurements:
            kalman.predict(motion)
            innovations.append(kalman.update(sensor, measurement))
        passes.append(all(verdicts([innovation.whitened for innovation in innovations], probability=0.99)))
        likelihoods.append(sum(innovation.log_likelihood for innovation in innovations))
    assert passes == [False, True, False]
    assert np.argmax(likelihoods) == 1
