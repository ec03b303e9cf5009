"""Drives with a known truth, as events for Robot.play."""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from harness import START, at
from nav_msgs.msg import Odometry

from kf_nav.core.measurements import SECOND, GeoFix, Gyro, Odometer
from kf_nav.messages.fields import stamp_of, yaw_of
from kf_nav.navigation.geodesy import LocalMap
from kf_nav.ros.sensors import as_message

DATUM = [48.0, 11.0, 500.0]


@dataclass
class Course:
    """An arc from `origin` at constant speed, with 5 Hz fixes, 10 Hz odometry and a 20 Hz gyro."""

    speed: float = 2.0
    yaw_rate: float = 0.05
    yaw: float = 2.0
    sigma: float = 0.3
    antenna: complex = 0j
    origin: complex = 0j
    datum: tuple = tuple(DATUM)

    def __post_init__(self):
        self.map = LocalMap(*self.datum)

    def heading(self, t):
        return self.yaw + self.yaw_rate * t

    def position(self, t):
        chord = self.speed * t * np.sinc(self.yaw_rate * t / math.tau)
        return self.origin + cmath.rect(chord, self.heading(t / 2))

    def fix(self, t, error=0j):
        place = self.position(t) + self.antenna * cmath.rect(1, self.heading(t)) + error
        latitude, longitude = self.map.to_geodetic(place.real, place.imag)
        covariance = (self.sigma**2, 0.0, self.sigma**2)
        return as_message(
            GeoFix(round(t * SECOND), "", latitude, longitude, self.datum[2], covariance), START
        )[1]

    def events(self, begin, end, topics=("gps/fix", "odom", "imu/data"), edit=None):
        """From `begin` up to but not including `end`, in seconds. `edit(t, topic, message)` may change each
        message in place, or return another to send in its stead."""
        events = []
        for index in range(round(begin * 20), round(end * 20)):
            t, stamp, random = index / 20, index * SECOND // 20, np.random.default_rng(index)
            messages = [as_message(Gyro(stamp, "", self.yaw_rate + random.normal(0, 0.003)), START)]
            if index % 2 == 0:
                speed = self.speed + random.normal(0, 0.02)
                messages.append(
                    as_message(Odometer(stamp, "", speed, self.yaw_rate + random.normal(0, 0.01)), START)
                )
            if index % 4 == 0:
                messages.append(("gps/fix", self.fix(t, complex(*random.normal(0, self.sigma, 2)))))
            for topic, message in messages:
                if topic in topics:
                    events.append((at(t), topic, (edit and edit(t, topic, message)) or message))
        return events

    def error(self, output):
        """The distance from the truth of an Odometry, whose map must have our datum, or of a NavSatFix."""
        place = position(output) if isinstance(output, Odometry) else self._on_map(output)
        return abs(place - self.position(seconds(output)))

    def yaw_error(self, output):
        return abs(math.remainder(yaw(output) - self.heading(seconds(output)), math.tau))

    def _on_map(self, fix):
        return complex(*self.map.to_map(fix.latitude, fix.longitude))


def seconds(message):
    return (stamp_of(message.header) - START) / SECOND


def position(output):
    return complex(output.pose.pose.position.x, output.pose.pose.position.y)


def yaw(output):
    return yaw_of(output.pose.pose.orientation)


def check_tracking(robot, base="base_link"):
    """The main path, for the node as a bare process and under launch alike."""
    course = Course()
    last = robot.play(course.events(0, 20), output_from=at(0.5))
    robot.wait(lambda: robot.fixes and seconds(robot.fixes[-1]) == 20, "the last filtered fix")
    assert (last.header.frame_id, last.child_frame_id) == ("map", base)
    assert max(course.error(fix) for fix in robot.fixes[-50:]) < 0.5
    assert course.yaw_error(last) < 0.1 and last.pose.covariance[35] < 0.05
    assert abs(last.twist.twist.linear.x - 2.0) < 0.1 and abs(last.twist.twist.angular.z - 0.05) < 0.02
    assert abs(last.twist.twist.linear.y) < 0.05
    assert robot.fixes[-1].altitude == DATUM[2] and robot.fixes[-1].status.status == 0
    assert np.allclose(
        robot.fixes[-1].position_covariance[[0, 1, 4]], last.pose.covariance[[0, 1, 7]], atol=1e-6
    )
