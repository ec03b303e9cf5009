"""publish_local: odometry/local and odom → base, in place of a second filter."""

import cmath
import math

import numpy as np
import pytest
from courses import DATUM, Course, position, seconds, yaw
from harness import at, check_outputs
from links import from_map, link, matrix_of, publish_static
from nav_msgs.msg import Odometry
from std_srvs.srv import Empty

from kf_nav.messages.fields import stamp_of
from kf_nav.ros.sensors import TYPES


def matrix(link):
    return matrix_of(link.transform.translation, link.transform.rotation)


@pytest.mark.parametrize("two_d_mode", [True, False])
def test_it_starts_before_the_first_fix_and_never_jumps(robot, tf2_msgs, localization, two_d_mode):
    """Through a false cluster of fixes, a spike, late odometry, a reset and a new datum."""
    publish_static(robot, tf2_msgs, link("base_footprint", "base_link", 0.3, height=0.2))
    heard, local = robot.listen(tf2_msgs.TFMessage, "/tf"), robot.listen(Odometry, "odometry/local")
    robot.start(datum=DATUM, publish_local=True, two_d_mode=two_d_mode)
    course = Course(sigma=0.05)

    def edit(t, topic, message):
        if topic == "odom" and t == 6:
            message.twist.twist.linear.x = 30.0
        return course.fix(t, 40j) if topic == "gps/fix" and 8 <= t < 14 else None

    robot.play(course.events(0, 2, ("odom", "imu/data")), output_from=at(99))
    robot.wait(lambda: local and seconds(local[-1]) == 2, "dead reckoning without a fix")
    assert not robot.outputs and heard and not from_map(heard)
    events = course.events(2, 20, edit=edit)
    robot.play(
        [(max(t, at(5.4)) if topic == "odom" and t > at(5) else t, topic, each) for t, topic, each in events],
        at(2.1),
    )
    robot.call(Empty, "reset")
    robot.play(course.events(20.05, 22), at(20.5))
    geo_pose = localization.SetDatum.Request().geo_pose
    geo_pose.position.latitude, geo_pose.position.longitude = 48.01, 11.0
    robot.call(localization.SetDatum, "datum", geo_pose=geo_pose)
    last = robot.play(course.events(22.05, 26), at(22.5))
    robot.wait(lambda: seconds(local[-1]) == seconds(from_map(heard)[-1]) == 26, "the last transform")

    check_outputs(local)
    assert (local[-1].header.frame_id, local[-1].child_frame_id) == ("odom", "base_link")
    local = [each for each in local if seconds(each) >= 1]
    steps, t = np.diff([position(each) for each in local]), np.array([seconds(each) for each in local])
    assert np.abs(np.abs(steps) / np.diff(t) - 2).max() < 0.3
    assert np.abs(np.diff([yaw(each) for each in local]) / np.diff(t) - 0.05).max() < 0.03
    true = (course.position(26) - course.position(t[0])) * cmath.rect(1, yaw(local[0]) - course.heading(t[0]))
    assert abs(steps.sum() - true) < 1.0

    to_odom, to_footprint = (
        next(each for each in heard[-1].transforms if each.header.frame_id == name)
        for name in ("map", "odom")
    )
    chain = matrix(to_odom) @ matrix(to_footprint) @ matrix(link("", "", 0.3, height=0.2))
    assert to_footprint.child_frame_id == "base_footprint"
    assert chain == pytest.approx(matrix_of(last.pose.pose.position, last.pose.pose.orientation), abs=1e-9)
    assert "second_odom_transform" not in robot.log


def test_a_second_publisher_is_named(robot, tf2_msgs):
    robot.start(topics={**TYPES, "/tf": tf2_msgs.TFMessage}, datum=DATUM, publish_local=True)
    robot.play(Course().events(0, 1))
    rival = tf2_msgs.TFMessage(transforms=[link("odom", "base_link", 1j, stamp=at(1))])
    robot.wait(lambda: robot.publish("/tf", rival) or "[second_odom_transform]" in robot.log, "the warning")
    assert "odom → base_link" in robot.said("[second_odom_transform]")


@pytest.mark.parametrize("publish_local", [False, True])
def test_the_map_can_have_its_transform_before_the_first_fix(robot, tf2_msgs, publish_local):
    heard = robot.listen(tf2_msgs.TFMessage, "/tf")
    robot.start(publish_before_fix=True, publish_local=publish_local)
    robot.tick(at(1))
    robot.wait(lambda: from_map(heard), "map → odom")
    first = from_map(heard)[0]
    assert (first.child_frame_id, stamp_of(first.header)) == ("odom", at(1)) and not robot.outputs
    assert matrix(first) == pytest.approx(np.eye(4))


def test_without_tf_it_is_only_a_topic(robot, tf2_msgs):
    local = robot.listen(Odometry, "odometry/local")
    robot.start(publish_local=True, publish_tf="none")
    robot.play(Course().events(0, 2))
    robot.wait(lambda: local and seconds(local[-1]) == 2, "odometry/local")
    assert math.isclose(local[-1].twist.twist.linear.x, 2, abs_tol=0.1) and not robot.node.count_publishers(
        "/tf"
    )
