"""Vehicles that do not move as their wheels say, and receivers that are not as they state."""

import numpy as np
import pytest
from driving import run
from scenes import Scene, rows

from kf_nav.core.measurements import SECOND
from kf_nav.estimation import smoothing

pytestmark = pytest.mark.parametrize("seed", range(2))

REST = [(4, 0, 0)]
ROAD = [(12, 14, 0), (6, 9, 0.2), (10, 13, 0), (6, 8, -0.25)]


def filtered(scene, **settings):
    return run(scene.drive, period=0.25, **settings)


def slips(result):
    """The start and end of each time that slip is named."""
    edges = np.flatnonzero(np.diff(result.column("is_slipping"), prepend=False, append=False))
    return np.append(result.t, np.inf)[edges].reshape(-1, 2).tolist()


def worst_yaw(result, start):
    return np.abs(result.yaw_error[result.during(start)]).max()


def test_sound_driving_is_grip_under_fixes_as_stated(seed):
    result = filtered(Scene(seed, REST + rows(3)).fixes().wheels().gyro())
    assert result.rmse(10) < 0.03
    assert not result.codes and not slips(result)
    assert {kind: name for kind, (name, _) in result.status.regimes.items()} == {
        "fix": "as stated",
        "motion": "grip",
    }
    assert result.status.inputs["fix"].accuracy == pytest.approx((0.015, 0.015), rel=0.3)


def test_a_spell_of_float_is_bridged_by_the_wheels(seed):
    scene = Scene(seed, REST + rows(5))
    spell = scene.between(50, 80)
    result = filtered(
        scene.fixes(stated=np.where(spell, 0.5, 0.015), extra=spell * (0.4 - 0.6j)).wheels().gyro()
    )
    assert result.rmse(50, 80) < 0.4
    assert result.rmse(81) < 0.04
    assert not result.codes


@pytest.mark.parametrize("stated", [0.0, 2.0], ids=["nothing", "metres"])
def test_exact_fixes_are_followed_whatever_they_state_and_however_late_the_speed(seed, stated):
    scene = Scene(seed, REST + ROAD * 2, ease=1.5)
    scene.fixes(stated=stated).wheels(np.interp(scene.t - 0.35, scene.t, scene.velocity)).gyro()
    result = filtered(scene)
    assert result.rmse(25) < 0.1
    assert not result.codes
    assert result.status.calibration["fix_latency"].value == pytest.approx(-0.35, abs=0.03)
    said, believed = result.status.inputs["fix"].accuracy
    assert said == (stated or None) and believed < 0.05
    assert result.column("var_east")[result.during(25)].min() > 1  # It cannot be known to be exact.


@pytest.mark.parametrize(("sigma", "soonest", "worst"), [(0.015, 5, 0.15), (0.3, 14, 2.0)])
def test_spinning_wheels_are_named_while_they_spin(seed, sigma, soonest, worst):
    scene = Scene(seed, [*REST, *rows(2), (6, 0.5, 0), (25, 0, 0), *rows(2)])
    result = filtered(scene.fixes(sigma).wheels(np.where(scene.between(49, 77), 0.5, scene.velocity)).gyro())
    assert [finding[:2] for finding in result.findings] == [("wheel_slip", "speed")]
    ((start, end),) = slips(result)
    assert 50 < start < 50 + soonest and 75 < end < 75 + soonest
    assert result.worst(20) < worst
    assert abs(result.column("speed")[result.during(start, 74)].mean()) < 0.1


@pytest.mark.parametrize("has_heading", [False, True])
def test_a_skid_is_followed_and_leaves_the_heading_right(seed, has_heading):
    scene = Scene(seed, [*REST, *ROAD, (5, 9 + 2j, -0.25), *ROAD], ease=0.7)
    locked = np.where(scene.between(39, 42.5), 0.2, 1.0)
    scene.fixes(rate=10).wheels(locked * scene.velocity.real).gyro()
    result = filtered(scene.heading() if has_heading else scene, correction_time=0.0)
    assert result.codes == {"wheel_slip"}
    assert result.rmse(37, 46) < 0.3 and result.rmse(46) < 0.07
    if has_heading:  # Without one, a slide that lasts cannot be told from a turn that the gyro missed.
        assert result.column("sideways")[result.during(40, 42)].mean() == pytest.approx(1.9, abs=0.3)
    assert worst_yaw(result, 50) < 0.03


def test_wheels_that_break_loose_are_not_taken_for_late_fixes(seed):
    scene = Scene(seed, [(30, 2.0, 0.05)])
    result = filtered(scene.fixes().wheels(scene.velocity + 1.5 * scene.between(10, 17)).gyro())
    assert result.codes == {"wheel_slip"}
    assert result.rmse(19) < 0.05


def test_a_boat_with_only_a_gyro_is_followed_sideways(seed):
    scene = Scene(seed, [*rows(3, speed=1.5, seconds=25), (30, 0, 0)], ease=1.5, current=0.5 + 0.3j)
    assert filtered(scene.fixes(0.4).gyro()).rmse(10) < 0.8


def test_a_mower_that_is_carried_is_followed(seed):
    scene = Scene(seed, [*REST, *rows(2), *REST, (9, -0.3 - 0.8j, -0.2), *REST, *rows(2)])
    result = filtered(scene.fixes().wheels(scene.velocity * ~scene.between(46.5, 59)).gyro())
    assert result.codes == {"wheel_slip"}
    assert len(slips(result)) == 1
    assert result.rmse(48, 58) < 0.15 and result.rmse(60) < 0.04
    assert worst_yaw(result, 70) < 0.05


def test_a_mecanum_base_coasts_on_its_sideways_speed(seed):
    square = [(8, 0.6, 0), (8, 0.6j, 0), (3, 0, -0.4), (8, -0.4 - 0.4j, 0)]
    scene = Scene(seed, REST + square * 3)
    result = filtered(scene.fixes(heard=~scene.between(64, 82)).wheels().gyro())
    assert not result.codes
    assert result.rmse(15, 64) < 0.04 and result.worst(64) < 0.3
    assert result.column("sideways")[result.during(41, 46)] == pytest.approx(0.6, abs=0.03)


def test_a_base_ahead_of_the_axle_swings_out_in_turns(seed):
    scene = Scene(seed, REST + rows(5, speed=2.5), ahead_of_axle=1.2)
    result = filtered(scene.fixes(heard=~scene.between(78, 90)).wheels(scene.velocity.real).gyro())
    assert not result.codes
    assert result.rmse(15, 78) < 0.05 and result.worst(78) < 0.5
    assert result.column("sideways")[result.during(81.5, 82.5)] == pytest.approx(-1.2 * np.pi / 4, abs=0.15)


def test_a_boat_in_a_current_keeps_its_heading(seed):
    scene = Scene(seed, [*rows(3, speed=1.5, seconds=25), (30, 0, 0)], ease=1.5, current=0.5 + 0.3j)
    result = filtered(scene.fixes(0.4).gyro().heading())
    assert not result.codes
    assert result.rmse(10) < 0.8
    assert worst_yaw(result, 1) < 0.04
    drift = result.column("v_east") + 1j * result.column("v_north")
    assert drift[result.during(100)].mean() == pytest.approx(0.5 + 0.3j, abs=0.15)


def test_a_spike_in_the_speed_is_dropped_and_counted(seed):
    scene = Scene(seed, REST + rows(3))
    spikes = np.isin(scene.t, (20.0, 33.0, 47.0))
    result = filtered(scene.fixes().wheels(np.where(spikes, -25.0, scene.velocity)).gyro())
    assert result.status.inputs["speed"].dropped == {"spike": 3}
    assert result.worst(10) < 0.08


def test_a_turn_that_the_gyro_made_up_is_undone(seed):
    scene = Scene(seed, REST + rows(3, speed=1.5, seconds=50))
    result = filtered(scene.fixes(1.2, rate=1).wheels().gyro(-0.7 * scene.between(70, 71)))
    assert result.rmse(70, 100) < 4.5 and result.rmse(100) < 2.5
    assert worst_yaw(result, 120) < 0.15


def test_wheels_of_the_wrong_size_are_named_though_the_rows_are_short(seed):
    scene = Scene(seed, REST + rows(5, speed=1.2, seconds=20))
    result = filtered(scene.fixes(1.5, rate=1).wheels(0.45 * scene.velocity).gyro())
    assert "speed_unit" in result.codes
    assert result.rmse(70) < 3.0


def test_a_heading_and_a_lever_arm_place_a_parked_base_from_the_first_fix(seed):
    result = filtered(Scene(seed, [(8, 0, 0)]).fixes(lever=1.2 - 0.3j).wheels().gyro().heading(0.005))
    assert result.worst(0.25) < 0.07
    assert worst_yaw(result, 0) < 0.02


def test_multipath_is_not_taken_for_slip(seed):
    scene = Scene(seed, REST + rows(6, speed=1.5, seconds=36))
    slides = sum(
        np.exp(1j * start) * 10 * np.exp(-(((scene.t - start) / 9) ** 2)) for start in (60, 110, 160, 210)
    )
    result = filtered(scene.fixes(1.0, stated=2.0, extra=slides, white=0.05, rate=1).wheels().gyro())
    assert not slips(result)
    assert result.rmse(30) < np.sqrt(np.mean(np.abs(slides[scene.t > 30]) ** 2) + 2)
    assert result.nees(30) < 2


def test_the_smoother_follows_slip_too(seed):
    scene = Scene(seed, [*REST, *rows(2), (6, 0.5, 0), (10, 0, 0), *rows(1)])
    scene.fixes(0.05).wheels(np.where(scene.between(49, 62), 0.5, scene.velocity)).gyro()
    result = filtered(scene, record=True)
    assert result.smoothed().rmse(10) < result.rmse(10)


def test_a_vehicle_without_wheels_that_first_backs_out_ends_up_facing_forwards(seed):
    scene = Scene(seed, [*REST, (6, -1.5, 0.1), (2, 0, 0), *ROAD], ease=1.0)
    assert worst_yaw(filtered(scene.fixes().gyro()), 25) < 0.05


def test_smoothing_in_parts_equals_smoothing_all_at_once(seed, monkeypatch):
    scene = Scene(seed, [*REST, *rows(4)]).wheels().imu()
    scene.fixes(0.3, heard=~scene.between(30, 55) & (scene.t > 9))
    whole = filtered(scene, record=True).smoothed()
    monkeypatch.setattr(smoothing, "_PART", 7 * SECOND)
    monkeypatch.setattr(smoothing, "_ROWS", 5)
    parts = filtered(scene, record=True).smoothed()
    for name in ("stamp", "east", "north", "yaw", "var_east", "protection_level"):
        assert parts.column(name) == pytest.approx(whole.column(name), rel=1e-9, abs=1e-9)
