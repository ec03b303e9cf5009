"""Any input can be outvoted, named and let back in. Where none can be, the level covers both answers."""

import numpy as np
import pytest
from driving import altered, run
from scenes import Scene, rows

from kf_nav.core.measurements import SECOND

FIELD = rows(6, speed=1.0)  # 120 s, with half turns from 16 s, 36 s and so on


def robot(seed=0, script=FIELD):
    """With a yaw rate from its wheels, as the second opinion on the gyro."""
    return Scene(seed, script).wheels(turns=True)


def exclusions(result, source):
    """What, the code, and the start and the end in seconds."""
    return [
        (each.what, each.code, each.since / SECOND, each.until and each.until / SECOND)
        for each in result.status.inputs[source].exclusions
    ]


@pytest.mark.parametrize("sensor", ["gyro", "imu"])
def test_an_imu_that_hangs_is_set_aside_and_let_back_in(sensor):
    scene = getattr(robot(), sensor)()
    drive = scene.fixes(heard=~scene.between(60, 80)).drive
    hung = next(each for each in drive.measurements if each.source == "gyro" and each.stamp >= 38 * SECOND)
    result = run(drive, altered(drive, "gyro", lambda each: hung._replace(stamp=each.stamp), 38, 85))
    assert {each.source for each in result.findings} == {"gyro"}
    assert "repeating one value" in result.findings[0].message
    _, _, since, until = next(each for each in exclusions(result, "gyro") if each[0] == "yaw rate")
    assert 38 < since < 40.5 and 85 < until < 95
    assert result.worst_yaw(41) < 4 and result.worst(41) < 0.8 and result.worst(82) < 0.1


def test_a_sole_gyro_that_hangs_is_found_with_no_second_opinion():
    drive = Scene(0, FIELD).wheels().gyro().fixes(2.0).drive
    result = run(drive, altered(drive, "gyro", lambda each: each._replace(yaw_rate=0.3), 45))
    assert result.named("source_faulty") == {"gyro"} and result.status.inputs["gyro"].is_set_aside
    assert result.worst_yaw(45, 55) < 40 and not result.misled()


@pytest.mark.parametrize("sigma", [0.015, 0.7])
def test_a_gyro_with_the_wrong_range_is_outvoted_and_what_it_taught_is_undone(sigma):
    scene = robot()
    result = run(scene.gyro(-0.875 * scene.yaw_rate).fixes(sigma).drive)
    assert [each[:2] for each in result.findings][:1] == [("source_faulty", "gyro")]
    assert not result.status.inputs["speed"].exclusions and not result.status.inputs["fix"].exclusions
    without = run(scene.drive, altered(scene.drive, "gyro", lambda each: None))
    errors = [np.sqrt(np.mean(each.yaw_error[each.during(62)] ** 2)) for each in (result, without)]
    assert result.status.inputs["gyro"].is_set_aside and errors[0] < errors[1] + np.radians(2)
    assert result.status.calibration["wheel_yaw_rate_scale"].value == pytest.approx(1.0, abs=0.1)


def test_a_gyro_that_warms_up_is_followed():
    scene = robot()
    scene.gyro(0.02 * (1 - np.exp(-scene.t / 80))).fixes(heard=~scene.between(85, 105))
    result = run(scene.drive, correction_time=0.0)
    assert not result.codes and result.worst(85, 105) < 1.0 and result.worst_yaw(40, 85) < 3


def test_wheels_whose_yaw_rate_errs_are_named_and_the_gyro_is_not():
    scene = Scene(0, FIELD).gyro().fixes()
    result = run(scene.wheels(turns=scene.yaw_rate + 0.3 * scene.between(44, 52)).drive)
    ((what, code, since, until),) = exclusions(result, "speed")
    assert (what, code, result.codes) == ("yaw rate", "wheel_slip", {"wheel_slip"})
    assert 44 < since < 47 and 52 < until < 64 and result.worst_yaw(15) < 2


def test_a_receiver_that_slides_is_outvoted_by_two_odometries():
    scene = robot().gyro().lidar()
    result = run(scene.fixes(extra=0.5j * (scene.t - 44) * scene.between(44, 64)).drive)
    assert result.codes == {"source_faulty"} and result.named("source_faulty") == {"fix"}
    assert result.worst(47) < 1 and result.worst(67) < 0.1 and result.misled() < 0.02


def test_a_slide_against_one_odometry_blames_no_receiver_and_the_level_covers_it():
    scene = robot().gyro()
    result = run(scene.fixes(extra=0.2j * (scene.t - 42) * scene.between(42, 55)).drive)
    assert "source_faulty" not in result.codes and result.worst(53, 55) > 2
    assert not (np.abs(result.error) > result.column("protection_level"))[result.during(44)].any()


def test_slip_under_rtk_stops_a_robot_only_for_a_while():
    scene = Scene(0, FIELD).gyro().fixes()
    result = run(scene.wheels(scene.velocity + 0.6 * scene.between(44, 46)).drive, alert_limit=0.5)
    assert result.worst(15) < 0.3 and result.column("is_localized")[result.during(65)].all()


@pytest.mark.parametrize("step", [0.15j, 0.4j])
def test_a_small_step_of_rtk_stays_in_doubt(step):
    scene = robot().gyro()
    result = run(scene.fixes(extra=step * (scene.t > 44), rate=10).drive)
    assert result.worst(70) > 0.8 * abs(step)
    assert (np.abs(result.error) < result.column("protection_level"))[result.during(15, 100)].all()


def test_a_vehicle_that_is_carried_in_an_outage_has_a_level_to_match():
    scene = Scene(0, [*rows(2, 1.0), (15, 0, 0), (6, 0.7j, 0), (15, 0, 0), (20, 1.0, 0)]).imu()
    scene.wheels(scene.velocity * ~scene.between(50, 70), turns=True).fixes(heard=~scene.between(42, 75))
    result = run(scene.drive, alert_limit=1.0)
    assert result.column("is_localized")[result.during(20, 54)].all()
    assert result.worst(61, 75) > 3 and result.misled() < 0.01
    assert result.column("is_localized")[-1] and result.worst(85) < 0.1


def test_two_antennas_that_speak_in_turn_give_the_heading_without_wheels():
    scene = Scene(0, [(8, 0, 0), *rows(2)]).gyro().fixes(lever=0.4).fixes(lever=-0.4, name="other", rate=10)
    in_turn = altered(scene.drive, "other", lambda each: each if each.stamp // (SECOND // 10) % 2 else None)
    result = run(scene.drive, in_turn)
    assert not result.codes and result.worst_yaw(3) < 5 and result.worst(3) < 0.06


def test_a_localiser_that_wakes_elsewhere_does_not_lock_the_receiver_out():
    scene = robot(script=[*rows(3, 1.0), (30, 0, 0), *rows(1, 1.0)]).gyro()
    scene.fixes(heard=~scene.between(65, 80)).localiser(9 - 3j, 0.5, extra=5 * (scene.t > 70))
    before, after = (
        [each for each in scene.drive.measurements if (each.stamp > 75 * SECOND) == later]
        for later in (False, True)
    )
    memory = run(scene.drive, [each for each in before if each.stamp < 65 * SECOND]).navigator.memory()
    result = run(scene.drive, after, memory=memory)
    assert result.worst(81) < 0.1 and result.worst_yaw(76) < 2 and not result.misled()


def test_wheels_in_the_wrong_unit_are_counted_as_set_aside():
    scene = Scene(0, FIELD).gyro().fixes()
    result = run(scene.wheels(3.6 * scene.velocity).drive)
    status = result.status.inputs["speed"]
    assert status.is_set_aside and status.dropped["set aside"] > 10 * status.used
    assert [each[:2] for each in exclusions(result, "speed")] == [("speed", "speed_unit")]


def test_a_second_fault_has_its_own_size():
    scene = robot().gyro().fixes(0.3, name="other")
    result = run(scene.fixes(extra=4 * scene.between(30, 40) + 9j * scene.between(70, 120)).drive)
    assert ["by 4 m" in each.message for each in result.findings] == [True, False]
    (standing,) = result.navigator.standing()
    assert "by 9 m" in standing.message
    (_, _, first, back), (_, _, second, until) = exclusions(result, "fix")
    assert (first, back, second, until) == (pytest.approx(30, abs=0.5), pytest.approx(40, abs=1.5), 70, None)


def test_a_heading_that_flips_is_outvoted_in_an_outage():
    scene = robot().gyro()
    result = run(scene.fixes(heard=scene.t < 40).heading(extra=1.5 * scene.between(44, 70)).drive)
    assert result.named("source_faulty") == {"heading"} and result.worst_yaw(5) < 3
    assert result.column("is_localized")[result.during(48)].all()
    assert not result.status.inputs["heading"].is_set_aside


def test_a_dispute_over_the_yaw_ends_localized_before_the_yaw_is_far_off():
    scene = robot(script=[(100, 0.5, 0)])
    result = run(scene.gyro(0.1 * scene.between(50, 65)).fixes(heard=scene.t < 45).drive)
    assert not result.codes and result.worst_yaw(60) > 60
    assert np.abs(result.yaw_error[result.column("is_localized")]).max() < 0.6


def test_the_yaw_stays_while_all_inputs_pause_at_rest():
    drive = robot(script=[*rows(1, 1.0), (30, 0, 0)]).gyro().fixes().drive
    result = run(
        drive, [each for each in drive.measurements if not 30 < each.stamp / SECOND < 32.5], period=0.1
    )
    variances = result.column("var_yaw")
    assert (
        result.worst_yaw(15) < 3
        and variances[result.during(32, 32.5)].min() > variances[result.during(29, 30)].max()
    )


def test_with_fixes_alone_a_given_heading_stays_and_only_its_variance_grows():
    scene = Scene(0, [(20, 0, 0)]).fixes(0.3, lever=0j)
    result = run(scene.drive, initial_pose=(0.0, 0.0, scene.yaw[0]))
    assert result.worst_yaw(0) < 1 and (np.diff(result.column("var_yaw")) >= 0).all()
    assert result.column("var_yaw")[result.during(0, 2)].max() < 0.2 < result.column("var_yaw")[-1]
