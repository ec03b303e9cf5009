"""What a controller needs of the output: no steps, no needless stops, and a base that is where it says."""

import numpy as np
import pytest
from driving import altered, run
from scenes import Scene, rows

from kf_nav.core.measurements import SECOND
from kf_nav.core.settings import Settings
from kf_nav.files.state_format import from_document, to_document
from kf_nav.navigation.navigator import Navigator

REST = [(4, 0, 0)]
LANE = [(10, 0.5, 0), (1, 0, 0), (4, 0, np.pi / 4), (1, 0, 0)]  # with a half turn on the spot
ANTENNA = 0.3 - 0.2j


def stated_as(drive, lever, start=0.0):
    stated = lever.real, lever.imag, 0.0
    return altered(drive, "fix", lambda fix: fix._replace(lever=stated), start)


def after_an_outage(**settings):
    """The wheels read 3 % high while there are no fixes, which are back at 50 s."""
    scene = Scene(0, [*REST, (56, 1.0, 0)])
    outage = scene.between(30, 50)
    scene.fixes(heard=~outage).wheels(scene.velocity * (1 + 0.03 * outage)).gyro()
    return run(scene.drive, period=0.04, **settings)


def test_returning_fixes_are_taken_up_smoothly_within_the_correction_time():
    at_once, smooth = after_an_outage(correction_time=0.0), after_an_outage(correction_time=2.0)
    drift = smooth.worst(49, 50)
    assert drift > 0.4
    assert np.abs(np.diff(at_once.error[at_once.during(49, 55)])).max() > 0.8 * drift
    assert np.abs(np.diff(smooth.error[smooth.during(49, 55)])).max() < 0.06 * drift
    assert smooth.worst(50.9, 51) > 0.3 * drift and smooth.worst(52.2) < 0.08
    assert not smooth.misled() and smooth.nees(50, 52) < 2


def test_the_correction_time_changes_nothing_that_is_learnt():
    at_once, smooth = after_an_outage(correction_time=0.0), after_an_outage(correction_time=2.0)
    assert at_once.status.calibration == smooth.status.calibration


def test_a_pose_that_is_set_is_published_at_once():
    navigator = after_an_outage(correction_time=10.0).navigator
    navigator.set_pose(60 * SECOND, 7.0, 8.0, 1.0)
    estimate = navigator.estimate(60 * SECOND)
    assert (estimate.east, estimate.north, estimate.yaw) == pytest.approx((7.0, 8.0, 1.0))


@pytest.mark.parametrize("sigma", [0.25, 1.5])
@pytest.mark.parametrize("seed", range(2))
def test_poor_fixes_are_no_worse_than_none(seed, sigma):
    def driven(has_fixes):
        scene = Scene(seed, REST + rows(4))
        spell = scene.between(60, 72)
        sigmas = np.where(spell, sigma, 0.015)
        return run(scene.fixes(sigmas, white=0.1, heard=has_fixes | ~spell).wheels().gyro().drive)

    poor, none = driven(True), driven(False)
    levels = [each.column("protection_level")[each.during(61, 72)] for each in (poor, none)]
    assert (levels[0] - levels[1]).max() < 0.05 and not poor.misled()
    assert poor.worst(60, 72) < none.worst(60, 72) + 0.1


def test_the_twist_follows_the_wheels_from_the_first_sample():
    scene = Scene(0, REST + LANE * 2, ease=0.1)
    result = run(scene.fixes().wheels().gyro().drive, period=0.1)
    late = result.during(12)
    assert (
        np.abs(result.column("speed") - np.interp(result.t, scene.t, scene.velocity.real))[late].max() < 0.06
    )


def test_a_gyro_bias_that_was_read_off_a_creeping_vehicle_gives_way():
    scene = Scene(0, [(300, 0, 0.002), *rows(4)])
    result = run(scene.fixes(heard=scene.t < 360).wheels().gyro().drive)
    assert result.status.calibration["gyro_bias"].value == pytest.approx(0.003, abs=0.0008)
    assert result.worst_yaw(340) < 2 and not result.codes


@pytest.fixture(scope="module")
def mower():
    return Scene(0, REST + LANE * 4).fixes(lever=ANTENNA).wheels().gyro().drive


@pytest.mark.parametrize("stated", [0j, ANTENNA.conjugate()], ids=["unstated", "on the wrong side"])
def test_the_antennas_place_is_learnt_named_and_used(mower, stated):
    result = run(mower, stated_as(mower, stated), record=True)
    (finding,) = result.findings
    learnt = [result.status.calibration[name].value for name in ("antenna_forward", "antenna_left")]
    assert (
        finding.code == "antenna_offset"
        and f"not at {stated.real:.2f} and {stated.imag:.2f}" in finding.message
    )
    assert learnt == pytest.approx([0.3, -0.2], abs=0.04)
    assert result.worst(8, 14) > 0.25 and result.rmse(40) < 0.05
    assert result.smoothed().rmse(8, 14) < 0.06


def test_a_place_that_is_stated_rightly_stays(mower):
    result = run(mower)
    assert not result.codes and result.rmse(10) < 0.035


def test_a_car_whose_base_is_ahead_of_its_axle_keeps_its_antenna():
    road = [(8, 4, 0), (5, 3, 0.4), (8, 4, 0), (5, 3, -0.4)] * 3
    result = run(Scene(0, REST + road, ease=1.0, ahead_of_axle=1.3).fixes().wheels().gyro().drive)
    assert not result.codes and result.rmse(30) < 0.08


def test_a_vehicle_that_skids_in_its_turns_keeps_its_antenna():
    slides = 0.3 - 0.2j, -0.3 + 0.25j, 0.45, 0.2 - 0.25j
    left, right = ([(1, each, rate) for each in slides] for rate in (0.8, -0.8))
    scene = Scene(0, REST + [(10, 1, 0), *left, (10, 1, 0), *right] * 2, ease=0.1)
    result = run(
        scene.fixes().wheels(np.where(abs(scene.yaw_rate) > 0.4, 0, scene.velocity.real)).gyro().drive
    )
    assert "antenna_offset" not in result.codes and result.rmse(48, 55) < 0.05


def test_a_stored_place_serves_from_the_start_until_another_is_stated(mower):
    memory = run(mower, stated_as(mower, 0j)).navigator.memory()
    stored = {each.name: each.value for each in memory.calibration}
    assert (stored["antenna_forward"], stored["antenna_left"]) == pytest.approx((0.3, -0.2), abs=0.04)
    memory = from_document(
        to_document(memory, "") | {"pose": None, "datum": None, "stated_antenna": [0, 0]}, ""
    )
    straight = Scene(1, [*REST, (16, 0.5, 0)]).fixes(lever=ANTENNA).wheels().gyro().drive
    assert run(straight, stated_as(straight, 0j), memory=memory).rmse(10) < 0.06
    moved = Scene(1, [*REST, (16, 0.5, 0)]).fixes(lever=-0.2 + 0j).wheels().gyro().drive
    result = run(moved, memory=memory)
    assert result.rmse(10) < 0.04 and not result.codes


def test_a_localiser_beside_a_misplaced_antenna_is_not_blamed():
    drive = Scene(0, REST + LANE * 5).fixes(lever=ANTENNA).wheels().gyro().localiser(5 + 2j, 1.0).drive
    result = run(drive, stated_as(drive, 0j))
    assert result.codes == {"antenna_offset"} and result.rmse(55) < 0.07


def test_a_latency_that_pulling_away_shows_is_applied():
    scene = Scene(0, [*REST, (3, 0.3, 0), (30, 2, 0)], ease=0.7).fixes(rate=10).wheels().gyro()
    late = altered(scene.drive, "fix", lambda fix: fix._replace(stamp=fix.stamp + SECOND // 10))
    result = run(scene.drive, late)
    assert result.rmse(15) < 0.08 and np.median(result.column("protection_level")[result.during(15)]) < 0.4


@pytest.mark.parametrize("seed", range(6))
def test_it_is_localized_only_with_a_heading_to_steer_by(seed):
    scene = Scene(seed, [*REST, (12, 0.3, 0)], ease=0.1).fixes(rate=10).wheels().gyro()
    late = altered(scene.drive, "fix", lambda fix: fix._replace(stamp=fix.stamp + SECOND // 10))
    result = run(scene.drive, late, period=0.1)
    is_localized = result.column("is_localized")
    assert is_localized[-1] and np.degrees(np.abs(result.yaw_error[is_localized])).max() < 20


def test_odometry_local_does_not_depend_on_the_correction_time(mower):
    def poses(seconds):
        navigator = Navigator(Settings(publish_local=True, correction_time=seconds))
        for each in sorted(mower.measurements, key=lambda each: each.stamp)[:900]:
            navigator.add(each)
            if each.source == "speed":
                yield navigator.local(each.stamp, navigator.estimate(each.stamp))

    assert list(poses(0.0)) == list(poses(3.0))


@pytest.mark.parametrize("seed", range(3))
def test_a_slow_robot_without_wheels_finds_its_heading_with_the_antenna_behind(seed):
    scene = Scene(seed, [*REST, (25, 0.6, 0)], ease=0.5)
    result = run(scene.fixes(rate=10, lever=-0.2 + 0.15j).gyro().drive)
    is_localized = result.column("is_localized")
    assert is_localized[result.during(15)].all()
    assert np.degrees(np.abs(result.yaw_error[is_localized])).max() < 20


def test_motion_that_only_the_fixes_show_does_not_lag():
    drive = Scene(0, [*REST, *[(5, 4, 0), (4, 2, 0.4)] * 3], ease=1.0).fixes().wheels().drive
    assert run(drive).rmse(10) == pytest.approx(run(drive, correction_time=0.0).rmse(10))
