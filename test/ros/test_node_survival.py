"""No message and no clock can crash the node or spoil its output. The `robot` fixture checks each output."""

import math
import random
import signal
import time

from courses import DATUM, Course, seconds
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from harness import STEP, at
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import serialize_message

from kf_nav.core.measurements import SECOND
from kf_nav.messages.estimates import set_stamp
from kf_nav.messages.fields import stamp_of
from kf_nav.ros.sensors import TYPES

ODD_NUMBERS = [math.nan, math.inf, -math.inf, 0.0, -1.0, 1e-300, 1e12, 1.7e308, -1.7e308]


def spoil(message, chance):
    """Give some of a message's numbers, at any depth, an odd value."""
    for name in message.get_fields_and_field_types():
        value = getattr(message, name)
        if hasattr(value, "get_fields_and_field_types"):
            spoil(value, chance)
        elif isinstance(value, float) and chance.random() < 0.3:
            setattr(message, name, chance.choice(ODD_NUMBERS))
        elif name.endswith("covariance") and chance.random() < 0.5:
            value[:] = [chance.choice(ODD_NUMBERS) for _ in value]
    return message


def test_survives_any_numbers_and_stamps_and_then_recovers(robot, tf2_msgs):
    robot.advertise(
        "/tf_static", tf2_msgs.TFMessage, QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    )
    heard = robot.listen(tf2_msgs.TFMessage, "/tf")
    robot.start(topics={**TYPES, "/tf": tf2_msgs.TFMessage}, heading_topics="imu/data", datum=DATUM)
    course, chance = Course(), random.Random(0)

    def edit(t, topic, message):
        if chance.random() < 0.3:
            set_stamp(message.header, chance.choice([0, -SECOND, at(5), at(t + 1e6), (2**31 - 1) * SECOND]))
        message.header.frame_id = chance.choice(["", "/", "ünknown", message.header.frame_id])
        return spoil(message, chance)

    events = course.events(0, 5) + course.events(5, 20, edit=edit) + course.events(20, 60)
    for t in range(5, 20):
        for topic, parent, child in [
            ("/tf", "odom", "base_link"),
            ("/tf_static", "a", "b"),
            ("/tf_static", "b", "a"),
        ]:
            link = TransformStamped(child_frame_id=child)
            link.header.frame_id = parent
            events.append((at(t), topic, tf2_msgs.TFMessage(transforms=[spoil(link, chance)])))
    last = robot.play(events)
    assert course.error(last) < 1.0
    own = [
        link.transform for message in heard for link in message.transforms if link.header.frame_id == "map"
    ]
    assert own and all(
        math.isfinite(link.translation.x + link.translation.y + link.rotation.w) for link in own
    )


def test_survives_bytes_that_are_no_message_and_poses_that_are_none(robot):
    robot.start(topics={**TYPES, "initialpose": PoseWithCovarianceStamped}, datum=DATUM)
    course, chance = Course(), random.Random(1)
    whole = serialize_message(course.fix(1.1))
    events = [(at(1.1), "gps/fix", whole[:40]), (at(1.1), "gps/fix", whole.replace(b"gps", b"\xff\xfe\xfd"))]
    events += [(at(2 + n / 10), "initialpose", spoil(PoseWithCovarianceStamped(), chance)) for n in range(30)]
    last = robot.play(events + course.events(0, 40))
    assert course.error(last) < 1.0
    assert int(robot.diagnostics()["/gps/fix"]["dropped: malformed"]) >= 1


def test_bursts_and_repeats_leave_the_stamps_increasing(robot):
    robot.start(datum=DATUM)
    course = Course()
    bursts = [(stamp - stamp % (SECOND // 2) + SECOND // 2, *rest) for stamp, *rest in course.events(0, 10)]
    assert course.error(robot.play(bursts + bursts)) < 0.5
    status = robot.diagnostics()["/gps/fix"]
    assert (status["received"], status["used"], status["dropped"]) == ("100", "50", "50")


def test_a_paused_clock_pauses_the_output_and_a_small_step_back_holds_it(robot):
    robot.start(datum=DATUM)
    course = Course()
    robot.play(course.events(0, 5))
    for stamp in (at(5), at(4.5), at(4.9)):
        robot.tick(stamp)
        robot.diagnostics()
        assert seconds(robot.outputs[-1]) == 5
    assert course.error(robot.play(course.events(5.1, 8))) < 0.5
    assert "clock_restart" not in robot.log and "input_stopped" not in robot.log


def test_a_looping_bag_restarts_cleanly(robot):
    robot.start(datum=DATUM)
    course = Course()
    first = robot.play(course.events(0, 8))
    robot.tick(at(-0.5))
    robot.diagnostics()
    second = robot.play(course.events(0, 8))
    assert second is not first and second.pose == first.pose
    robot.said("[clock_restart]")


def test_hours_of_silence_and_a_leap_to_the_end_of_time(robot):
    robot.start(datum=DATUM)
    course = Course(speed=0.5, yaw_rate=0.0)
    robot.play(course.events(0, 5))
    assert robot.reach(at(5 * 3600)).pose.covariance[0] > 100**2
    assert robot.diagnostics()["filter"]["mode"] == "dead reckoning"
    assert course.error(robot.play(course.events(5 * 3600 + 0.2, 5 * 3600 + 10))) < 1.0
    robot.reach((2**31 - 1) * SECOND)
    robot.tick(-5 * SECOND)
    robot.play(course.events(0, 3), output_from=at(1))


def test_a_flood_is_shed_counted_and_reported_and_leaves_no_delay(robot):
    robot.start(datum=DATUM)
    course = Course()
    robot.play(course.events(0, 5))
    imu, sent = course.events(5, 5.05, ["imu/data"])[0][2], 0
    for step in range(10):
        for index in range(3000):
            set_stamp(imu.header, at(5) + step * STEP + index * (STEP // 3000))
            robot.publish("imu/data", imu)
            sent += 1
        robot.play(course.events(5 + step / 10, 5.1 + step / 10, ("gps/fix", "odom")), output_from=at(99))
        robot.reach(at(5.1 + step / 10))  # The output for the present comes before any more input does.
    assert course.error(robot.play(course.events(6.1, 8))) < 0.5
    status = robot.diagnostics()["/imu/data"]
    assert int(status["dropped: flood"]) > 1000
    if "dropped: lost" in status:  # The middleware numbers its messages, so every one is accounted for.
        assert int(status["received"]) + int(status["dropped: lost"]) == 100 + sent + 38
    assert "/imu/data" in robot.said("[flood]")


def test_a_stalled_process_catches_up_without_blaming_a_clock(robot):
    robot.start(datum=DATUM)
    course = Course()
    robot.play(course.events(0, 5))
    robot.process.send_signal(signal.SIGSTOP)
    try:
        robot.play(course.events(5.1, 8), output_from=at(99))
    finally:
        robot.process.send_signal(signal.SIGCONT)
    assert course.error(robot.play(course.events(8.1, 12))) < 0.5
    assert "[clock" not in robot.log


def test_a_stalled_process_does_not_blame_the_drivers_for_silence(robot):
    robot.start(datum=DATUM, use_sim_time=False)
    samples = Course(speed=0.0, yaw_rate=0.0).events(0, 0.05)

    def send():
        for _, topic, message in samples:
            set_stamp(message.header, time.time_ns())
            robot.publish(topic, message)
        time.sleep(0.02)

    robot.wait(lambda: send() or robot.outputs, "an output")
    robot.process.send_signal(signal.SIGSTOP)
    try:
        time.sleep(5.1)
    finally:
        robot.process.send_signal(signal.SIGCONT)
    later = time.time_ns() + SECOND // 2
    robot.wait(lambda: send() or stamp_of(robot.outputs[-1].header) > later, "outputs after the stall")
    assert "[input_stopped]" not in robot.log and "[silent_input]" not in robot.log
