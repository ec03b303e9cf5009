"""Time one predict and update of the position-velocity EKF, through kf_nav's public interface and FilterPy's.

    python benchmarks/filter_step.py

Every filter gets the same matrices, built once, and the same measurements of east, north and speed. Each
step calls the same model functions, and the final estimates must agree. The filters take turns, and each
figure is the median of its rounds in CPU time. The exit status is 1 if a target is missed.
"""

import math
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter, SquareRootKalmanFilter

from kf_nav.filters import FORM_NAMES, KalmanFilter, LinearMotion, NonlinearSensor, discretise

STEPS, ROUNDS, DT = 250, 161, 0.1
TARGETS = {"FilterPy EKF": 1.5, "FilterPy square root": 5.0}
MOTION = discretise(np.eye(4, k=2), np.diag([0.0, 0.0, 0.5, 0.5]), DT)
SIGMAS = np.array([2.0, 2.0, 0.1])
NOISE = np.diag(SIGMAS**2)
START, START_COVARIANCE = np.array([0.0, 0.0, 8.0, 6.0]), np.eye(4)

Run = Callable[[list[np.ndarray]], np.ndarray]


def measure(state: np.ndarray) -> np.ndarray:
    east, north, v_east, v_north = state.tolist()
    return np.array([east, north, math.hypot(v_east, v_north)])


def jacobian(state: np.ndarray) -> np.ndarray:
    _, _, v_east, v_north = state.tolist()
    speed = math.hypot(v_east, v_north)
    matrix = np.zeros((3, 4))
    matrix[0, 0] = matrix[1, 1] = 1.0
    matrix[2, 2], matrix[2, 3] = v_east / speed, v_north / speed
    return matrix


def kf_nav(form: str) -> Run:
    kalman = KalmanFilter(START, START_COVARIANCE, form=form)
    sensor = NonlinearSensor(measure, jacobian, NOISE)

    def run(measurements: list[np.ndarray]) -> np.ndarray:
        for measurement in measurements:
            kalman.predict(MOTION)
            kalman.update(sensor, measurement)
        return kalman.mean

    return run


def kf_nav_rebuilding() -> Run:
    """sqrt_qr for steps of uneven length: the motion is validated and factored anew each time."""
    kalman, sensor = KalmanFilter(START, START_COVARIANCE), NonlinearSensor(measure, jacobian, NOISE)
    transition, noise = MOTION.transition, MOTION.noise

    def run(measurements: list[np.ndarray]) -> np.ndarray:
        for measurement in measurements:
            kalman.predict(LinearMotion(transition, noise))
            kalman.update(sensor, measurement)
        return kalman.mean

    return run


def filterpy(kind: type) -> Run:
    kalman = kind(dim_x=4, dim_z=3)
    kalman.x, kalman.P = START.copy(), START_COVARIANCE.copy()
    kalman.F, kalman.Q, kalman.R = MOTION.transition, MOTION.noise, NOISE

    def run_extended(measurements: list[np.ndarray]) -> np.ndarray:
        for measurement in measurements:
            kalman.predict()
            kalman.update(measurement, jacobian, measure)
        return kalman.x

    def run_square_root(measurements: list[np.ndarray]) -> np.ndarray:
        # This filter is linear. For speed H x equals h(x), so setting H alone makes it the same EKF.
        for measurement in measurements:
            kalman.predict()
            kalman.H = jacobian(kalman.x)
            kalman.update(measurement)
        return kalman.x

    return run_extended if kind is ExtendedKalmanFilter else run_square_root


def main() -> int:
    truth = [measure(START + np.r_[START[2:], 0, 0] * DT * (step + 1)) for step in range(STEPS)]
    measurements = list(truth + np.random.default_rng(0).normal(size=(STEPS, 3)) * SIGMAS)
    builders = {form: partial(kf_nav, form) for form in FORM_NAMES if form != "steady_state"}
    builders["sqrt_qr, new motion"] = partial(kf_nav_rebuilding)
    builders["FilterPy EKF"] = partial(filterpy, ExtendedKalmanFilter)
    builders["FilterPy square root"] = partial(filterpy, SquareRootKalmanFilter)

    expected = kf_nav("sqrt_qr")(measurements)
    rounds: dict[str, list[float]] = {name: [] for name in builders}
    for _ in range(ROUNDS):
        for name, build in builders.items():
            run = build()
            start = time.thread_time()
            mean = run(measurements)
            rounds[name].append((time.thread_time() - start) / STEPS * 1e6)
            np.testing.assert_allclose(mean, expected, rtol=0, atol=1e-6, err_msg=name)

    cost = {name: statistics.median(times) for name, times in rounds.items()}
    for name, microseconds in cost.items():
        print(f"{name:22}{microseconds:6.1f} µs")
    ratios = {name: np.median(np.divide(rounds[name], rounds["sqrt_qr"])) for name in TARGETS}
    for name, ratio in ratios.items():
        print(f"sqrt_qr is {ratio:.2f} times as fast as {name} (target {TARGETS[name]:g})")
    return int(any(ratios[name] < target for name, target in TARGETS.items()))


if __name__ == "__main__":
    sys.exit(main())
