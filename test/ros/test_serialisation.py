"""kf_nav's own decoding and encoding give what rclpy's do."""

import math
import random
from functools import partial

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import Imu, NavSatFix
from std_msgs.msg import Bool, Float32
from transforms3d.euler import quat2euler

from kf_nav.core.results import Estimate, Height, Mode, Tilt
from kf_nav.messages import encoding
from kf_nav.messages.decoding import decoder
from kf_nav.messages.fields import stamp_of
from kf_nav.navigation.geodesy import LocalMap

NAMES = ["", "a", "ab", "abc", "odom", "robot/", "rückseite", "base_footprint", "a_rather_long_frame"]


def randomise(message, chance, names):
    for name, kind in message.get_fields_and_field_types().items():
        if isinstance(value := getattr(message, name), np.ndarray):
            value[:] = [chance.gauss(0, 1) for _ in value]
        elif "/" in kind:
            randomise(value, chance, names)
        elif kind in ("double", "string"):
            setattr(message, name, chance.gauss(0, 1) if kind == "double" else names.choice(NAMES))
        else:
            setattr(message, name, chance.randrange(10**9) if "32" in kind else names.randrange(3))
    return message


def assert_alike(ours, theirs):
    for name, kind in theirs.get_fields_and_field_types().items():
        if "/" in kind:
            assert_alike(getattr(ours, name), getattr(theirs, name))
        else:
            assert np.array_equal(getattr(ours, name), getattr(theirs, name)), name


@pytest.mark.parametrize("kind", [Odometry, Imu, NavSatFix, TwistStamped])
def test_decoding_equals_rclpys_on_random_messages_and_mostly_spares_it(kind):
    chance, calls, by_rclpy = random.Random(0), [], partial(deserialize_message, message_type=kind)
    name = f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}"
    decode = decoder(name, lambda data: calls.append(data) or by_rclpy(data))
    for index in range(400):
        data = serialize_message(randomise(kind(), chance, random.Random(index // 10)))
        data += bytes(index // 10 % 9)  # Middlewares pad, and a later version of a type may be longer.
        assert_alike(decode(data), by_rclpy(data))
    assert len(calls) == 400 if kind is TwistStamped else len(calls) < 100
    assert decode(data[:40]) is None


def test_a_message_in_the_other_byte_order_is_left_to_rclpy():
    decode = decoder("sensor_msgs/msg/Imu", partial(deserialize_message, message_type=Imu))
    head, numbers = np.array([5, 6, 4]), np.arange(37.0)
    for flag, order in ((1, "<"), (0, ">"), (0, ">"), (1, "<")):
        fields = head.astype(f"{order}u4").tobytes() + b"imu\0" + numbers.astype(f"{order}f8").tobytes()
        message = decode(bytes([0, flag, 0, 0]) + fields)
        assert (message.header.stamp.sec, message.linear_acceleration.z) == (5, 27.0)


def angles(rotation):
    return quat2euler((rotation.w, rotation.x, rotation.y, rotation.z), "rzyx")


@pytest.mark.parametrize("frame", NAMES)
@pytest.mark.parametrize("child", NAMES[:5])
def test_rclpy_reads_each_number_of_an_output_in_its_place(frame, child):
    numbers = [index / 40 for index in range(1, 30)]
    height, tilt = Height(*numbers[18:20]), Tilt(*numbers[20:])
    e = Estimate(1_700_000_000_123_456_789, *numbers[:18], False, True, Mode.DEAD_RECKONING, height, tilt)
    kinds, encoded = (Odometry, PoseWithCovarianceStamped), encoding.odometry_and_pose(e, frame, child, False)
    odometry, pose = map(deserialize_message, encoded, kinds)
    assert (stamp_of(odometry.header), odometry.header.frame_id, odometry.child_frame_id) == (
        e.stamp,
        frame,
        child,
    )
    assert (pose.header, pose.pose) == (odometry.header, odometry.pose)
    point, (v, w) = pose.pose.pose.position, (odometry.twist.twist.linear, odometry.twist.twist.angular)
    assert (point.x, point.y, point.z) == (e.east, e.north, height.up)
    assert angles(pose.pose.pose.orientation) == pytest.approx((e.yaw, tilt.pitch, tilt.roll))
    assert (v.x, v.y, v.z) == (e.speed, e.sideways, tilt.upward)
    assert (w.x, w.y, w.z) == (tilt.roll_rate, tilt.pitch_rate, e.yaw_rate)
    matrix = np.diag([e.var_east, e.var_north, height.var_up, tilt.var_roll, tilt.var_pitch, e.var_yaw])
    matrix[[0, 0, 1], [1, 5, 5]] = matrix[[1, 5, 5], [0, 0, 1]] = (
        e.cov_east_north,
        e.cov_east_yaw,
        e.cov_north_yaw,
    )
    assert pose.pose.covariance.tolist() == matrix.ravel().tolist()
    rates = (
        e.var_speed,
        e.var_sideways,
        tilt.var_upward,
        tilt.var_tilt_rate,
        tilt.var_tilt_rate,
        e.var_yaw_rate,
    )
    assert odometry.twist.covariance.tolist() == np.diag(rates).ravel().tolist()

    local_map = LocalMap(48.0, 11.0, 500.0)
    fix = deserialize_message(encoding.nav_sat_fix(e, frame, local_map), NavSatFix)
    assert (fix.header, fix.status.status, fix.position_covariance_type) == (pose.header, -1, 3)
    assert (fix.latitude, fix.longitude, fix.altitude) == (*local_map.to_geodetic(*e[1:3]), 500 + height.up)
    assert fix.position_covariance.reshape(3, 3) == pytest.approx(matrix[:3, :3], abs=1e-6)


def test_rclpy_reads_transforms_and_flags(tf2_msgs):
    links = [
        encoding.Link(index, name, name[1:], (1.0, index, 3.0), (0.3, 0.2, 0.1))
        for index, name in enumerate(NAMES)
    ]
    message = deserialize_message(encoding.tf_message(links), tf2_msgs.TFMessage)
    for link, read in zip(links, message.transforms, strict=True):
        point = read.transform.translation
        assert (
            stamp_of(read.header),
            read.header.frame_id,
            read.child_frame_id,
            (point.x, point.y, point.z),
        ) == link[:4]
        assert angles(read.transform.rotation) == pytest.approx(link.angles)
    assert [deserialize_message(encoding.boolean(each), Bool).data for each in (True, False)] == [True, False]
    assert deserialize_message(encoding.float32(0.25), Float32).data == 0.25
    assert math.isfinite(deserialize_message(encoding.float32(1e300), Float32).data)
