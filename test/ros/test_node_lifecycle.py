"""Lifecycle transitions and signals."""

import signal

import pytest
from courses import DATUM, Course, seconds
from harness import PATIENCE, at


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
