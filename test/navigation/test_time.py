"""Late, repeated and misplaced stamps, and clocks that jump."""

import numpy as np
import pytest
from driving import altered, run, shifted

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND, Heading
from kf_nav.core.results import Mode
from kf_nav.core.settings import Settings
from kf_nav.filters.belief import Belief
from kf_nav.filters.mixture import Mixture
from kf_nav.navigation.clock import output_index, output_stamp
from kf_nav.navigation.navigator import Navigator
from kf_nav.offline.simulator import SIX_AXES, Scenario, simulate

DRIVE = simulate(
    Scenario(duration=60, fix_rate=10, speed_rate=20, gyro_rate=30, outage=5, signed_speed=False, **SIX_AXES)
)
END, EPOCH = 60 * SECOND, 1_800_000_000 * SECOND


def live(arrivals, **settings):
    """Add (arrival, measurement) pairs as a node would, with an estimate every 50 ms of its clock."""
    navigator, due = Navigator(Settings(datum=DRIVE.map.datum, **settings)), 0
    for received, measurement in arrivals:
        navigator.add(measurement, received)
        if abs(received - due) >= SECOND // 20:
            navigator.estimate(received)
            due = received
    return navigator


def on_clock(start=EPOCH, stamp=lambda m: m.stamp + EPOCH):
    return [(m.stamp + start, m._replace(stamp=stamp(m))) for m in DRIVE.measurements]


def position(estimate):
    return complex(estimate.east, estimate.north)


@pytest.fixture(scope="module")
def ordered():
    return live(on_clock()).estimate(EPOCH + END)


def eventful():
    """The drive with a second receiver, a compass, spikes, and fixes that leap away for a while."""
    measurements = altered(DRIVE, "fix", shifted(DRIVE, 300.0), 22, 25)
    for index, m in enumerate(DRIVE.measurements):
        if m.source == "fix" and m.stamp % (SECOND // 2) == 0:
            measurements.append(shifted(DRIVE, 1.0)(m)._replace(source="other", covariance=(9.0, 0.0, 9.0)))
            measurements.append(Heading(m.stamp + 7, "compass", DRIVE.true("yaw", m.stamp / SECOND), 0.01))
        elif m.source == "speed" and index % 500 < 3:
            measurements.append(m._replace(stamp=m.stamp + 1, speed=40.0))
    return [m for m in measurements if m.stamp < END]


def contents(thing, seen=()):
    """All that an object holds, in a form that compares exactly. Caches and the context are left out."""
    if isinstance(thing, np.ndarray):
        return thing.shape, thing.tobytes()
    if isinstance(thing, (list, tuple)):
        return [contents(each, seen) for each in thing]
    if isinstance(thing, dict):
        return {key: contents(each, seen) for key, each in thing.items()}
    if isinstance(thing, Mixture):
        return contents((thing.modes, thing.weights, thing.means, thing.factors))
    if isinstance(thing, Belief):
        return contents((thing.mean, thing.factor))
    if isinstance(thing, Context) or id(thing) in seen:
        return None
    return contents(vars(thing), (*seen, id(thing))) if hasattr(thing, "__dict__") else repr(thing)


@pytest.mark.parametrize("speed_update", ["robust", "textbook"])
@pytest.mark.parametrize("seed", range(2))
def test_the_order_of_arrival_changes_nothing(seed, speed_update):
    random = np.random.default_rng(seed)
    delays = {"fix": 2.0, "other": 1.0, "compass": 0.5, "speed": 0.1, "gyro": 0.3}
    on_time = [(m.stamp + EPOCH, m._replace(stamp=m.stamp + EPOCH)) for m in eventful()]
    late = [(at + round(random.uniform(0, delays[m.source]) * SECOND), m) for at, m in on_time]
    one, other = (
        live(sorted(arrivals, key=lambda pair: pair[0]), speed_update=speed_update)
        for arrivals in (on_time, late)
    )
    assert one._history.estimate(EPOCH + END) == other._history.estimate(EPOCH + END)
    assert contents(one._history.engine) == contents(other._history.engine)
    inputs = other.status(EPOCH + END).inputs
    assert not any("too late" in each.dropped for each in inputs.values())
    assert speed_update == "textbook" or (inputs["fix"].down_weighted and inputs["speed"].dropped["spike"])


def test_the_output_rate_changes_nothing():
    assert run(DRIVE, period=0.01).estimates[::100] == run(DRIVE, period=1.0).estimates


def test_an_estimate_depends_on_nothing_stamped_after_it():
    expected = run(DRIVE).estimates[-6]
    navigator = live([(m.stamp, m) for m in DRIVE.measurements])
    assert navigator.estimate(expected.stamp) == expected


def test_looking_far_ahead_changes_nothing(ordered):
    navigator = Navigator(Settings(datum=DRIVE.map.datum))
    for index, (received, measurement) in enumerate(on_clock()):
        navigator.add(measurement, received)
        if index % 500 == 0:
            navigator.estimate(received + 100 * SECOND)
    assert navigator.estimate(EPOCH + END) == ordered


def test_repeats_stale_and_far_future_stamps_are_dropped_and_counted(ordered):
    arrivals = []
    for index, (received, m) in enumerate(on_clock()):
        arrivals.append((received, m))
        if m.source == "speed" and index % 50 < 3:
            arrivals += [(received, m._replace(stamp=m.stamp + shift)) for shift in (0, -9 * SECOND, 2**60)]
    navigator = live(arrivals)
    assert navigator.estimate(EPOCH + END) == ordered
    assert navigator.status(EPOCH + END).inputs["speed"].dropped.keys() == {
        "repeated stamp", "too late", "stamp in the future"
    }  # fmt: skip


@pytest.mark.parametrize("source", ["fix", "gyro"])
@pytest.mark.parametrize(("skew", "start"), [(3, 0), (-20, 0), (18, 30)], ids=["ahead", "behind", "switches"])
def test_one_sensors_clock_is_named_and_starves_nothing(ordered, source, skew, start):
    navigator = live(
        on_clock(
            stamp=lambda m: (
                m.stamp + EPOCH + skew * SECOND * (m.source == source and m.stamp >= start * SECOND)
            )
        )
    )
    (finding,) = navigator.findings()
    assert finding[:2] == ("clock_offset", source)
    assert f"{abs(skew)}.0 s {'ahead' if skew > 0 else 'behind'}" in finding.message
    assert not any(
        each.dropped for name, each in navigator.status(EPOCH + END).inputs.items() if name != source
    )
    assert abs(position(navigator.estimate(EPOCH + END)) - position(ordered)) < 1.0


def test_a_forgotten_use_sim_time_is_named_and_still_gives_a_track(ordered):
    navigator = live(on_clock(stamp=lambda m: m.stamp + 5 * SECOND))
    assert {(f.code, "use_sim_time" in f.message) for f in navigator.findings()} == {("clock_mismatch", True)}
    assert abs(position(navigator.estimate(EPOCH + END)) - position(ordered)) < 1.0


def test_zero_stamps_are_timed_by_arrival(ordered):
    navigator = live(on_clock(stamp=lambda m: 0 if m.source == "speed" else m.stamp + EPOCH))
    assert navigator.estimate(EPOCH + END) == ordered
    assert [finding[:2] for finding in navigator.findings()] == [("zero_stamp", "speed")]


def test_a_looping_bag_restarts_cleanly(ordered):
    navigator = live(on_clock() * 2)
    assert navigator.estimate(EPOCH + END) == ordered
    assert [finding.code for finding in navigator.findings()] == ["clock_restart"]


def test_without_a_clock_one_wild_stamp_changes_nothing_and_a_loop_restarts():
    wild = DRIVE.measurements[1000]._replace(stamp=2**60)
    navigator = Navigator(Settings(datum=DRIVE.map.datum))
    for measurement in (*DRIVE.measurements[:1000], wild, *DRIVE.measurements[1000:]):
        navigator.add(measurement)
    assert navigator.estimate(END - SECOND // 2) == run(DRIVE).estimates[-1]
    for measurement in DRIVE.measurements[:500]:
        navigator.add(measurement)
    assert "clock_restart" in {finding.code for finding in navigator.findings()}
    assert navigator.estimate(DRIVE.measurements[499].stamp).var_east < 10


@pytest.mark.parametrize("hours", [3, 24 * 365 * 10])
def test_after_a_long_silence_or_a_jump_forwards_it_carries_on(ordered, hours):
    later = EPOCH + hours * 3600 * SECOND
    navigator = live(on_clock())
    lost = navigator.estimate(later - SECOND)
    assert lost.mode is Mode.DEAD_RECKONING
    assert 1e4 < lost.var_east < np.inf
    for received, measurement in on_clock(later, lambda m: m.stamp + later):
        navigator.add(measurement, received)
    assert abs(position(navigator.estimate(later + END)) - position(ordered)) < 3.0
    assert not navigator.findings()


@pytest.mark.parametrize("frequency", [30.0, 0.7, 1000.0])
def test_output_stamps_are_exact_at_epoch_times(frequency):
    first = output_index(EPOCH, frequency)
    for index in range(first, first + 50):
        stamp = output_stamp(index, frequency)
        assert (output_index(stamp - 1, frequency), output_index(stamp, frequency)) == (index - 1, index)
        assert output_stamp(index + 1, frequency) - stamp == pytest.approx(SECOND / frequency, abs=1)
