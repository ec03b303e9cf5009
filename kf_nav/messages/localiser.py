"""The base's pose from a localiser, such as AMCL or a SLAM."""

import math
from typing import Any

from kf_nav.core.measurements import Measurement, Pose, Unusable
from kf_nav.messages.fields import LOST, VAGUEST_YAW, stamp_of, yaw_of
from kf_nav.messages.frames import ON_BASE
from kf_nav.messages.reader import Reader


class PoseReader(Reader):
    def plain_pose(self, message: Any) -> Measurement:
        return self._pose(message.header, message.pose, None)

    def pose(self, message: Any) -> Measurement:
        return self._pose(message.header, message.pose.pose, message.pose.covariance)

    def odometry(self, message: Any) -> Measurement:
        return self._pose(message.header, message.pose.pose, message.pose.covariance, message.child_frame_id)

    def _pose(self, header: Any, pose: Any, matrix: Any, sensor_frame: str = "") -> Measurement:
        ee, en, nn, var_yaw = (0.0,) * 4 if matrix is None else (float(matrix[at]) for at in (0, 1, 7, 35))
        mounting = self.frames.mounting(sensor_frame) or ON_BASE
        yaw, position = yaw_of(pose.orientation, mounting.forward), complex(pose.position.x, pose.position.y)
        if max(ee, nn) >= LOST or (math.isnan(yaw) and not position):
            return Unusable(stamp_of(header), self.source, "no pose")
        if not math.isnan(yaw):
            position -= complex(*mounting.lever[:2]) * complex(math.cos(yaw), math.sin(yaw))
        yaw = math.nan if var_yaw > VAGUEST_YAW else yaw
        return Pose(stamp_of(header), self.source, position.real, position.imag, yaw, (ee, en, nn), var_yaw)
