"""The main path: each kind of input in, estimates out."""

import cmath
import math
import time

import numpy as np
import pytest
from courses import DATUM, Course, check_tracking, position
from geometry_msgs.msg import PoseWithCovarianceStamped, QuaternionStamped, TwistStamped
from geometry_msgs.msg import TwistWithCovarianceStamped as CovariantTwist
from harness import BEST_EFFORT, START, at
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, NavSatFix
from std_msgs.msg import Bool, Float32, Float64

from kf_nav.core.measurements import SECOND
from kf_nav.messages.estimates import set_angles, set_stamp
from kf_nav.messages.fields import stamp_of
from kf_nav.ros.sensors import TYPES


def test_tracks_on_its_defaults(robot):
    robot.start()
    check_tracking(robot)
    assert robot.outputs[0].pose.covariance[35] > 3  # no compass, so the heading starts unknown


def test_hears_best_effort_publishers_in_a_namespace_with_remapping(robot):
    robot.namespace = "/rover"
    topics = {"gps/fix": NavSatFix, "/wheels": Odometry, "imu/data": Imu}
    robot.start("-r", "__ns:=/rover", "-r", "odom:=/wheels", topics=topics, qos=BEST_EFFORT, datum=DATUM)
    course = Course()
    last = robot.play(
        [(t, "/wheels" if topic == "odom" else topic, m) for t, topic, m in course.events(0, 10)]
    )
    assert course.error(last) < 0.5
    received = {name: status.get("received") for name, status in robot.diagnostics().items()}
    assert received == {"filter": None, "/rover/gps/fix": "50", "/wheels": "100", "/rover/imu/data": "200"}


def as_twist(kind, odometry):
    if kind in (Float32, Float64):
        return kind(data=odometry.twist.twist.linear.x)
    message = kind(twist=odometry.twist.twist if kind is TwistStamped else odometry.twist)
    message.header.stamp = odometry.header.stamp
    return message


@pytest.mark.parametrize("kind", [TwistStamped, CovariantTwist, Float32, Float64])
def test_finds_the_type_of_the_speed_by_itself(robot, kind):
    robot.start(topics={"gps/fix": NavSatFix, "odom": kind}, datum=DATUM)
    course = Course(yaw_rate=0.0)

    def edit(t, topic, message):
        return as_twist(kind, message) if topic == "odom" else None

    last = robot.play(course.events(0, 10, ("gps/fix", "odom"), edit))
    status = robot.diagnostics()["/odom"]
    assert status["type"].endswith(kind.__name__) and int(status["used"]) >= 95
    assert course.error(last) < 0.6 and abs(last.twist.twist.linear.x - 2) < 0.15


@pytest.mark.parametrize("kind", [PoseWithCovarianceStamped, Odometry])
def test_takes_positions_in_the_map_frame(robot, kind):
    robot.start(topics={**TYPES, "gps/fix": kind})
    course, origin = Course(), 300 - 40j

    def edit(t, topic, fix):
        if topic != "gps/fix":
            return None
        message, place = kind(header=fix.header), origin + course.position(t)
        message.header.frame_id = "map"
        message.pose.pose.position.x, message.pose.pose.position.y = place.real, place.imag
        message.pose.covariance[[0, 7]] = 0.01
        return message

    last = robot.play(course.events(0, 8, edit=edit))
    assert abs(position(last) - origin - course.position(8)) < 0.2
    assert not robot.fixes  # With no datum there is no latitude to give.


def test_uses_two_receivers_and_a_velocity_that_is_east_north(robot):
    """As ublox sends it: under the antenna's frame id, with -1 for unknown variances, and at times NaN."""
    topics = {"gps/fix": NavSatFix, "second": NavSatFix, "velocity": CovariantTwist}
    robot.start(topics=topics, fix_topics=["gps/fix", "second"], velocity_topics="velocity", datum=DATUM)
    course, events = Course(), []
    for t in np.arange(0.1, 12, 0.2):
        message, velocity = CovariantTwist(header=course.fix(t).header), cmath.rect(2.0, course.heading(t))
        message.twist.twist.linear.x = math.nan if 5 < t < 6 else velocity.real
        message.twist.twist.linear.y = velocity.imag
        message.twist.covariance[[0, 7, 21]] = -1.0
        events += [(at(t), "velocity", message), (at(t), "second", course.fix(t))]
    last = robot.play(events + course.events(0, 6, ["gps/fix"]))
    assert course.error(last) < 0.3 and course.yaw_error(last) < 0.2
    used = {name: int(status.get("used", 0)) for name, status in robot.diagnostics().items()}
    assert used["/gps/fix"] == 30 and used["/second"] == 60 and 50 <= used["/velocity"] <= 55


@pytest.mark.parametrize("topic", ["heading", "imu/data"])
def test_knows_its_heading_at_rest_from_a_heading_input(robot, topic):
    topics = {**TYPES, "heading": QuaternionStamped} if topic == "heading" else TYPES
    robot.start(topics=topics, heading_topics=topic, heading_offset=0.5)
    course = Course(speed=0.0, yaw_rate=0.0)
    events = course.events(0, 4)
    for stamp, _, imu in [event for event in events if event[1] == "imu/data"]:
        set_angles(imu.orientation, course.yaw - 0.5)
        imu.orientation_covariance[[0, 4, 8]] = 1e-3
        if topic == "heading":
            events.append((stamp, topic, QuaternionStamped(header=imu.header, quaternion=imu.orientation)))
    last = robot.play(events)
    assert course.yaw_error(last) < 0.05 and last.pose.covariance[35] < 0.05


def test_says_that_the_wheels_slip_for_as_long_as_they_do(robot):
    slipping = robot.listen(Bool, "wheel_slip")
    robot.start(datum=DATUM)
    course = Course(sigma=0.02)

    def spin(t, topic, message):
        if topic == "odom" and 10 <= t < 17:
            message.twist.twist.linear.x += 1.5

    robot.play(course.events(0, 10, edit=spin))
    assert robot.diagnostics()["filter"]["motion regime"] == "grip"
    assert slipping and not any(each.data for each in slipping)

    last = robot.play(course.events(10, 16, edit=spin))
    statuses = robot.diagnostics()
    assert slipping[-1].data and robot.said("[wheel_slip]")
    assert (statuses["filter"]["summary"], statuses["filter"]["motion regime"]) == ("wheel slip", "slip")
    assert statuses["/gps/fix"]["stated sigma (m)"] == "0.020"
    assert 0.01 < float(statuses["/gps/fix"]["believed sigma (m)"]) < 0.05
    assert course.error(last) < 0.1 and abs(last.twist.twist.linear.x - 2) < 0.2

    robot.play(course.events(16, 24, edit=spin))
    assert robot.diagnostics()["filter"]["summary"] == "tracking"
    assert not slipping[-1].data


def test_takes_and_gives_a_sideways_speed(robot):
    robot.start(datum=DATUM)
    course = Course(sigma=0.02)

    def strafe(t, topic, message):
        if topic == "odom":  # The base faces 0.5 rad to the right of its course.
            linear = message.twist.twist.linear
            linear.x, linear.y = linear.x * math.cos(0.5), linear.x * math.sin(0.5)

    last = robot.play(course.events(0, 10, edit=strafe))
    assert course.error(last) < 0.1 and course.yaw_error(last) == pytest.approx(0.5, abs=0.05)
    assert last.twist.twist.linear.y == pytest.approx(2 * math.sin(0.5), abs=0.1)


def test_publishes_on_the_grid_in_real_time(robot):
    robot.start(use_sim_time=False, frequency=50, datum=DATUM)
    fix = Course().fix(0)

    def send_a_fix():
        set_stamp(fix.header, time.time_ns())
        robot.publish("gps/fix", fix)

    robot.node.create_timer(0.2, send_a_fix)
    robot.wait(lambda: len(robot.outputs) >= 60, "outputs")
    stamps = np.array([stamp_of(output.header) for output in robot.outputs])
    assert (stamps % (SECOND // 50) == 0).all() and np.diff(stamps).min() == SECOND // 50
    assert START < stamps[-1] <= time.time_ns() and abs(position(robot.outputs[-1])) < 0.1
