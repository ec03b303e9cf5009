"""Nav2's contract: tf by REP 105, and robot_localization's services."""

import cmath
import math

import numpy as np
import pytest
from courses import DATUM, Course, position, seconds, yaw
from geometry_msgs.msg import Point, PoseWithCovarianceStamped
from harness import at
from links import from_map, link, planar, publish_static
from pyproj import Geod
from rclpy.qos import ReliabilityPolicy
from std_srvs.srv import Empty

from kf_nav.messages.estimates import set_angles
from kf_nav.messages.fields import stamp_of
from kf_nav.ros.sensors import TYPES


@pytest.mark.parametrize("child", ["base_link", "base_footprint"])
def test_map_to_odom_completes_the_odom_to_base_that_is_on_tf(robot, tf2_msgs, child):
    """The odom frame is far from the map, its transform is 60 ms old, and the Odometry's own pose is zero."""
    ahead = 0.4 if child == "base_footprint" else 0.0
    publish_static(robot, tf2_msgs, link("base_footprint", "base_link", 0.4, height=0.2))
    heard = robot.listen(tf2_msgs.TFMessage, "/tf")
    robot.start(topics={**TYPES, "/tf": tf2_msgs.TFMessage}, datum=DATUM, transform_time_offset=0.1)
    course = Course(speed=5.0, yaw_rate=0.3, sigma=0.02)

    def base_in_odom(t):
        return (course.position(t) - (70 + 20j)) * cmath.rect(1, -1.0), course.heading(t) - 1.0

    events = course.events(0, 12)
    for t in np.arange(1.04, 12, 0.1):
        place, heading = base_in_odom(t)
        odometry = link("odom", child, place - cmath.rect(ahead, heading), (0, 0, heading), at(t))
        wheel = link("base_link", "odom_wheel", rpy=(0, t, 0), stamp=at(t))
        events += [(at(t), "/tf", tf2_msgs.TFMessage(transforms=[each])) for each in (odometry, wheel)]
    last = robot.play(events)
    robot.wait(lambda: from_map(heard) and stamp_of(from_map(heard)[-1].header) == at(12.1), "map → odom")

    links = from_map(heard)
    assert {each.child_frame_id for each in links} == {"odom"}
    assert seconds(links[0]) > 1  # not before there was an odom → base
    (shift, turn), (place, heading) = planar(links[-1]), base_in_odom(12)
    assert abs(shift + place * cmath.rect(1, turn) - position(last)) < 0.02
    assert abs(math.remainder(turn + heading - yaw(last), math.tau)) < 0.005
    assert abs(turn - 1.0) < 0.03


@pytest.mark.parametrize("choice", ["map_to_base", "none"])
def test_other_choices_of_tf(robot, tf2_msgs, choice):
    heard = robot.listen(tf2_msgs.TFMessage, "/tf")
    robot.start(publish_tf=choice, datum=DATUM)
    last = robot.play(Course().events(0, 3))
    (publisher,) = robot.node.get_publishers_info_by_topic("/odometry/filtered")
    assert publisher.qos_profile.reliability == ReliabilityPolicy.RELIABLE
    if choice == "none":
        assert robot.node.count_publishers("/tf") == 0
        return
    robot.wait(lambda: heard and seconds(from_map(heard)[-1]) == 3, "map → base")
    assert from_map(heard)[-1].child_frame_id == "base_link"
    assert planar(from_map(heard)[-1]) == pytest.approx((position(last), yaw(last)))


@pytest.mark.parametrize("source", ["tf", "parameters"])
def test_the_base_stays_put_while_it_turns_under_an_off_centre_antenna(robot, tf2_msgs, source):
    """The IMU hangs upside down and reports no gravity, so only its stated mounting gives the right sign."""
    mountings = {"antenna_offset": [0.8, 0.3], "imu_rpy": [math.pi, 0.0, 0.0]}
    if source == "tf":
        mast = link("base_link", "mast", 0.8, (0, 0, math.pi / 2), height=1.0)
        publish_static(
            robot, tf2_msgs, mast, link("/mast", "/gps", 0.3), link("mast", "imu_link", rpy=(math.pi, 0, 0))
        )
    robot.start(datum=DATUM, **mountings if source == "parameters" else {})

    def upside_down(t, topic, message):
        if topic == "imu/data":
            message.angular_velocity.z *= -1
            message.linear_acceleration.z = 0.0

    approach = Course(speed=1.0, yaw_rate=0.0, sigma=0.02, antenna=0.8 + 0.3j)
    spot = approach.position(8)
    spin = Course(speed=0.0, yaw_rate=0.5, yaw=2.0 - 0.5 * 8, sigma=0.02, antenna=0.8 + 0.3j, origin=spot)
    last = robot.play(approach.events(0, 8, edit=upside_down) + spin.events(8, 21, edit=upside_down))
    assert max(abs(position(output) - spot) for output in robot.outputs if seconds(output) > 9) < 0.2
    assert spin.yaw_error(last) < 0.1 and "sign" not in robot.log


def geo_point(localization, latitude, longitude, altitude=0.0):
    point = localization.FromLL.Request().ll_point
    point.latitude, point.longitude, point.altitude = latitude, longitude, altitude
    return point


def test_from_ll_waits_for_a_datum_and_round_trips_at_100_km(robot, localization):
    robot.start(two_d_mode=False)
    early = robot.request(localization.FromLL, "fromLL", ll_point=geo_point(localization, 48.001, 11.0))
    robot.tick(at(0))
    assert robot.diagnostics()["filter"]["mode"] == "waiting" and robot.state() == "active"
    assert not early.done()
    robot.play(Course(sigma=0.01).events(0, 1), output_from=at(0.5))
    robot.wait(early.done, "the answer that was held back")
    assert (early.result().map_point.x, early.result().map_point.y) == pytest.approx((0, 111.19), abs=0.5)

    earth = Geod(ellps="WGS84")
    for bearing in (0, 90, 200):
        longitude, latitude, _ = earth.fwd(11.0, 48.0, bearing, 100e3)
        place = geo_point(localization, latitude, longitude, 620.0)
        point = robot.call(localization.FromLL, "fromLL", ll_point=place).map_point
        assert abs(complex(point.x, point.y) - cmath.rect(100e3, math.radians(90 - bearing))) < 10
        back = robot.call(localization.ToLL, "toLL", map_point=point).ll_point
        assert earth.inv(longitude, latitude, back.longitude, back.latitude)[2] < 0.001
        assert back.altitude == pytest.approx(620.0, abs=0.001)

    far = robot.call(localization.FromLL, "fromLL", ll_point=geo_point(localization, -48.0, -169.0))
    assert math.isnan(far.map_point.x) and robot.said("fromLL answers NaN")


def test_from_ll_keeps_a_waypoint_on_the_plane_in_two_d_mode(robot, localization):
    robot.start(datum=DATUM)
    for altitude in (0.0, 620.0):
        place = geo_point(localization, 48.001, 11.0, altitude)
        point = robot.call(localization.FromLL, "fromLL", ll_point=place).map_point
        assert point.z == 0 and point.y == pytest.approx(111.19, abs=0.01)


def test_pose_filtered_is_the_pose_of_the_odometry(robot):
    poses = robot.listen(PoseWithCovarianceStamped, "pose/filtered")
    robot.start(datum=DATUM)
    last = robot.play(Course().events(0, 3))
    robot.wait(lambda: poses and seconds(poses[-1]) == 3, "the last pose")
    assert (poses[-1].header, poses[-1].pose) == (last.header, last.pose)
    assert poses[0].pose != last.pose


def test_pose_filtered_is_not_published_where_it_is_an_input(robot):
    robot.start(topics={}, fix_topics="pose/filtered")
    robot.wait(lambda: robot.node.count_subscribers("/pose/filtered"), "its subscription")
    robot.wait(lambda: robot.node.count_publishers("/wheel_slip"), "its last output")
    assert robot.node.count_publishers("/pose/filtered") == 0


def test_the_datum_service_moves_the_map(robot, localization):
    robot.start(datum=DATUM)
    course = Course()
    robot.play(course.events(0, 5))
    geo_pose = localization.SetDatum.Request().geo_pose
    geo_pose.position = geo_point(localization, math.nan, 11.0)
    robot.call(localization.SetDatum, "datum", geo_pose=geo_pose)
    robot.said("The datum is refused")

    geo_pose.position = geo_point(localization, *course.map.to_geodetic(100.0, 50.0))
    robot.call(localization.SetDatum, "datum", geo_pose=geo_pose)
    origin = robot.call(localization.ToLL, "toLL", map_point=Point()).ll_point
    assert (origin.latitude, origin.longitude) == pytest.approx(course.map.to_geodetic(100.0, 50.0), abs=1e-9)
    last = robot.play(course.events(5.2, 8))
    assert abs(position(last) + 100 + 50j - course.position(8)) < 0.7


@pytest.mark.parametrize("way", ["service", "initialpose", "set_pose", "remapped"])
def test_a_pose_can_be_set(robot, localization, way):
    topic = "set_pose" if way == "set_pose" else "initialpose"
    remap = ["-r", "set_pose:=initialpose"] if way == "remapped" else []
    robot.start(*remap, topics={**TYPES, topic: PoseWithCovarianceStamped}, datum=DATUM)
    course = Course(speed=0.0, yaw_rate=0.0)
    robot.play(course.events(0, 2))

    def send(frame, east, expected):
        message = PoseWithCovarianceStamped()
        message.header.frame_id, message.pose.pose.position.x = frame, east
        set_angles(message.pose.pose.orientation, 1.0)
        message.pose.covariance[[0, 7, 35]] = (0.25, 0.25, 0.07)
        if way == "service":
            robot.call(localization.SetPose, "set_pose", pose=message)
        else:
            robot.publish(topic, message)
        robot.said(expected)

    send("odom", 5.0, "it is in frame 'odom', not 'map'")
    send("map", 30.0, "The pose is now east 30.00 m")
    last = robot.play(course.events(2.1, 3, ("odom", "imu/data")))
    assert abs(position(last) - 30) < 0.1 and abs(yaw(last) - 1) < 0.02
    assert last.pose.covariance[[0, 35]] == pytest.approx((0.25, 0.07), rel=0.3)


def test_reset_forgets_the_estimate_and_keeps_the_datum(robot):
    robot.start()
    course = Course(sigma=0.02)
    robot.play(course.events(0, 5), output_from=at(0.5))
    robot.call(Empty, "reset")
    robot.tick(at(5.1))
    assert robot.diagnostics()["filter"]["mode"] == "waiting" and seconds(robot.outputs[-1]) == 5
    first = robot.play(course.events(5.2, 5.3))
    assert course.error(first) < 1.0 and first.pose.covariance[35] > 3


def test_runs_without_the_optional_packages(robot):
    for package in ("tf2_msgs", "robot_localization"):
        (robot.folder / f"{package}.py").write_text("raise ImportError")  # first on the node's path
    robot.start(datum=DATUM)
    course = Course()
    assert course.error(robot.play(course.events(0, 3))) < 0.7
    assert robot.said("[no_tf]") and robot.said("fromLL, toLL, datum and set_pose are off")
