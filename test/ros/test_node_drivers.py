"""What other drivers send, and finding the receiver without being told."""

import math
import time

import numpy as np
import pytest
import rclpy
from courses import DATUM, Course
from geometry_msgs.msg import QuaternionStamped, Twist
from harness import at
from links import from_map, link, publish_static
from sensor_msgs.msg import NavSatFix
from std_msgs.msg import Float64

from kf_nav.core.measurements import SECOND
from kf_nav.messages.estimates import set_angles, set_stamp
from kf_nav.ros.arrivals import Arrivals
from kf_nav.ros.sensors import TYPES


@pytest.mark.parametrize("wheels", ["Twist", "AckermannDriveStamped"])
def test_a_gps_fix_and_other_wheels_carry_an_outage(robot, gps_msgs, ackermann_msgs, wheels):
    kind = Twist if wheels == "Twist" else ackermann_msgs.AckermannDriveStamped
    robot.start(topics={"gps/fix": gps_msgs.GPSFix, "odom": kind}, datum=DATUM, imu_topics="", wheelbase=2.0)
    course = Course(sigma=0.05, yaw_rate=0.2)

    def edit(t, topic, message):
        if topic == "gps/fix":
            place = {name: getattr(message, name) for name in ("header", "latitude", "longitude", "altitude")}
            return gps_msgs.GPSFix(**place, err_horz=0.12)
        if kind is Twist:
            return message.twist.twist
        drive = kind(header=message.header)
        drive.drive.speed, drive.drive.steering_angle = 2.0, math.atan(0.2)
        return drive

    last = robot.play(
        course.events(0, 12, ("gps/fix", "odom"), edit) + course.events(12, 17, ("odom",), edit)
    )
    assert course.error(last) < 0.7 and course.yaw_error(last) < 0.1
    assert robot.diagnostics()["/gps/fix"]["stated sigma (m)"] == "0.049"


@pytest.mark.parametrize("is_told", [True, False])
def test_a_bearing(robot, is_told):
    robot.start(
        topics={**TYPES, "heading": QuaternionStamped},
        datum=DATUM,
        heading_topics="heading",
        heading_is_bearing=is_told,
    )
    course = Course(sigma=0.05)
    events = course.events(0, 15)
    for t in np.arange(0, 15, 0.2):
        events.append((at(t), "heading", bearing := QuaternionStamped()))
        set_stamp(bearing.header, at(t))
        set_angles(bearing.quaternion, math.pi / 2 - course.heading(t))
    assert course.yaw_error(robot.play(events)) < 0.1
    if is_told:
        assert course.yaw_error(robot.outputs[5]) < 0.2 and "heading_wrong" not in robot.log
    else:
        assert "heading_is_bearing" in robot.said("[heading_wrong]")


def test_frames_with_a_prefix_are_found(robot, tf2_msgs):
    publish_static(
        robot, tf2_msgs, link("r2/base_link", "r2/gps", -1.0), link("r1/base_link", "r1/gps", 0.8 + 0.3j)
    )
    heard = robot.listen(tf2_msgs.TFMessage, "/tf")
    robot.start(topics={**TYPES, "/tf": tf2_msgs.TFMessage}, datum=DATUM)
    course = Course(sigma=0.02, antenna=0.8 + 0.3j)

    def edit(t, topic, message):
        message.header.frame_id = f"r1/{message.header.frame_id}"

    links = [link(f"{name}/odom", f"{name}/base_link", stamp=at(1)) for name in ("r1", "r2")]
    last = robot.play([*course.events(0, 6, edit=edit), (at(1), "/tf", tf2_msgs.TFMessage(transforms=links))])
    assert course.error(last) < 0.1 and last.child_frame_id == "r1/base_link" and robot.said("[base_frame]")
    robot.wait(lambda: from_map(heard), "map → odom")
    assert {each.child_frame_id for each in from_map(heard)} == {"r1/odom"}


def test_the_only_receiver_in_the_namespace_is_taken_until_the_default_appears(robot, gps_msgs):
    robot.namespace = "/rover"
    for topic in ("ekf/gps", "goal", "robot2/gps/fix", "trailer/fix", "/other/fix", "ublox/fix"):
        robot.advertise(topic, NavSatFix)
    robot.advertise("trailer/odom", TYPES["odom"])
    robot.advertise("ublox/extended", gps_msgs.GPSFix)
    navsat = rclpy.create_node("navsat_transform", context=robot.context)
    navsat.create_publisher(NavSatFix, "/rover/position", 1)
    robot.start("-r", "__ns:=/rover", topics={}, datum=DATUM)
    assert "/rover/ublox/fix" in robot.said("[fix_topic_chosen]")
    robot.wait(lambda: robot.node.count_subscribers("/rover/ublox/fix"), "its subscription")
    robot.state()
    course = Course()
    assert course.error(robot.play([(at(t), "ublox/fix", course.fix(t)) for t in (0, 1)], at(0.5))) < 1
    robot.advertise("gps/fix", NavSatFix)
    assert robot.said("/rover/gps/fix has a publisher now")
    navsat.destroy_node()


@pytest.mark.parametrize(
    ("topics", "arguments"),
    [
        (["a/fix", "b/fix"], []),
        (["a/fix"], ["-p", "fix_topics:=[gps/fix]"]),
        (["a/fix"], ["-r", "gps/fix:=mine"]),
    ],
    ids=["two receivers", "named", "remapped"],
)
def test_no_receiver_is_taken_in_doubt_or_in_place_of_a_named_one(robot, topics, arguments):
    for topic in topics:
        robot.advertise(topic, NavSatFix)
    robot.start(*arguments, topics={}, use_sim_time=False, odom_topics="", imu_topics="")
    assert "/a/fix" in robot.said("[silent_input]") and "fix_topic_chosen" not in robot.log


def test_speeds_without_stamps_are_timed_where_the_middleware_notes_no_arrival(robot):
    """At 2 Hz, the node takes them in batches. Each is used, and the newest is of the present."""
    robot.module = "as_on_cyclone"
    robot.start(
        topics={"gps/fix": NavSatFix, "odom": Float64}, use_sim_time=False, frequency=2, imu_topics=""
    )
    for _ in range(200):
        robot.publish("odom", Float64(data=1.0))
        time.sleep(0.004)
    robot.wait(lambda: robot.diagnostics()["/odom"]["received"] == "200", "all speeds")
    robot.wait(lambda: robot.diagnostics()["/odom"]["used"] == "200", "their use")


@pytest.mark.parametrize(
    "offset", [0, 3 * SECOND, -3 * SECOND, None], ids=["same", "ahead", "behind", "no notes"]
)
@pytest.mark.parametrize("received", [0, 10**19], ids=["nothing", "the time of taking"])
def test_arrivals_are_rebuilt_from_the_senders_clock_or_spread_evenly(offset, received):
    arrivals, ms = Arrivals(None), SECOND // 1000
    for batch in range(20):
        before = at(batch * 0.033)
        true = [
            stamp for stamp in range(at(0) + 5 * ms, at(1), 10 * ms) if before < stamp <= before + 33 * ms
        ]
        notes = [
            {} if offset is None else {"source_timestamp": t + offset, "received_timestamp": received}
            for t in true
        ]
        times = arrivals.times(notes, before, before + 33 * ms)
    assert np.abs(np.subtract(times, true)).max() <= (6 if offset is None else 1) * ms


def test_a_message_that_comes_while_the_queue_is_read_keeps_its_time():
    arrivals = Arrivals(None)
    look = time.time_ns()
    for came in (look + SECOND, look - SECOND, look + SECOND):
        notes = [{"source_timestamp": came - 1000, "received_timestamp": came}]
        assert arrivals.times(notes, look - 2 * SECOND, look + 2 * SECOND) == [came]
