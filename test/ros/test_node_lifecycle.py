"""Lifecycle transitions and signals."""

import math
import signal

import pytest
from courses import DATUM, Course, position, seconds, yaw
from harness import PATIENCE, at
from nav_msgs.msg import Odometry

RATES = "odom", "imu/data"


def bring_back(robot, **changes):
    """What Nav2's manager does to all of its nodes when one has died."""
    assert robot.change("deactivate") and robot.change("cleanup")
    robot.part()
    for name, value in changes.items():
        assert robot.set_parameter(name, value).successful
    assert robot.change("configure") and robot.change("activate")
    robot.meet()


def test_activates_itself_and_filters_on_while_inactive(robot):
    robot.start(datum=DATUM)
    assert robot.state() == "active"
    assert not robot.change("configure") and robot.state() == "active"
    robot.said("set autostart to false")

    course = Course()
    robot.play(course.events(0, 5))
    assert robot.change("deactivate") and robot.state() == "inactive"
    robot.play(course.events(5.1, 8), output_from=at(99))
    assert robot.change("activate")
    first = robot.reach(at(8.1))
    assert not [output for output in robot.outputs if 5 < seconds(output) < 7]
    assert course.error(first) < 0.5 and course.yaw_error(first) < 0.2


def test_a_manager_can_drive_it_through_every_state(robot):
    robot.launch(autostart=False, use_sim_time=True)
    assert robot.state() == "unconfigured"
    assert not robot.change("activate")
    assert robot.change("configure") and robot.change("cleanup")
    assert robot.set_parameter("map_frame", "world").successful
    assert robot.change("configure") and robot.change("activate")
    robot.connect()
    assert robot.play(Course().events(0, 1), output_from=at(0.5)).header.frame_id == "world"
    assert robot.node.count_publishers("/odometry/filtered") == 1
    assert robot.change("active_shutdown") and robot.state() == "finalized"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_exits_0_on_a_signal_however_often_it_comes(robot, number):
    robot.start()
    robot.play(Course().events(0, 1), output_from=at(0.5))
    for _ in range(int(PATIENCE / 0.005)):
        robot.process.send_signal(number)
        if robot.process.poll() is not None:
            break
        robot.executor.spin_once(timeout_sec=0.005)
    assert robot.process.returncode == 0
    assert "ERROR" not in robot.log


def test_the_map_the_heading_and_dead_reckoning_carry_on_through_a_clean_up_in_an_outage(robot):
    course = Course(sigma=0.02)
    local = robot.listen(Odometry, "odometry/local")
    robot.start(publish_local=True)
    last = robot.play(course.events(0, 10) + course.events(10, 14, RATES), output_from=at(0.5))
    robot.wait(lambda: local and seconds(local[-1]) == 14, "the last dead reckoning")
    origin, before, count = position(last) - course.position(14), local[-1], len(local)

    bring_back(robot)
    last = robot.play(course.events(14.5, 18, RATES), output_from=at(15))
    assert abs(position(last) - origin - course.position(18)) < 0.3
    assert course.yaw_error(last) < 0.05 and last.pose.covariance[35] < 0.05
    assert abs(position(before)) > 20 and abs(position(local[count]) - position(before)) < 1.5
    assert abs(yaw(before)) > 0.5 and abs(yaw(local[count]) - yaw(before)) < 0.05
    last = robot.play(course.events(18.1, 20))
    assert abs(position(last) - origin - course.position(20)) < 0.3
    assert len({line.split("The datum is")[1] for line in robot.log.splitlines() if "datum is" in line}) == 1


def test_a_datum_from_the_service_outlasts_a_clean_up_and_changed_parameters_win(robot, localization):
    course = Course(sigma=0.02, speed=0.0, yaw_rate=0.0)
    robot.start(datum=[47.999, 11.0], initial_pose=[0.0, 0.0, 0.0])
    geo_pose = localization.SetDatum.Request().geo_pose
    geo_pose.position.latitude, geo_pose.position.longitude, geo_pose.position.altitude = DATUM
    robot.call(localization.SetDatum, "datum", geo_pose=geo_pose)
    robot.play(course.events(0, 3), output_from=at(0.5))
    bring_back(robot)
    assert course.error(robot.play(course.events(3.1, 4, RATES), output_from=at(3.5))) < 0.2
    bring_back(robot, datum=[48.001, 11.0])
    last = robot.play(course.events(4.1, 5, RATES), output_from=at(4.5))
    assert position(last) == pytest.approx(-111.2j, abs=0.3)
    bring_back(robot, initial_pose=[3.0, 4.0, math.pi / 2])
    last = robot.play(course.events(5.1, 6, RATES), output_from=at(5.5))
    assert position(last) == pytest.approx(3 + 4j, abs=0.1) and yaw(last) == pytest.approx(1.57, abs=0.05)
