"""Odometry from poses, a localiser's poses, and what their drivers send for "not valid"."""

import cmath
import math

import numpy as np
import pytest
from ros_messages import blank, imu, link, quaternion
from test_readers import IMU, ODOMETRY, POSE, odometry, reader
from transforms3d.euler import euler2mat

from kf_nav.core.measurements import Odometer, Pose, Unusable

ACKERMANN = "ackermann_msgs/msg/AckermannDriveStamped"
SPEED, YAW_RATE = 1.5, 0.4


def on_arc(t):
    return cmath.rect(SPEED / YAW_RATE, YAW_RATE * t - math.pi / 2), YAW_RATE * t


def codes(converter):
    return [finding.code for finding in converter.findings()]


@pytest.mark.parametrize("rpy", [(0, 0, 0), (-math.pi / 2, 0, -math.pi / 2), (0.2, 0.5, 2.0)])
def test_a_sensors_pose_gives_the_bases_motion_at_any_mounting_and_with_uneven_key_frames(rpy):
    offset, world = (0.5, -0.2, 1.0), euler2mat(0.3, -1.0, 2.0)
    read, converter = reader("odom", ODOMETRY, link("base_link", "camera", offset, rpy))
    for index, t in enumerate(np.cumsum([1, *[0.1, 0.7, 0.03, 0.25] * 4])):
        (place, yaw), message = on_arc(t), odometry(t, child="camera")
        base, pose = euler2mat(0, 0, yaw), message.pose.pose
        point = world @ ((place.real, place.imag, 0) + base @ offset)
        pose.position.x, pose.position.y, pose.position.z = point.tolist()
        pose.orientation = quaternion(matrix=world @ base @ euler2mat(*rpy))
        measurement = read(message)
        assert not index or measurement[2:5] == pytest.approx((SPEED, YAW_RATE, 0), abs=1e-6)
    assert not codes(converter)


def test_a_reset_and_a_loss_of_the_pose_are_no_motion():
    read, _ = reader("odom", ODOMETRY)
    speeds = []
    for t in np.arange(1, 9, 0.1):
        place, yaw = on_arc(t if t < 3 else t - 3)
        message = odometry(t, place=place - on_arc(0)[0], yaw=yaw)
        if 5 < t < 6:  # as rtabmap does
            message = odometry(t)
            message.pose.pose.orientation.w = 0.0
            message.pose.covariance[::7] = message.twist.covariance[::7] = 9999.0
        if isinstance(measurement := read(message), Odometer) and t > 1:
            speeds.append(measurement.speed)
    assert 60 < len(speeds) < 70 and speeds == pytest.approx([SPEED] * len(speeds))


@pytest.mark.parametrize("is_in_odom_frame", [True, False])
def test_a_twist_on_the_odom_frames_axes_is_named_and_the_pose_used(is_in_odom_frame):
    read, converter = reader("odom", ODOMETRY)
    for t in np.arange(1, 6, 0.1):
        place, yaw = on_arc(t)
        velocity = cmath.rect(SPEED, yaw if is_in_odom_frame else 0.5)
        message = odometry(t, velocity.real, YAW_RATE, place, yaw if is_in_odom_frame else yaw - 0.5)
        message.twist.twist.linear.y = velocity.imag
        measurement = read(message)
    assert codes(converter) == ["twist_frame"] * is_in_odom_frame
    assert measurement.speed == pytest.approx(SPEED if is_in_odom_frame else velocity.real)


@pytest.mark.parametrize("has_sign", [True, False])
def test_a_twist_without_a_sign_takes_that_of_the_pose(has_sign):
    read, converter = reader("odom", ODOMETRY)
    place, speeds = 0j, []
    for tick in range(10, 90):
        speed = 0.8 if tick % 40 < 25 else -0.5
        place += cmath.rect(speed / 10, 2.0)
        speeds.append(read(odometry(tick / 10, speed if has_sign else abs(speed), 0.01, place, 2.0)).speed)
    assert speeds[30:70] == pytest.approx([0.8] * 25 + [-0.5] * 15) and not codes(converter)


@pytest.mark.parametrize(("wheelbase", "has_gyro"), [(0.0, False), (0.0, True), (2.5, False)])
def test_steering_that_cannot_be_used_is_named_unless_a_gyro_stands_in(wheelbase, has_gyro):
    read, converter = reader("odom", ACKERMANN, wheelbase=wheelbase)
    read_imu, message = converter.reader("imu", IMU, "imu"), blank(ACKERMANN, 1.0)
    message.drive.speed, message.drive.steering_angle = 3.0, 0.2
    for _ in range(100):
        read(message)
        if has_gyro:
            read_imu(imu((0, 0, 0.24), (0, 0, 9.8)))
    assert codes(converter) == ["wheelbase_unset"] * (not wheelbase and not has_gyro)


def test_a_localisers_pose_is_carried_to_the_base_and_a_lost_one_is_not_used():
    read, _ = reader("pose", ODOMETRY, link("base_link", "laser", (1.0, 0, 0), (0, 0, math.pi)))
    pose = read(odometry(place=5 + 3j, yaw=-math.pi / 2, child="laser"))
    assert isinstance(pose, Pose) and pose[2:5] == pytest.approx((5, 2, math.pi / 2))
    lost = blank(POSE, 1.0, "map")
    lost.pose.pose.orientation.w, lost.pose.covariance[::7] = 1.0, 9999.0
    assert isinstance(reader("pose", POSE)[0](lost), Unusable)


def test_a_heading_that_a_receiver_marks_as_not_valid_is_not_used():
    message = imu()
    message.orientation_covariance[::4] = 1000.0  # as u-blox's driver does
    assert isinstance(reader("heading", IMU)[0](message), Unusable)
