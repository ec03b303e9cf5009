"""The benchmarks' simulated drives: 100 Hz odometry, a 100 Hz six-axis IMU on hills, and 10 Hz fixes.

    python -m benchmarks.drives BAG SECONDS KIT

rtk     Fixes of 2 cm
rough   Fixes of 1.5 m
five    As rtk, with a second receiver and a lidar's odometry at 10 Hz, and a localiser at 5 Hz
"""

import cmath
import sys
from functools import cache
from pathlib import Path

import numpy as np

from kf_nav.core.measurements import SECOND, Pose
from kf_nav.messages.drivers import DRIVERS
from kf_nav.messages.estimates import set_angles, set_stamp
from kf_nav.offline.simulator import SIX_AXES, Scenario, simulate

RATES = {"fix_rate": 10, "speed_rate": 100, "gyro_rate": 100, "wheel_yaw_rate_sigma": 0.03}
POSE_TYPES = {
    "lidar/odom": "nav_msgs/msg/Odometry",
    "amcl_pose": "geometry_msgs/msg/PoseWithCovarianceStamped",
}


def measurements(seconds, kit, **scenario):
    sigma = 1.5 if kit == "rough" else 0.02
    drive = simulate(Scenario(seconds, fix_sigma=sigma, **RATES, **SIX_AXES, **scenario))
    if kit != "five":
        return drive.measurements
    other = simulate(
        Scenario(seconds, fix_rate=10, speed_rate=0, gyro_rate=0, grade=SIX_AXES["grade"], **scenario)
    )
    spare = [fix._replace(stamp=fix.stamp + SECOND // 50, source="other/fix") for fix in other.measurements]
    poses = [*_poses(drive, "lidar/odom", 10, 0.002, 1.0), *_poses(drive, "amcl_pose", 5, 0.05, -2.0)]
    return sorted(drive.measurements + spare + poses, key=lambda each: each.stamp)


def _poses(drive, source, rate, sigma, turn):
    """In a frame that is turned against the map."""
    t, random = np.arange(0.03, drive.truth["t"][-1], 1 / rate), np.random.default_rng(rate)
    places = (
        drive.true("east", t) + 1j * drive.true("north", t) + random.normal(0, sigma, (len(t), 2)) @ (1, 1j)
    )
    yaws = drive.true("yaw", t) + turn + random.normal(0, sigma / 5, len(t))
    for time, place, yaw in zip(
        t.tolist(), (places * cmath.rect(1, turn)).tolist(), yaws.tolist(), strict=True
    ):
        covariance = sigma**2, 0.0, sigma**2
        yield Pose(round(time * SECOND), source, place.real, place.imag, yaw, covariance, (sigma / 5) ** 2)


def message_of(measurement, start, blank):
    """Its topic and its message. `blank` makes an empty message of a type."""
    if isinstance(measurement, Pose):
        topic, message = measurement.source, blank(POSE_TYPES[measurement.source])
        pose, matrix = message.pose.pose, message.pose.covariance
        pose.position.x, pose.position.y = measurement.east, measurement.north
        matrix[0], matrix[1], matrix[7], matrix[35] = *measurement.covariance, measurement.var_yaw
        set_angles(pose.orientation, measurement.yaw)
    else:
        topic, kind, fill = DRIVERS[type(measurement)]
        fill(message := blank(kind), measurement)
        topic = measurement.source if "/" in measurement.source else topic
    set_stamp(message.header, start + measurement.stamp)
    return topic, message


def write_bag(path, seconds, kit):
    from kf_nav.offline.bags.decoding import standard_types
    from kf_nav.offline.bags.writer import bag_writer, blank

    start, blank = 1_700_000_000 * SECOND, cache(blank)
    wheels = blank.__wrapped__("nav_msgs/msg/Odometry")  # The lidar's must not have their twist.
    with bag_writer(path) as put:
        for each in measurements(seconds, kit):
            topic, message = message_of(each, start, (lambda _: wheels) if each.source == "speed" else blank)
            kind = message.__msgtype__
            put(f"/{topic}", kind, start + each.stamp, standard_types().serialize_cdr(message, kind))


if __name__ == "__main__":
    write_bag(Path(sys.argv[1]), float(sys.argv[2]), sys.argv[3])
