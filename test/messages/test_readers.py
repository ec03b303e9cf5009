"""Message fields to measurements, on the objects that rosbags makes."""

import cmath
import math
import random

import numpy as np
import pytest
from ros_messages import blank, imu, link, quaternion, transforms
from transforms3d.euler import euler2mat

from kf_nav.core.measurements import SECOND, Fix, GeoFix, Gyro, Heading, Odometer, Unusable, Velocity
from kf_nav.core.settings import Settings
from kf_nav.messages.converter import ROLES, Converter

FIX, ODOMETRY, IMU = "sensor_msgs/msg/NavSatFix", "nav_msgs/msg/Odometry", "sensor_msgs/msg/Imu"
POSE, TWIST = "geometry_msgs/msg/PoseWithCovarianceStamped", "geometry_msgs/msg/TwistStamped"
COVARIANT_TWIST = "geometry_msgs/msg/TwistWithCovarianceStamped"


def reader(role, kind, *links, **settings):
    converter = Converter(Settings(**settings))
    converter.add_transforms(transforms(*links))
    return converter.reader(role, kind, "in"), converter


def fix(status=0, variance=4.0, latitude=48.0):
    message = blank(FIX, 1.5, "/gps")
    message.status.status, message.latitude, message.longitude = status, latitude, 11.0
    message.position_covariance[[0, 1, 3, 4]] = (variance, 0.5, 0.5, 9.0)
    return message


def odometry(t=1.0, speed=0.0, yaw_rate=0.0, place=0j, yaw=0.0, child="base_link"):
    message = blank(ODOMETRY, t, "odom")
    message.child_frame_id = child
    message.twist.twist.linear.x, message.twist.twist.angular.z = speed, yaw_rate
    message.pose.pose.position.x, message.pose.pose.position.y = place.real, place.imag
    message.pose.pose.orientation = quaternion(0, 0, yaw)
    return message


@pytest.mark.parametrize("status", [0, 1, 2])
def test_a_fix_keeps_its_stamp_and_stated_covariance_whatever_its_status(status):
    assert reader("fix", FIX)[0](fix(status)) == GeoFix(1_500_000_000, "in", 48.0, 11.0, 0.0, (4.0, 0.5, 9.0))


@pytest.mark.parametrize(
    "message", [fix(status=-1), fix(status=-2, latitude=0.0), fix(variance=1e12), fix(variance=math.inf)]
)
def test_a_receiver_without_a_fix(message):
    assert reader("fix", FIX)[0](message) == Unusable(1_500_000_000, "in", "no fix")


def test_a_status_that_is_never_set_is_named_once():
    read, converter = reader("fix", FIX)
    read(fix(status=-1))
    read(fix(status=-2, latitude=0.0))
    assert not converter.findings()
    read(fix(status=-2))
    read(fix(status=-2))
    assert [finding.code for finding in converter.findings()] == ["fix_status_unset"]
    assert not converter.findings()


@pytest.mark.parametrize("variance", [0.0, -1.0, math.nan])
def test_a_meaningless_covariance_or_a_nan_altitude_does_not_cost_the_fix(variance):
    message = fix(variance=variance)
    message.altitude = math.nan
    assert reader("fix", FIX)[0](message).latitude == 48.0


def test_a_position_that_freezes_as_its_covariance_turns_nan_is_a_lost_fix():
    read, _ = reader("fix", FIX)
    messages = [fix(), fix(), fix(variance=math.nan), fix(variance=math.nan, latitude=48.1)]
    assert [type(read(message)) for message in messages] == [GeoFix, GeoFix, Unusable, GeoFix]


def test_the_lever_arm_comes_from_the_parameter_or_else_from_tf():
    links = link("base_link", "mast", (1, 0, 2), (0, 0, math.pi / 2)), link("/mast", "gps", (0.5, 0, 0))
    assert reader("fix", FIX, *links)[0](fix()).lever == pytest.approx((1.0, 0.5, 2.0))
    assert reader("fix", FIX, *links, antenna_offset=(2, 3))[0](fix()).lever == (2.0, 3.0, 0.0)
    assert reader("fix", FIX, antenna_offset=(2, 3, 4))[0](fix()).lever == (2.0, 3.0, 4.0)


@pytest.mark.parametrize("kind", [POSE, ODOMETRY])
@pytest.mark.parametrize(("frame", "codes"), [("/map", []), ("utm", ["fix_frame"])])
def test_a_pose_is_a_fix_in_the_map(kind, frame, codes):
    read, converter = reader("fix", kind)
    message = blank(kind, 1.0, frame)
    message.pose.pose.position.x, message.pose.pose.position.y = 3.0, 4.0
    message.pose.pose.position.z = 5.0
    message.pose.covariance[[0, 1, 7, 14]] = (1.0, 0.2, 2.0, 1e12)
    assert read(message) == Fix(SECOND, "in", 3.0, 4.0, (1.0, 0.2, 2.0), up=5.0, var_up=1e12)
    assert [finding.code for finding in converter.findings()] == codes


def test_a_receivers_velocity_stays_east_north_under_the_antennas_frame():
    read, _ = reader("velocity", COVARIANT_TWIST, link("base_link", "gps", (1, 0, 0), (0, 0, 1.0)))
    message = blank(COVARIANT_TWIST, 1.0, "gps")
    message.twist.twist.linear.x, message.twist.twist.linear.y = 3.0, 4.0
    message.twist.covariance[[0, 7, 21]] = -1.0
    assert read(message) == Velocity(SECOND, "in", 3.0, 4.0, None, (1.0, 0.0, 0.0))
    message.twist.covariance[[0, 7]] = 0.04
    assert read(message).variance == 0.04


@pytest.mark.parametrize("kind", ["std_msgs/msg/Float32", "std_msgs/msg/Float64"])
def test_a_bare_speed_has_no_stamp_and_no_yaw_rate(kind):
    message = blank(kind)
    message.data = -1.5
    assert reader("odom", kind)[0](message) == Odometer(0, "in", -1.5, None)


def test_a_sideways_speed_is_read_unless_its_variance_marks_it_as_unused():
    read, _ = reader("odom", ODOMETRY)
    message = odometry(speed=0.3, yaw_rate=0.2)
    message.twist.twist.linear.y = -0.4
    assert read(message) == Odometer(SECOND, "in", 0.3, 0.2, -0.4)
    message.twist.covariance[7] = 1e6
    assert read(message).sideways == 0


def test_unused_axes_may_hold_anything_and_a_huge_variance_marks_one_as_unused():
    read, _ = reader("odom", ODOMETRY)
    message = odometry(speed=-1.0, yaw_rate=0.2)
    message.twist.twist.linear.y = message.twist.twist.angular.x = math.nan
    message.twist.covariance[[7, 14, 21, 28]] = (1e12, 1e12, 1.7e308, math.inf)
    assert read(message) == Odometer(SECOND, "in", -1.0, 0.2)
    message.twist.covariance[35] = 1e12
    assert read(message) == Odometer(SECOND, "in", -1.0, None)
    message.twist.covariance[0] = 1e12
    assert read(message) == Unusable(SECOND, "in", "no speed")


@pytest.mark.parametrize("kind", [ODOMETRY, TWIST, COVARIANT_TWIST])
def test_a_twist_is_carried_from_its_own_frame_to_the_base(kind):
    rpy, offset, turning = (math.pi, 0.3, 2.0), np.array([0.5, 0.4, 0.2]), np.array([0, 0, 0.5])
    to_sensor = euler2mat(*rpy).T
    message = odometry(child="wheel") if kind == ODOMETRY else blank(kind, 1.0, "wheel")
    twist = message.twist if kind == TWIST else message.twist.twist
    twist.linear.x, twist.linear.y, twist.linear.z = to_sensor @ (
        np.array([2, 0, 0]) + np.cross(turning, offset)
    )
    twist.angular.x, twist.angular.y, twist.angular.z = to_sensor @ turning
    measurement = reader("odom", kind, link("base_link", "wheel", offset, rpy))[0](message)
    assert (measurement.speed, measurement.yaw_rate) == pytest.approx((2.0, 0.5))


@pytest.mark.parametrize("speed", [1.5, -1.5])
def test_a_twist_left_zero_is_taken_from_the_pose(speed):
    read, converter = reader("odom", ODOMETRY)
    for t in np.arange(1, 6, 0.2):  # an arc on which the yaw passes π
        yaw = 2.0 + 0.8 * t
        measurement = read(odometry(t, place=cmath.rect(speed / 0.8, yaw - math.pi / 2), yaw=yaw))
        assert t == 1 or (measurement.speed, measurement.yaw_rate) == pytest.approx((speed, 0.8))
    assert [finding.code for finding in converter.findings()] == ["twist_unfilled"]
    assert isinstance(read(odometry(60.0, place=50j)), Unusable)
    assert read(odometry(60.1, place=50j)).speed == 0


def test_a_yaw_rate_left_zero_is_taken_from_the_pose():
    read, _ = reader("odom", ODOMETRY)
    read(odometry(1.0, speed=1.0))
    assert read(odometry(1.1, speed=1.0, yaw=0.03))[2:5] == pytest.approx((1.0, 0.3, 0.0))


def test_a_pose_that_is_reset_does_not_move_a_robot_whose_twist_is_filled_in():
    read, _ = reader("odom", ODOMETRY)
    read(odometry(1.0, speed=1.0, yaw_rate=0.1, place=50 + 0j, yaw=1.0))
    assert read(odometry(1.1))[2:5] == (0.0, 0.0, 0.0)


def test_an_imus_mounting_comes_from_the_parameter_then_tf_then_gravity():
    message = imu(rate=(0.1, 0.2, 0.3), force=(9.8, 0, 0))
    on_side = link("base_link", "imu", rpy=(math.pi / 2, 0, 0))
    assert reader("imu", IMU, on_side, imu_rpy=(math.pi, 0, 0))[0](message).yaw_rate == pytest.approx(-0.3)
    assert reader("imu", IMU, on_side)[0](message).yaw_rate == pytest.approx(0.2)
    assert reader("imu", IMU)[0](message) == Gyro(SECOND, "in", 0.1)


def test_an_imu_that_gives_no_rate_or_no_orientation():
    message = imu()
    message.angular_velocity_covariance[0] = message.orientation_covariance[0] = -1.0
    assert reader("imu", IMU)[0](message).reason == "no angular velocity"
    assert reader("heading", IMU)[0](message).reason == "no orientation"
    message.orientation_covariance[0], message.orientation.w = 0.0, 0.0
    assert reader("heading", IMU)[0](message).reason == "no orientation"


@pytest.mark.parametrize("rpy", [(0, 0, 0), (0, 0, 1.5), (math.pi, 0, 0), (0.4, math.pi / 2, -2.0)])
def test_a_heading_is_the_bases_whatever_the_mounting_and_the_slope(rpy):
    message = imu()
    message.orientation = quaternion(matrix=euler2mat(0.2, -0.3, 3.0) @ euler2mat(*rpy))
    message.orientation_covariance[8] = 0.01
    read, _ = reader("heading", IMU, link("base_link", "imu", rpy=rpy), heading_offset=0.5)
    assert read(message) == Heading(SECOND, "in", pytest.approx(3.5 - math.tau), 0.01)


@pytest.mark.parametrize("kind", ROLES["heading"][1:])
def test_a_heading_from_the_other_types(kind):
    message = blank(kind, 1.0)
    if hasattr(message, "pose"):
        message.pose.pose.orientation = quaternion(0, 0, -1.0)
    else:
        message.quaternion = quaternion(0, 0, -1.0)
    assert reader("heading", kind)[0](message) == Heading(SECOND, "in", pytest.approx(-1.0), None)


@pytest.mark.parametrize(("role", "kind"), [(role, kind) for role in ROLES for kind in ROLES[role]])
def test_no_message_makes_a_reader_raise(role, kind):
    chance, odd = random.Random(0), [math.nan, math.inf, -math.inf, 0.0, 1.0, -1.0, 1e-320, 1.7e308]
    read, converter = reader(role, kind)
    for _ in range(200):
        moved = blank("geometry_msgs/msg/TransformStamped", 0, "base_link", lambda: chance.choice(odd))
        converter.add_transforms(transforms(moved))
        assert read(blank(kind, chance.uniform(0, 2), "", lambda: chance.choice(odd))).source == "in"
    assert read(object()) == Unusable(0, "in", "malformed")


def test_an_imu_without_an_acceleration_is_a_gyro():
    absent, level = imu((0.1, 0.2, 0.3), (1, 2, 9)), link("base_link", "imu")
    absent.linear_acceleration_covariance[0] = -1.0
    for message in (absent, imu((0.1, 0.2, 0.3)), imu((0.1, 0.2, 0.3), (0, 0, 9.81))):
        assert reader("imu", "sensor_msgs/msg/Imu", level)[0](message)[2:4] == (0.3, None)


def test_an_imus_mounting_counts_in_all_three_axes():
    read, _ = reader(
        "imu", "sensor_msgs/msg/Imu", link("base_link", "imu", (1, 2, 3), (math.pi / 2, 0, math.pi / 2))
    )
    sample = read(imu((0.1, 0.2, 0.3), (1, 9, 2)))
    assert (sample.yaw_rate, *sample.others, *sample.lever) == pytest.approx(
        (0.2, 0.3, 0.1, 2, 1, 9, 1, 2, 3)
    )
