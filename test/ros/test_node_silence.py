"""Inputs that may be silent: a localiser at rest, and those in disabled_topics."""

import time
from itertools import count

import pytest
from courses import DATUM, Course
from geometry_msgs.msg import PoseWithCovarianceStamped
from harness import at
from sensor_msgs.msg import NavSatFix

from kf_nav.ros.sensors import TYPES


@pytest.fixture
def robot(robot):
    robot.module = "observed"
    return robot


def pass_time(robot, until, course=None):
    """Silence counts only while both clocks run, so simulated time goes on at about the real pace."""
    steps = count(round((robot.now - at(0)) / 2e8) + 1 if robot.now else 0)

    def step():
        t = next(steps) / 5
        if course:
            robot.play(course.events(t, t + 0.2, ("gps/fix", "odom")))
        else:
            robot.tick(at(t))
        time.sleep(0.1)
        return until in robot.log

    robot.wait(step, repr(until))


def lost_pose():
    message = PoseWithCovarianceStamped()
    message.pose.covariance[[0, 7]] = 1e12
    return message


def disabled(robot):
    return [line for line in robot.log.splitlines() if line.startswith("configure: ")][-1].split(": ")[1]


def test_starts_on_a_localiser_alone_and_says_what_it_waits_for(robot):
    topics = {"amcl_pose": PoseWithCovarianceStamped, "lost": PoseWithCovarianceStamped}
    robot.start(topics=topics, fix_topics="", pose_topics=[*topics, "absent"])
    assert robot.state() == "active" and "/gps/fix" not in robot.log
    robot.publish("lost", lost_pose())
    pass_time(robot, "[no_fix]")
    assert "/lost gave no usable position" in robot.said("Check that the localiser")
    assert "only when the vehicle moves" in robot.said("Waiting for /amcl_pose")
    assert robot.said("Waiting for /absent, which has no publisher").endswith("to the right topic.")
    assert "[input_stopped]" not in robot.log


def test_a_localiser_may_be_silent_until_the_vehicle_moves(robot):
    robot.start(topics={**TYPES, "pose": PoseWithCovarianceStamped}, pose_topics="pose", datum=DATUM)
    robot.publish("pose", lost_pose())
    pass_time(robot, "Waiting for /imu/data", Course(speed=0.0, yaw_rate=0.0, sigma=0.02))
    assert robot.diagnostics()["/pose"]["summary"] != "silent" and "/pose has sent" not in robot.log

    moving = Course(speed=0.5, yaw_rate=0.0, sigma=0.02)
    moving.origin = -moving.position((robot.now - at(0)) / 1e9)
    pass_time(robot, "[input_stopped] /pose has sent nothing while the vehicle moved", moving)


def test_disabled_topics_are_resolved_and_raise_no_warning_until_enabled(robot):
    robot.namespace = "/rover"
    arguments = "-r", "__ns:=/rover", "-r", "odom:=/wheels"
    robot.start(*arguments, topics={}, heading_topics="imu/data", disabled_topics=["odom", "imu/data"])
    assert "__init__: ['/wheels', '/rover/imu/data', '/rover/imu/data (heading)']" in robot.log
    pass_time(robot, "Waiting for /rover/gps/fix")
    status = robot.diagnostics()["/wheels"]
    assert (status["summary"], status["level"]) == ("disabled", 0) and robot.log.count("Waiting for") == 1

    for name, reason in [("wheel", "/rover/wheel is not an input; those are /rover/gps"), ("a-b", "valid")]:
        result = robot.set_parameter("disabled_topics", [name])
        assert not result.successful and reason in result.reason
    assert robot.set_parameter("disabled_topics", "/wheels").successful and disabled(robot) == "['/wheels']"
    pass_time(robot, "Waiting for /rover/imu/data")
    assert "Waiting for /wheels" not in robot.log
    assert robot.set_parameter("disabled_topics", "").successful and disabled(robot) == "[]"


def test_a_receiver_that_the_node_has_chosen_can_be_disabled_by_either_name(robot):
    robot.advertise("ublox/fix", NavSatFix)
    robot.start(topics={}, disabled_topics="gps/fix")
    robot.said("[fix_topic_chosen]")
    assert disabled(robot) == "['/ublox/fix']"
    assert robot.set_parameter("disabled_topics", ["ublox/fix", "odom"]).successful
    assert disabled(robot) == "['/ublox/fix', '/odom']"

    robot.advertise("gps/fix", NavSatFix)
    robot.said("/gps/fix has a publisher now")
    assert robot.set_parameter("fix_sigma", 2.0).successful and disabled(robot) == "['/odom']"
