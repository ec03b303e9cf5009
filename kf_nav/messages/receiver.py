"""Position and velocity from a receiver. Covariances pass as stated, for the Navigator to judge."""

import math
from types import SimpleNamespace
from typing import Any

from kf_nav.core.measurements import Fix, GeoFix, Measurement, Unusable, Velocity
from kf_nav.messages.fields import UNMEASURED, stamp_of
from kf_nav.messages.reader import Reader

STATUS_UNKNOWN = -2
NO_FIX_VARIANCE = 1e8  # m²; drivers that have no fix may keep a good status and state about 1e12


class FixReader(Reader):
    _last_rated = (math.nan, math.nan)  # the latest position that came with a covariance

    def nav_sat_fix(self, message: Any) -> Measurement:
        header, status = message.header, message.status.status
        stamp = stamp_of(header)
        if status == STATUS_UNKNOWN and message.latitude and math.isfinite(message.latitude):
            self.say_once(
                "fix_status_unset",
                f"{self.source} leaves its status at -2 (unknown). Its positions are used, so a lost fix "
                "may go unnoticed. Have its driver set status.status.",
            )
        elif status < 0:
            return Unusable(stamp, self.source, "no fix")
        matrix = message.position_covariance
        covariance = (float(matrix[0]), float(matrix[1]), float(matrix[4]))
        if covariance[0] >= NO_FIX_VARIANCE or covariance[2] >= NO_FIX_VARIANCE:
            return Unusable(stamp, self.source, "no fix")
        latitude, longitude = position = message.latitude, message.longitude
        if not math.isnan(covariance[0]):
            self._last_rated = position
        elif position == self._last_rated:  # gpsd keeps its last position and status when the fix is lost.
            return Unusable(stamp, self.source, "no fix")
        lever = self.antenna_lever(header.frame_id)
        var_up = float(matrix[8]) or None
        return GeoFix(stamp, self.source, latitude, longitude, message.altitude, covariance, lever, var_up)

    def gps_fix(self, message: Any) -> Measurement:
        """Without a covariance, its errors may be given as bounds of 95 %."""
        fix = self.nav_sat_fix(message)
        if isinstance(fix, GeoFix) and not message.position_covariance[0] > 0 and message.err_horz > 0:
            level, up = (message.err_horz / 2.45) ** 2, (message.err_vert / 1.96) ** 2
            return fix._replace(covariance=(level, 0.0, level), var_up=up or None)
        return fix

    def odometry(self, message: Any) -> Measurement:
        return self.pose(message, message.child_frame_id)

    def pose(self, message: Any, sensor_frame: str = "") -> Measurement:
        header, point, matrix = message.header, message.pose.pose.position, message.pose.covariance
        if header.frame_id.lstrip("/") not in (self.settings.map_frame, ""):
            self.say_once(
                "fix_frame",
                f"{self.source} gives positions in frame '{header.frame_id}', which are taken to be in "
                f"frame '{self.settings.map_frame}'. If they differ, set map_frame or transform the input.",
            )
        covariance = (float(matrix[0]), float(matrix[1]), float(matrix[7]))
        if covariance[0] >= NO_FIX_VARIANCE or covariance[2] >= NO_FIX_VARIANCE:
            return Unusable(stamp_of(header), self.source, "no fix")
        lever, up = self.antenna_lever(sensor_frame), point.z or math.nan  # A planar source leaves it zero.
        return Fix(
            stamp_of(header), self.source, point.x, point.y, covariance, lever, up, float(matrix[14]) or None
        )


class VelocityReader(Reader):
    """Receivers give east and north under the antenna's frame id, so the frame yields only the lever arm."""

    def twist(self, message: Any) -> Measurement:
        return self._velocity(message.header, message.twist.linear, None)

    def twist_with_covariance(self, message: Any) -> Measurement:
        matrix = message.twist.covariance
        variance = max(float(matrix[0]), float(matrix[7]))
        if variance >= UNMEASURED:
            return Unusable(stamp_of(message.header), self.source, "no velocity")
        return self._velocity(message.header, message.twist.twist.linear, variance if variance > 0 else None)

    def gps_fix(self, message: Any) -> Measurement:
        if message.status.status < 0:
            return Unusable(stamp_of(message.header), self.source, "no fix")
        track, speed = math.radians(message.track), message.speed
        linear = SimpleNamespace(x=speed * math.sin(track), y=speed * math.cos(track))
        return self._velocity(
            message.header, linear, (message.err_speed / 1.96) ** 2 if message.err_speed > 0 else None
        )

    def _velocity(self, header: Any, linear: Any, variance: float | None) -> Measurement:
        lever = self.antenna_lever(header.frame_id)
        return Velocity(stamp_of(header), self.source, linear.x, linear.y, variance, lever)
