"""What robot_localization has and kf_nav does not: parameters, topics and services."""

import re
from collections.abc import Iterable

# The first pattern that matches a left-over key gives the reason.
_REASONS = {
    r".*_covariance|dynamic_process.*": "kf_nav has its own states, and adapts their noise",
    r".*_threshold": "outliers are down-weighted, and a faulty input is set aside; see outlier_probability",
    r".*_(queue_size|nodelay)|sensor_timeout|transform_timeout|delay": "kf_nav needs no such setting",
    r"zero_altitude": "two_d_mode decides whether height is published",
    r".*control.*|.*celeration_(limits|gains)": "velocity commands are not used",
    r".*gravitational.*": "kf_nav takes the raw acceleration, gravity included",
    r"smooth_lagged_data|history_length|predict_to_current_time": "late data is always used; see history",
    r".*_as_parent_frame": "utm is always a child of the map; tf lookups work in both directions",
    r"broadcast_.*|use_local_cartesian": "the map itself is a local plane at the datum",
    r"magnetic_declination_radians|yaw_offset|use_odometry_yaw": "the heading is learnt from motion",
    r"print_diagnostics|publish_filtered_gps": "always published",
    r"disabled_at_startup": "set autostart to false, or name inputs in disabled_topics",
    r"datum": "robot_localization ignores it too without wait_for_datum",
    r"use_sim_time": "give it to the launch file",
    r".*": "no counterpart",
}
FILTER_INTERFACES = [
    "The service toggle: set disabled_topics while the node runs.",
    "The service enable: set autostart to false, and use the lifecycle transitions.",
    "The topic accel/filtered: no counterpart.",
    "set_pose in the odom frame: only a pose in the map frame is accepted, and odom never jumps.",
]
NAVSAT_INTERFACES = [
    "The topic odometry/gps: use odometry/filtered, or convert a fix with fromLL.",
    "The service fromLLArray: call fromLL for each point.",
    "The service setUTMZone: the map has no zones.",
]
UTM_SCALE = (
    "navsat_transform's map is in UTM metres, and kf_nav's in true metres. They differ by -0.4 to +0.9 m for "
    "each kilometre from the origin. Convert saved x and y again from their latitude and longitude."
)


def left_over(keys: Iterable[str]) -> list[str]:
    """A line for each reason, with the keys that it explains."""
    reasons: dict[str, list[str]] = {}
    for key in keys:
        reason = next(text for pattern, text in _REASONS.items() if re.fullmatch(pattern, key, re.DOTALL))
        reasons.setdefault(reason, []).append(key)
    return [f"{', '.join(names)}: {reason}." for reason, names in reasons.items()]
