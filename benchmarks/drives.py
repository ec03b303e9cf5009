"""The benchmarks' simulated drives: 100 Hz odometry, a 100 Hz six-axis IMU on hills, and 10 Hz fixes.

    python -m benchmarks.drives BAG SECONDS KIT

rtk     Fixes of 2 cm
rough   Fixes of 1.5 m
five    As rtk, with a second receiver and a lidar's odometry at 10 Hz, and a localiser at 5 Hz
"""

import cmath
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from kf_nav.core.measurements import SECOND, Measurement, Pose
from kf_nav.messages.drivers import Driver, default_driver
from kf_nav.messages.estimates import set_angles
from kf_nav.offline.simulator import SIX_AXES, Drive, Scenario, simulate

START = 1_700_000_000 * SECOND
SPARE_RECEIVER = "other/fix"
RATES: dict[str, Any] = {"fix_rate": 10, "speed_rate": 100, "gyro_rate": 100, "wheel_yaw_rate_sigma": 0.03}
POSE_TYPES = {
    "lidar/odom": "nav_msgs/msg/Odometry",
    "amcl_pose": "geometry_msgs/msg/PoseWithCovarianceStamped",
}


def measurements(seconds: float, kit: str, **scenario: Any) -> list[Measurement]:
    sigma = 1.5 if kit == "rough" else 0.02
    drive = simulate(Scenario(seconds, fix_sigma=sigma, **RATES, **SIX_AXES, **scenario))
    if kit != "five":
        return drive.measurements
    other = simulate(
        Scenario(seconds, fix_rate=10, speed_rate=0, gyro_rate=0, grade=SIX_AXES["grade"], **scenario)
    )
    spare = [
        fix._replace(stamp=fix.stamp + SECOND // 50, source=SPARE_RECEIVER) for fix in other.measurements
    ]
    poses = [*_poses(drive, "lidar/odom", 10, 0.002, 1.0), *_poses(drive, "amcl_pose", 5, 0.05, -2.0)]
    return sorted(drive.measurements + spare + poses, key=lambda each: each.stamp)


def _poses(drive: Drive, source: str, rate: int, sigma: float, turn: float) -> Iterator[Pose]:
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


def _fill_pose(message: Any, measured: Pose) -> None:
    pose = message.pose.pose
    pose.position.x, pose.position.y = measured.east, measured.north
    set_angles(pose.orientation, measured.yaw)
    message.pose.covariance[[0, 1, 7, 35]] = *measured.covariance, measured.var_yaw


def driver_of(measurement: Measurement) -> Driver:
    """The sources that the kit `five` adds are named after their topics."""
    if isinstance(measurement, Pose):
        return measurement.source, POSE_TYPES[measurement.source], _fill_pose
    topic, kind, fill = default_driver(measurement)
    return SPARE_RECEIVER if measurement.source == SPARE_RECEIVER else topic, kind, fill


def write_bag(path: Path, seconds: float, kit: str) -> None:
    from kf_nav.offline.bags.writer import write_measurements  # It needs rosbags, and node_cost does not.

    write_measurements(path, measurements(seconds, kit), START, driver_of)


if __name__ == "__main__":
    write_bag(Path(sys.argv[1]), float(sys.argv[2]), sys.argv[3])
