"""What drivers really send, and what goes wrong for the users of other filters, through the running node."""

import cmath
import math

import pytest
from courses import DATUM, Course, position, seconds
from harness import START, at
from nav_msgs.msg import Odometry

from kf_nav.core.measurements import SECOND
from kf_nav.messages.estimates import set_angles, set_stamp
from kf_nav.messages.fields import stamp_of


def worst(course, outputs, since):
    return max(course.error(output) for output in outputs if seconds(output) >= since)


def shift(message, seconds):
    set_stamp(message.header, stamp_of(message.header) + round(seconds * SECOND))


def nmea(t, topic, message):
    if topic == "gps/fix":
        message.altitude, message.status.status = math.nan, 2
        if t < 1 or 6 < t < 7:
            message.status.status, message.latitude = -1, message.latitude + 0.01
            message.position_covariance[[0, 4]] = 1e12
        elif 8 < t < 10:
            message.position_covariance[[0, 4]] = math.nan if t < 9 else 0.0


def ublox(t, topic, message):
    if topic == "gps/fix" and t > 4:
        shift(message, 18.0)  # from ROS time to the receiver's


def gpsd(t, topic, message):
    if topic == "gps/fix":
        message.position_covariance[[0, 4]] = math.nan if 5 < t < 9 else 0.3  # a sigma, not squared
        if 5 < t < 8:
            message.latitude = message.longitude = math.nan


def mavros(t, topic, message):
    if topic == "gps/fix":
        message.header.frame_id = "/base_link"
        message.position_covariance[:] = [-1.0] + [0.0] * 8


def gazebo(t, topic, message):
    if topic == "gps/fix":
        message.position_covariance[:], message.position_covariance_type = 0.0, 0


def novatel(t, topic, message):
    if topic == "gps/fix" and (t < 1 or 7 < t < 8):
        message.latitude = message.longitude = 0.0


def unused_axes(t, topic, message):
    if topic == "odom":
        message.twist.covariance[[7, 14, 21, 28]] = (1e12, 1e12, 1.7e308, 1.7e308)


def no_yaw_rate(t, topic, message):
    if topic == "odom":
        message.twist.twist.angular.z = 0.0


def pose_only(t, topic, message):
    if topic == "odom":
        place, message.twist = Course().position(t) * 1j, Odometry().twist
        message.pose.pose.position.x, message.pose.pose.position.y = place.real, place.imag
        set_angles(message.pose.pose.orientation, Course().heading(t) + math.pi / 2)


def imu_on_its_side(t, topic, message):
    if topic == "imu/data":
        rate, force = message.angular_velocity, message.linear_acceleration
        rate.y, rate.z, force.y, force.z = rate.z, 0.0, force.z, 0.0


def changing_altitude(t, topic, message):
    if topic == "gps/fix":
        message.altitude = math.nan if 5 < t < 7 else 300 * t


def spikes(t, topic, message):
    return Course().fix(t, 25j) if topic == "gps/fix" and t > 4 and t % 2 == 0 else None


def poor_first_fix(t, topic, message):
    if topic == "gps/fix" and t == 0:
        message = Course().fix(t, 300 + 200j)
        message.position_covariance[[0, 4]] = 400.0**2
    return message


DRIVERS = [nmea, ublox, gpsd, mavros, gazebo, novatel, unused_axes, no_yaw_rate, pose_only, imu_on_its_side]


@pytest.mark.parametrize(
    "edit", [*DRIVERS, changing_altitude, spikes, poor_first_fix], ids=lambda f: f.__name__
)
def test_tracks_in_spite_of(robot, edit):
    robot.start()
    course = Course()
    last = robot.play(course.events(0, 16, edit=edit), output_from=at(12))
    robot.wait(lambda: robot.fixes and seconds(robot.fixes[-1]) == 16, "the last filtered fix")
    assert worst(course, robot.fixes, since=12) < 0.7
    assert abs(position(last) - course.position(16)) < 3  # The datum is near the start.
    assert course.yaw_error(last) < 0.1 and abs(last.twist.twist.linear.x - 2) < 0.15
    assert abs(last.twist.twist.angular.z - 0.05) < 0.02


@pytest.mark.parametrize(
    "datum",
    [(48.0, 12.0001, 0.0), (-0.0001, 30.0, 0.0), (-17.0, -179.9999, 0.0)],
    ids=["zone", "equator", "180"],
)
def test_nothing_happens_at_a_line_on_the_globe(robot, datum):
    robot.start(datum=list(datum))
    course = Course(speed=5.0, yaw_rate=0.0, yaw=2.4, sigma=0.003, datum=datum)  # with RTK's 3 mm
    robot.play(course.events(0, 8))
    assert worst(course, robot.outputs, since=2) < 0.1 and worst(course, robot.fixes, since=2) < 0.1
    status = robot.diagnostics()["/gps/fix"]
    assert status["used"] == "40" and int(status["down-weighted"]) < 8


def test_speed_without_a_sign(robot):
    robot.start(datum=DATUM)
    forward = Course(speed=1.0, yaw_rate=0.0, sigma=0.1)
    halt = Course(speed=0.0, yaw_rate=0.0, sigma=0.1, origin=forward.position(10))
    back = Course(speed=-1.0, yaw_rate=0.0, sigma=0.1, origin=forward.position(22))

    def unsigned(t, topic, message):
        if topic == "odom":
            message.twist.twist.linear.x = abs(message.twist.twist.linear.x)

    robot.play(forward.events(0, 10) + halt.events(10, 12) + back.events(12, 25, edit=unsigned))
    assert worst(back, robot.outputs, since=20) < 0.7


def test_a_wrong_compass_is_not_asked(robot):
    robot.start(datum=DATUM)
    course = Course()

    def wrong(t, topic, message):
        if topic == "imu/data":
            message.orientation_covariance[[0, 4, 8]] = 1e-4
            set_angles(message.orientation, course.heading(t) + 1.5)

    assert course.yaw_error(robot.play(course.events(0, 10, edit=wrong))) < 0.1
    assert robot.outputs[0].pose.covariance[35] > 3


def test_late_fixes_are_applied_at_their_own_time(robot):
    robot.start(datum=DATUM)
    course = Course(speed=10.0, sigma=0.05)
    late = [(stamp + (6 * SECOND // 10 if topic == "gps/fix" else 0), topic, message)
            for stamp, topic, message in course.events(0, 12)]  # fmt: skip
    robot.play([event for event in late if event[0] < at(12)], output_from=at(1))
    assert worst(course, robot.outputs, since=6) < 0.5  # Applied on arrival, they would be 6 m off.


def test_a_false_cluster_after_an_outage_is_undone(robot):
    robot.start(datum=DATUM)
    course = Course()

    def far_off(t, topic, message):
        return course.fix(t, 700) if topic == "gps/fix" else None

    outage = course.events(10, 20, ("odom", "imu/data"))
    robot.play(course.events(0, 10) + outage + course.events(20, 24, edit=far_off) + course.events(24, 45))
    assert worst(course, robot.outputs, since=40) < 1.0


def test_recovers_when_it_has_drifted_further_than_it_knows(robot):
    """The robot is turned round and carried off while the fixes are away, so each new one looks false."""
    robot.start(datum=DATUM)
    before, after = Course(), Course(yaw=-1.0, origin=cmath.rect(60, 0.5))
    outage = before.events(10, 14, ("odom", "imu/data"))
    last = robot.play(before.events(0, 10) + outage + after.events(14, 50))
    assert worst(after, robot.outputs, since=45) < 1.0 and after.yaw_error(last) < 0.2


def test_one_sensor_three_seconds_ahead_is_named_and_starves_no_other(robot):
    robot.start(datum=DATUM)
    course = Course()
    robot.play(course.events(0, 16, edit=lambda t, topic, message: shift(message, 3 * (topic == "imu/data"))))
    assert worst(course, robot.outputs, since=10) < 0.6
    inputs = robot.diagnostics()
    assert inputs["/gps/fix"]["dropped"] == inputs["/odom"]["dropped"] == "0"
    assert "/imu/data" in robot.said("[clock_offset]")


def test_a_forgotten_use_sim_time_is_named(robot):
    robot.start(use_sim_time=False)
    events = iter(Course().events(0, 60))
    robot.node.create_timer(1 / 35, lambda: robot.publish(*next(events)[1:]))
    robot.wait(lambda: "use_sim_time" in robot.log and robot.outputs, "the finding, and output all the same")
    assert stamp_of(robot.outputs[-1].header) > 1000 * START


def dead_encoder(t, topic, message):
    if topic == "odom" and t > 10:
        message.twist = Odometry().twist


def speed_unit(t, topic, message):
    if topic == "odom":
        message.twist.twist.linear.x *= 3.6


def yaw_rate_sign(t, topic, message):
    if topic == "imu/data":
        message.angular_velocity.z *= -1


@pytest.mark.parametrize(
    ("edit", "topic"),
    [(dead_encoder, "/odom"), (speed_unit, "/odom"), (yaw_rate_sign, "/imu/data")],
    ids=["dead_encoder", "speed_unit", "yaw_rate_sign"],
)
def test_the_fixes_win_and_the_fault_is_named_once(robot, edit, topic):
    robot.start(datum=DATUM)
    course = Course(speed=3.0, yaw_rate=0.15)
    robot.play(course.events(0, 50, edit=edit))
    assert worst(course, robot.outputs, since=45) < 1.5
    assert f"finding: {edit.__name__}" in robot.diagnostics()[topic]
    assert topic in robot.said(f"[{edit.__name__}]")
