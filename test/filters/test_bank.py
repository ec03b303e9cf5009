"""The bank of filters, against FilterPy's IMM and against the single filter."""

import numpy as np
import pytest

from kf_nav.filters import FORM_NAMES, FilterBank, KalmanFilter, LinearMotion, LinearSensor
from kf_nav.filters.mixture import Mixture

MOTION, SENSOR = LinearMotion([[1, 1], [0, 1]], 0.1 * np.eye(2)), LinearSensor([1, 0], 0.5)


def definite(random, size):
    root = random.normal(size=(size, size))
    return root @ root.T + 0.1 * np.eye(size)


@pytest.mark.parametrize("form", FORM_NAMES[:-1])
@pytest.mark.parametrize("seed", range(3))
def test_it_agrees_with_filterpys_imm(seed, form):
    kalman = pytest.importorskip("filterpy.kalman")
    random, count, size, values = np.random.default_rng(seed), 2 + seed, 4, 2
    mean, covariance = random.normal(size=size), definite(random, size)
    switching, start = random.dirichlet(np.ones(count), count), random.dirichlet(np.ones(count))
    filters = [kalman.KalmanFilter(size, values) for _ in range(count)]
    for each in filters:
        each.x, each.P = mean.copy(), covariance.copy()
        each.F, each.Q = 0.5 * random.normal(size=(size, size)), definite(random, size)
        each.H, each.R = random.normal(size=(values, size)), definite(random, values)
    theirs = kalman.IMMEstimator(filters, start.copy(), switching)
    ours = FilterBank(mean, covariance, switching, start, form=form)
    for measurement in 3 * random.normal(size=(30, values)):
        theirs.predict()
        theirs.update(measurement)
        ours.predict([LinearMotion(each.F, each.Q) for each in filters])
        ours.update([LinearSensor(each.H, each.R) for each in filters], measurement)
        np.testing.assert_allclose(ours.probabilities, theirs.mu, atol=1e-9)
        np.testing.assert_allclose(ours.mean, theirs.x, atol=1e-9)
        np.testing.assert_allclose(ours.covariance, theirs.P, atol=1e-9)


def test_with_one_possible_mode_it_is_the_plain_filter():
    bank, plain = FilterBank([0, 0], np.eye(2), np.eye(2), [0, 1]), KalmanFilter([0, 0], np.eye(2))
    for measurement in (0.3, 1.9, 1e3):
        bank.predict(MOTION)
        plain.predict(MOTION)
        assert bank.update(SENSOR, measurement) == pytest.approx(
            plain.update(SENSOR, measurement).log_likelihood
        )
    np.testing.assert_allclose(bank.covariance, plain.covariance)
    np.testing.assert_allclose(bank.mean, plain.mean)
    assert bank.probabilities.tolist() == [0, 1]


def test_it_keeps_the_digits_that_a_covariance_would_lose():
    sensor = LinearSensor([[1, 1, 1], [1, 1, 1 + 1e-9]], 1e-18 * np.eye(2))
    bank, plain = (
        FilterBank(np.zeros(3), np.eye(3), np.full((2, 2), 0.5)),
        KalmanFilter(np.zeros(3), np.eye(3)),
    )
    for estimator in (bank, plain):
        for _ in range(2):
            estimator.predict(LinearMotion(np.eye(3), np.zeros((3, 3))))
            estimator.update(sensor, [0, 0])
    np.testing.assert_allclose(bank.covariance, plain.covariance, atol=1e-5)


def test_an_outlier_counts_as_a_measurement_whose_spread_puts_it_on_the_gate():
    prior = Mixture(np.arange(1), np.ones(1), np.zeros((1, 1)), np.full((1, 1, 1), 2.0))
    updated, fit = prior.updated(np.full((1, 1), 20.0), np.ones((1, 1, 1)), np.ones((1, 1, 1)), gate=8.0)
    spread = 20.0**2 / 8.0
    assert fit.nis == pytest.approx(20.0**2 / 5)
    assert (updated.mean.item(), updated.covariance.item()) == pytest.approx(
        (4 * 20 / spread, 4 - 16 / spread)
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: FilterBank(0, 1, [[0.5, 0.4], [0, 1]]), "each row of switching"),
        (lambda _: FilterBank(0, 1, np.eye(2), [2, -1]), "probabilities"),
        (lambda _: FilterBank(0, 1, np.eye(2), form="steady_state"), "form must be"),
        (lambda bank: bank.predict([MOTION]), "one for each of 2 modes"),
        (lambda bank: bank.predict(LinearMotion(1, 1)), "for 1 states"),
        (lambda bank: bank.update(MOTION, 1.0), "sensors must be one sensor"),
        (lambda bank: bank.update(SENSOR, np.nan), "measurement must be finite"),
        (lambda bank: bank.update(SENSOR, 1e200), "range of a float"),
    ],
)
def test_a_wrong_argument_is_named_and_changes_nothing(call, message):
    bank = FilterBank([1, 2], np.eye(2), [[0.9, 0.1], [0.5, 0.5]])
    with pytest.raises(ValueError, match=message):
        call(bank)
    assert (bank.mean.tolist(), bank.probabilities.tolist()) == ([1, 2], [0.5, 0.5])
