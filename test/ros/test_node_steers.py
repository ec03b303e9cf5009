"""A controller steers a simulated mower on the live node's output, through an outage and a spell of float."""

import cmath
import math

import numpy as np
from courses import DATUM, position, yaw
from harness import START, STEP, at
from std_msgs.msg import Bool

from kf_nav.core.measurements import SECOND, GeoFix, Gyro, Odometer
from kf_nav.navigation.geodesy import LocalMap
from kf_nav.ros.sensors import as_message

SPEED, LOOK_AHEAD, ANTENNA = 0.5, 0.8, 0.3 + 0.1j
OUTAGE, FLOAT = (25, 33), (45, 53)  # s
SAMPLES = 2  # of the wheels and the gyro, in a step of the controller


class Mower:
    """Its wheels read 2 % high, its gyro has a bias, and it slides a little to the left, as on a slope."""

    def __init__(self):
        self.place, self.yaw, self.map = 0j, 0.2, LocalMap(*DATUM)
        self.random = np.random.default_rng(0)

    def drive(self, stamp, speed, yaw_rate):
        """Through the step that ends at this stamp. Returns what its sensors say."""
        measurements, dt = [], STEP / SECOND / SAMPLES
        for index in reversed(range(SAMPLES)):
            self.place += speed * (1 + 0.01j) * cmath.rect(dt, self.yaw + yaw_rate * dt / 2)
            self.yaw += yaw_rate * dt
            now, (of_speed, of_turn) = stamp - index * STEP // SAMPLES, self.random.normal(0, 0.003, 2)
            measurements.append(Odometer(now, "", 1.02 * speed + of_speed * bool(speed), yaw_rate))
            measurements.append(Gyro(now, "", yaw_rate + 0.004 + of_turn))
        return measurements + self.fix(stamp)

    def fix(self, stamp):
        t = stamp / SECOND
        if OUTAGE[0] <= t < OUTAGE[1]:
            return []
        sigma, bias = (0.3, 0.2 + 0.4j) if FLOAT[0] <= t < FLOAT[1] else (0.015, 0j)
        seen = (
            self.place + ANTENNA * cmath.rect(1, self.yaw) + bias + complex(*self.random.normal(0, 0.01, 2))
        )
        latitude, longitude = self.map.to_geodetic(seen.real, seen.imag)
        return [GeoFix(stamp, "", latitude, longitude, DATUM[2], (sigma**2, 0.0, sigma**2))]


def pursuit(output):
    """The yaw rate that follows the map's x axis."""
    aim = cmath.phase(complex(LOOK_AHEAD, -position(output).imag))
    return 2 * SPEED * math.sin(aim - yaw(output)) / LOOK_AHEAD


def test_a_mower_stays_in_its_lane_and_never_stops(robot):
    localized = robot.listen(Bool, "localized")
    robot.start(datum=DATUM, antenna_offset=[ANTENNA.real, ANTENNA.imag], alert_limit=1.0, frequency=10.0)
    mower, command, places, errors = Mower(), (0.0, 0.0), [], []
    for step in range(1, 650):
        events = [
            (START + each.stamp, *as_message(each, START)) for each in mower.drive(step * STEP, *command)
        ]
        output = robot.play(events, output_from=at(0.5))
        if step >= 30:
            command = SPEED, pursuit(output) if output.pose.covariance[35] < 0.1**2 else 0.0
        if step == 150:
            localized.clear()
        if step > 150:
            places.append(mower.place)
            errors.append(position(output) - mower.place)
    assert np.abs(np.imag(places)).max() < 0.12 and places[-1].real > 30
    assert np.abs(np.diff(errors)).max() < 0.04
    assert len(localized) > 400 and all(each.data for each in localized), robot.log
