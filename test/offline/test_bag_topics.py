"""The choice of a bag's inputs, and their mountings."""

from contextlib import contextmanager

import pytest
from offline.bag_files import FIX, IMU, ODOMETRY
from offline.recordings import EPOCH, read
from rosbags.rosbag2 import Writer

from kf_nav import InputError, replay
from kf_nav.core.measurements import GeoFix, Gyro
from kf_nav.offline.bags.decoding import TF_TYPE, standard_types
from kf_nav.offline.bags.writer import bag_writer, blank

TWIST, POSE = "geometry_msgs/msg/TwistStamped", "geometry_msgs/msg/PoseWithCovarianceStamped"
FLOAT, PLAIN, GPS_FIX = "std_msgs/msg/Float32", "geometry_msgs/msg/Twist", "gps_msgs/msg/GPSFix"
ACKERMANN = "ackermann_msgs/msg/AckermannDriveStamped"


@contextmanager
def messages_to(path):
    def put_message(topic, time, message):
        put(topic, message.__msgtype__, time, standard_types().serialize_cdr(message, message.__msgtype__))

    with bag_writer(path) as put:
        yield put_message


def bag_of(path, topics):
    """One message on each topic, given as name: type, or name: (type, frame)."""
    with messages_to(path) as put:
        for name, kind in topics.items():
            kind, frame = (kind, "") if isinstance(kind, str) else kind
            message = blank(kind)
            if frame:
                message.header.frame_id = frame
            put(name, EPOCH, message)
    return path


@pytest.mark.parametrize(
    ("topics", "settings", "chosen"),
    [
        ({"/a": FIX, "/b": ODOMETRY, "/c": IMU}, {}, "/a /b /c"),
        ({"/a": FIX, "/r/gps/fix": FIX, "/a/imu": IMU, "/r/imu/data": IMU}, {}, "/r/gps/fix /r/imu/data"),
        ({"/r2/gps/fix": FIX, "/r1/odom": ODOMETRY, "/r2/odom": ODOMETRY}, {}, "/r2/gps/fix /r2/odom"),
        (
            {"/fix": FIX, "/gps/filtered": FIX, "/odometry/filtered": ODOMETRY, "/odometry/gps": ODOMETRY},
            {},
            "/fix",
        ),
        ({"/fix": FIX, "/state": (ODOMETRY, "map"), "/ground_truth/odom": ODOMETRY}, {}, "/fix"),
        (
            {"/fix": FIX, "/cmd_vel": TWIST, "/vel": TWIST, "/ublox/fix_velocity": TWIST, "/volts": FLOAT},
            {},
            "/fix",
        ),
        ({"/fix": FIX, "/cmd_vel": TWIST, "/twist": (TWIST, "base_link")}, {}, "/fix /twist"),
        ({"/fix": FIX, "/cmd_vel": PLAIN, "/nav_vel": PLAIN, "/drive": ACKERMANN}, {}, "/fix"),
        ({"/extended": GPS_FIX, "/wheel_velocity": PLAIN}, {}, "/extended /wheel_velocity"),
        ({"/extended": GPS_FIX, "/fix": FIX, "/drive/feedback": ACKERMANN}, {}, "/fix /drive/feedback"),
        ({"/gps/fix": FIX, "/gps/heading": IMU, "/imu": IMU}, {}, "/gps/fix /imu"),
        ({"/fix": FIX, "/left_wheel_speed": FLOAT, "/speed": FLOAT}, {}, "/fix /speed"),
        ({"/uwb": (POSE, "map"), "/initialpose": (POSE, "map"), "/odom": ODOMETRY}, {}, "/uwb /odom"),
        (
            {"/r/a": FIX, "/r/b": FIX, "/imu": IMU},
            {"fix_topics": ("a", "/r/b"), "imu_topics": ()},
            "/r/a /r/b",
        ),
        (
            {"/fix": FIX, "/vel": TWIST, "/imu": IMU},
            {"velocity_topics": "vel", "imu_topics": ()},
            "/fix /vel",
        ),
    ],
)
def test_topics_are_found_by_type_and_chosen_by_name(tmp_path, topics, settings, chosen):
    _, recording = read(bag_of(tmp_path / "x.mcap", topics), **settings)
    assert [one.source for one in recording.inputs] == chosen.split()


def test_a_recorded_topic_that_never_spoke_is_named(tmp_path, raw):
    with Writer(tmp_path / "bag", version=8) as writer:
        writer.add_connection("/imu", IMU, typestore=standard_types())
        fixes = writer.add_connection("/fix", FIX, typestore=standard_types())
        for _, time, data in (message for message in raw if message[0].type == FIX):
            writer.write(fixes, time, data)
    assert [finding[:2] for finding in replay(tmp_path / "bag").findings] == [("silent_input", "/imu")]


def test_a_choice_among_several_is_said(tmp_path):
    _, recording = read(bag_of(tmp_path / "x.mcap", {"/front": FIX, "/rear": FIX}))
    assert recording.notes == ["Chose /front over /rear; --set fix_topics=NAME chooses another."]


@pytest.mark.parametrize(
    ("name", "problem"),
    [
        ("wheels", "is not in the bag"),
        ("fix", "is a sensor_msgs/msg/NavSatFix"),
        ("w", "may be /a/w or /b/w"),
    ],
)
def test_a_configured_name_must_fit_and_the_topics_are_listed(tmp_path, name, problem):
    path = bag_of(tmp_path / "x.mcap", {"/fix": FIX, "/a/w": ODOMETRY, "/b/w": ODOMETRY})
    with pytest.raises(InputError, match=f"(?s)odom_topics: {name} {problem}.*/b/w  nav_msgs"):
        read(path, odom_topics=name)


@pytest.mark.parametrize("topic", ["/tf_static", "/tf"])
def test_mountings_come_from_tf(tmp_path, topic):
    tf, fix, imu = blank(TF_TYPE), blank(FIX), blank(IMU)
    for child in ("gps", "imu"):
        link = blank("geometry_msgs/msg/TransformStamped")
        link.header.frame_id, link.child_frame_id = "base_link", child
        link.transform.translation.x, link.transform.rotation.x = 0.5, 1.0  # upside down
        tf.transforms.append(link)
    fix.header.frame_id, imu.header.frame_id, imu.angular_velocity.z = "gps", "imu", 0.25
    with messages_to(tmp_path / "x.mcap") as put:
        put("/fix", 1, fix), put("/imu", 2, imu), put(topic, 3, tf)
    first, second = read(tmp_path / "x.mcap")[0]
    assert (type(first), first.lever) == (GeoFix, (0.5, 0.0, 0.0))
    assert (type(second), second.yaw_rate) == (Gyro, -0.25)


def test_of_two_imus_the_one_with_rates_is_the_gyro(tmp_path):
    fix, still, turning = blank(FIX), blank(IMU), blank(IMU)
    turning.angular_velocity.z = 0.01
    with messages_to(tmp_path / "bag") as put:
        for name, message in {"/gps/fix": fix, "/gps/imu": still, "/xsens": turning}.items():
            put(name, EPOCH, message)
    assert [each.source for each in read(tmp_path / "bag")[1].inputs] == ["/gps/fix", "/xsens"]
