"""What the name of a topic or a node says about what it carries."""

import re


def _words(words: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])({words.replace(' ', '|')})(?![a-z])", re.IGNORECASE)


_FILTERS = "filtered fused fusion ekf ukf kf_nav combined odometry/(gps|global|local|map)"
FILTER = _words(_FILTERS)  # one that fuses the same sensors, which a localiser does not
ESTIMATE = _words(f"{_FILTERS} amcl slam estimated? locali[sz]ation local_position kinematic_state")
NO_SENSOR = _words("(ground_?)?truth gt initialpose goal waypoints? datum origin home base_station")
COMMAND = _words("cmd cmdvel commands? commanded setpoint target desired ref reference teleop joy limit max")
RECEIVER = _words("gps gnss navsat fix ublox novatel oem7 rtk ins enu ned ecef utm")
WHEELS = _words("wheels? encoders? odom odometry odometer vehicle can speed")
FEEDBACK = _words("feedback measured actual state status")
NOT_BODY = _words("left right front rear motor engine wind air fan rpm angular yaw steer steering")
HEADING = _words("(nav)?heading compass attitude orientation")
ROBOT = _words(r"(robot|rover|vehicle|agent|uav|ugv|drone|tb|r)_?(\d+|[a-z](?![a-z]))")
