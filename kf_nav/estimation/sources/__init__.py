"""One source for each input, and one file for each kind. `source.py` has their interface."""

from kf_nav.core.measurements import Fix, Gyro, Heading, Odometer, Pose, Velocity
from kf_nav.estimation.sources.heading import HeadingSource
from kf_nav.estimation.sources.imu import ImuSource
from kf_nav.estimation.sources.odometry import OdometrySource
from kf_nav.estimation.sources.pose import PoseSource
from kf_nav.estimation.sources.position import PositionSource
from kf_nav.estimation.sources.source import Source
from kf_nav.estimation.sources.velocity import VelocitySource

SOURCES: dict[type, type[Source]] = {
    Odometer: OdometrySource,
    Gyro: ImuSource,
    Fix: PositionSource,
    Pose: PoseSource,
    Heading: HeadingSource,
    Velocity: VelocitySource,
}
