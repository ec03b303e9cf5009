"""The strapdown model against numerical derivatives, scipy's rotations, and motion with a known answer."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from kf_nav.core.measurements import SECOND
from kf_nav.estimation.sources.increments import Increments
from kf_nav.models.delay import AccelerationHistory
from kf_nav.models.inertial import ANGLES, PLACE, SIZE, VELOCITY, Increment, Inertial, propagate, rise
from kf_nav.models.rotation import angles_of, attitude, turned_by
from kf_nav.offline.simulator import Scenario, simulate
from kf_nav.offline.terrain import felt

SEEDS = range(5)


def slopes_of(function, point, step=1e-6):
    changes = [function(point + d) - function(point - d) for d in step * np.eye(len(point))]
    return np.array(changes).T / (2 * step)


def any_state(random):
    state = random.normal(0, 0.1, SIZE)
    state[ANGLES], state[VELOCITY] = random.normal(0, (3, 0.3, 0.3)), random.normal((8, 0, 0), 1)
    return state


@pytest.mark.parametrize("seed", SEEDS)
def test_rotations_are_scipys(seed):
    vector = np.random.default_rng(seed).normal(0, 0.5, 3) * (seed > 0)
    assert turned_by(vector)[0] == pytest.approx(Rotation.from_rotvec(vector).as_matrix())
    rotation, slopes = attitude(*vector)
    assert rotation == pytest.approx(Rotation.from_euler("ZYX", vector).as_matrix())
    angles, back = angles_of(rotation, vector[0] + 4 * np.pi)
    assert angles == pytest.approx(vector + np.array([4 * np.pi, 0, 0]))
    assert back @ slopes == pytest.approx(np.eye(3))


@pytest.mark.parametrize("part", ["state", "velocity", "rate"])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_jacobians_of_a_step(seed, part):
    random = np.random.default_rng(seed)
    state, rate, force = any_state(random), random.normal(0, 0.3, 3), random.normal((0, 0, 9.8), 2)

    def step(point):
        increment = Increment(
            0.2, rate + np.array([0, 0, point[SIZE]]), force, np.full(3, 0.01), (0.4, -0.2, 0.3)
        )
        return propagate(point[:SIZE], increment)

    point = np.append(state, 0.0)
    stated = getattr(step(point), "slopes" if part == "state" else f"{part}_slopes")
    assert stated == pytest.approx(slopes_of(lambda x: getattr(step(x), part), point), abs=1e-6)


@pytest.mark.parametrize("has_wheels", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_jacobians_of_what_is_measured(seed, has_wheels):
    state, lever = any_state(np.random.default_rng(seed)), (0.5, -0.2, 3.0)
    model = Inertial(has_wheels, (0.1, 0.2, -0.1))
    for read in (model.heading, model.slip, lambda states: model.level_lever(states, lever)):
        numerical = slopes_of(lambda x, read=read: read(x[None]).value[0], state)
        assert read(state[None]).slopes[0] == pytest.approx(numerical, abs=1e-6)
    numerical = slopes_of(lambda x: np.array(rise(x, np.array(lever))[0]), state)
    assert rise(state, np.array(lever))[1] == pytest.approx(numerical[ANGLES][1:], abs=1e-6)

    east, north, up = Rotation.from_euler("ZYX", state[ANGLES]).apply(lever)
    level_lever = model.level_lever(state[None], lever).value * model.heading(state[None]).value
    assert (level_lever[0], rise(state, np.array(lever))[0]) == pytest.approx((complex(east, north), up))


@pytest.mark.parametrize("step", [0.1, 0.5])
def test_folded_samples_of_a_perfect_imu_retrace_half_a_minute_on_hills(step):
    """The steps end between samples, so each holds its last one."""
    drive = simulate(Scenario(duration=31, cruise_speed=8, grade=0.15))
    times = np.arange(0, 31, 0.01)
    samples = [
        (round(t * SECOND), (x, y, *force, z))
        for t, (x, y, z), force in zip(times, *felt(drive.truth, times), strict=True)
    ]
    imu, state, start = Increments("imu"), np.zeros(SIZE), 0
    state[ANGLES] = [drive.truth[name][0] for name in ("yaw", "pitch", "roll")]
    imu.before = samples.pop(0)
    for end in np.arange(step + 0.004, 30, step):
        while samples[0][0] <= end * SECOND:
            imu.samples.append(samples.pop(0))
        state, start = (
            propagate(state, imu.close(start, round(end * SECOND)).increment).state,
            round(end * SECOND),
        )
    assert state[PLACE] == pytest.approx([drive.true(name, end) for name in ("east", "north", "up")], abs=0.5)
    assert state[ANGLES] == pytest.approx(
        [drive.true(name, end) for name in ("yaw", "pitch", "roll")], abs=5e-4
    )
    assert np.hypot(*state[:2]) > 50


@pytest.mark.parametrize("latency", [-0.15, 0.0, 0.13, 0.9])
def test_a_late_sensor_sees_an_earlier_stretch_of_the_way(latency):
    def way(t):
        return t**3 / 6  # The acceleration is t.

    history, dt = AccelerationHistory(), 0.01
    for index in range(300):
        before, history = history, history.extended(dt, 1j * (index + 0.5) * dt, 0.0)
    seen, true = way(3 - latency) - way(3 - dt - latency), way(3) - way(3 - dt)
    assert history.shift(before, latency, 1) == pytest.approx(1j * (seen - true), abs=2e-5)
