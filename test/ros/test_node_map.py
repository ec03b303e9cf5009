"""The map's place and direction on the Earth, in place of navsat_transform."""

import cmath
import math

import numpy as np
import pytest
from courses import DATUM, Course, position, seconds, yaw
from geometry_msgs.msg import QuaternionStamped, TwistStamped
from harness import at
from links import matrix_of
from pyproj import Geod, Transformer
from rclpy.qos import DurabilityPolicy, QoSProfile

from kf_nav.messages.estimates import set_angles, set_stamp
from kf_nav.navigation.geodesy import LocalMap
from kf_nav.ros.sensors import TYPES


def test_a_turned_map_is_tied_to_earth_and_utm_and_follows_the_datum_service(robot, tf2_msgs, localization):
    heard, latched = [], QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    robot.start(datum=DATUM, datum_yaw=0.7, earth_frame="earth", utm_frame="utm", two_d_mode=False)
    course = Course(sigma=0.02)
    last = robot.play(course.events(0, 8))
    assert abs(position(last) - course.position(8) * cmath.rect(1, -0.7)) < 0.1
    assert abs(yaw(last) - (course.heading(8) - 0.7)) < 0.05
    robot.node.create_subscription(tf2_msgs.TFMessage, "/tf_static", lambda each: heard.append(each), latched)
    robot.wait(lambda: heard, "the static transforms")

    def check(output, t):
        earth, utm = (
            matrix_of(each.transform.translation, each.transform.rotation) for each in heard[-1].transforms
        )
        point = matrix_of(output.pose.pose.position, output.pose.pose.orientation)[:, 3]
        place = *course.map.to_geodetic(course.position(t).real, course.position(t).imag), DATUM[2]
        assert (earth @ point)[:3] == pytest.approx(
            Transformer.from_crs(4979, 4978).transform(*place), abs=0.1
        )
        in_zone_32 = *Transformer.from_crs(4326, 32632).transform(*place[:2]), DATUM[2]
        assert np.linalg.solve(utm, point)[:3] == pytest.approx(in_zone_32, abs=0.1)

    assert [(each.header.frame_id, each.child_frame_id) for each in heard[0].transforms] == [
        ("earth", "map"),
        ("map", "utm"),
    ]
    check(last, 8)
    geo_pose = localization.SetDatum.Request().geo_pose
    geo_pose.position.latitude, geo_pose.position.longitude, geo_pose.position.altitude = 48.0002, 11.0, 490.0
    set_angles(geo_pose.orientation, -2.0)
    robot.call(localization.SetDatum, "datum", geo_pose=geo_pose)
    last = robot.play(course.events(8.2, 14))
    robot.wait(lambda: len(heard) == 2, "the new transforms")
    check(last, 14)
    assert abs(math.remainder(yaw(last) - course.heading(14) - 2.0, math.tau)) < 0.05


@pytest.mark.parametrize("role", ["heading", "velocity"])
def test_far_from_the_datum_directions_are_turned_on_the_way_in_and_out(robot, role):
    """300 km east of the datum, north is 3 degrees off the map's y axis. The fixes are poor to the north."""
    kind = QuaternionStamped if role == "heading" else TwistStamped
    far = LocalMap(48.0, 7.0)
    robot.start(
        topics={**TYPES, "aid": kind},
        datum=list(far.datum),
        **{f"{role}_topics": "aid", f"{role}_sigma": 0.01},
    )
    course = Course(speed=5.0, yaw_rate=0.0, sigma=0.3)

    def edit(t, topic, message):
        if topic == "gps/fix":
            message.position_covariance[[0, 4]] = 4.0, 100.0

    events = course.events(0, 3, edit=edit)
    for t in np.arange(0, 3, 0.2):
        aid, velocity = kind(), cmath.rect(5.0, course.yaw)
        set_stamp(aid.header, at(t))
        if role == "heading":
            set_angles(aid.quaternion, course.yaw)
        else:
            aid.twist.linear.x, aid.twist.linear.y = velocity.real, velocity.imag
        events.append((at(t), "aid", aid))
    last = robot.play(events)
    robot.wait(lambda: robot.fixes and seconds(robot.fixes[-1]) == 3, "the last fix")

    ahead = Geod(ellps="WGS84").fwd(DATUM[1], DATUM[0], 90 - math.degrees(course.yaw), 100)
    on_map = cmath.phase(complex(*far.to_map(ahead[1], ahead[0])) - complex(*far.to_map(*DATUM[:2])))
    assert abs(yaw(last) - on_map) < 0.01 and on_map - course.yaw > 0.05
    axes = [
        math.atan2(2 * m[1], m[0] - m[n]) / 2
        for m, n in ((last.pose.covariance, 7), (robot.fixes[-1].position_covariance, 4))
    ]
    assert math.remainder(axes[0] - axes[1], math.pi) == pytest.approx(on_map - course.yaw, abs=0.002)


def test_the_filtered_fix_says_when_it_is_dead_reckoning_and_when_it_has_no_altitude(robot):
    def without_altitude(t, topic, message):
        if topic == "gps/fix":
            message.altitude = math.nan

    robot.start(datum=DATUM)
    course = Course()
    robot.play(
        course.events(0, 4, edit=without_altitude)
        + course.events(4, 8, ("odom", "imu/data"))
        + course.events(8, 9)
    )
    robot.wait(lambda: robot.fixes and seconds(robot.fixes[-1]) == 9, "the last fix")
    fixes = {round(seconds(each), 3): each for each in robot.fixes}
    assert [fixes[t].status.status for t in (3, 7, 9)] == [0, -1, 0]
    assert math.isnan(fixes[3].altitude) and fixes[9].altitude == DATUM[2]
