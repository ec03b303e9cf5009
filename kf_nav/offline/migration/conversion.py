"""robot_localization's parameters as kf_nav's, with an account of all that is not carried over."""

import math
import re
import textwrap
from typing import Any

from kf_nav.files.errors import InputError

_STATES = [*"xyz", "roll", "pitch", "yaw", "vx", "vy", "vz", "vroll", "vpitch", "vyaw", "ax", "ay", "az"]
INPUT = re.compile(r"(odom|pose|twist|imu)\d+")
_OFFSETS = "magnetic_declination_radians", "yaw_offset"
NAVSAT_KEYS = {*_OFFSETS, "wait_for_datum", "datum", "zero_altitude", "delay"}
_SAME = {
    "frequency": "frequency",
    "map_frame": "map_frame",
    "odom_frame": "odom_frame",
    "base_link_frame": "base_frame",
    "transform_time_offset": "transform_time_offset",
}
# The first pattern that matches a left-over key gives the reason.
_REASONS = {
    r".*_covariance|dynamic_process.*": "kf_nav has its own states and regimes",
    r".*_threshold": "outliers are down-weighted, never locked out; see outlier_probability",
    r".*_(differential|relative)": "speeds come from the twist, and positions are absolute",
    r".*_(queue_size|nodelay)|sensor_timeout|transform_timeout|delay": "kf_nav needs no such setting",
    r"zero_altitude": "two_d_mode decides that",
    r".*control.*|.*celeration_(limits|gains)": "commands are not used",
    r".*gravitational.*": "kf_nav takes the raw acceleration, gravity included",
    r"smooth_lagged_data|history_length|predict_to_current_time": "late data is always used; see history",
    r".*_as_parent_frame": "utm is a child of the map; tf looks either way",
    r"broadcast_.*|use_local_cartesian": "the map itself is a local plane at the datum",
    r"magnetic_declination_radians|yaw_offset|use_odometry_yaw": "the heading is learnt from motion",
    r"print_diagnostics|publish_filtered_gps": "always published",
    r"datum": "robot_localization ignores it too without wait_for_datum",
    r"use_sim_time": "give it to the launch file",
    r".*": "no counterpart",
}


class Conversion:
    """Keys are taken out of each node's parameters as they are used, so what remains is what was lost."""

    def __init__(
        self, name: str, ekf: dict[str, Any], navsat: dict[str, Any], local: dict[str, Any] | None = None
    ) -> None:
        self.values: dict[str, Any] = {}
        self.to_check: list[str] = []
        self.lost: list[str] = []
        self._name, self._ekf, self._navsat = name, ekf, navsat
        self._topics: dict[str, list[str]] = {"fix": [], "odom": [], "imu": []}
        self._headings: list[str] = []
        self._offset = sum(_number(key, navsat.get(key, 0.0)) for key in _OFFSETS)
        for key in sorted(filter(INPUT.fullmatch, ekf)):
            self._input(key)
        self._frames()
        if local is not None:
            self._local(local)
        self._finish_inputs()
        self._datum()
        self._utm()
        for keys in (ekf, navsat):
            reasons: dict[str, list[str]] = {}
            for key in keys:
                reason = next(
                    text for pattern, text in _REASONS.items() if re.fullmatch(pattern, key, re.DOTALL)
                )
                reasons.setdefault(reason, []).append(key)
            owner = "navsat_transform's " if keys is navsat else ""
            self.lost += [f"{owner}{', '.join(names)}: {reason}." for reason, names in reasons.items()]

    def account(self) -> str:
        lines = [f"Converted from robot_localization's {self._name or 'filter'}."]
        for title, items in (("To check:", self.to_check), ("Not carried over:", self.lost)):
            wrapped = (
                textwrap.fill(item, 100, initial_indent="- ", subsequent_indent="  ") for item in items
            )
            lines += ["", title, *wrapped] if items else []
        return "\n".join(lines)

    def _input(self, key: str) -> None:
        topic = self._ekf.pop(key)
        if not isinstance(topic, str) or not topic.strip():
            raise InputError(f"{key} must be a topic's name, not {topic!r}")
        fused = self._fused(key)
        differential = _flag(f"{key}_differential", self._ekf.get(f"{key}_differential", False))
        used: set[str] = set()
        if key.startswith("imu"):
            if used := fused & {"roll", "pitch", "yaw", "vroll", "vpitch", "vyaw", "ax", "ay", "az"}:
                self._topics["imu"].append(topic)
        elif re.search(r"odom(etry)?[/_](gps|gnss|navsat)|(gps|gnss)[/_]odom", topic) and fused & {"x", "y"}:
            used = {"x", "y", "z"}
            self._fix_from_navsat(key, topic)
        elif {"x", "y"} <= fused and not differential and "vx" not in fused and not _is_wheels(key, topic):
            used = {"x", "y", "z"}
            self._topics["fix"].append(topic)
            self.to_check.append(
                f"{key} ({topic}) is taken as a position in the map frame. If it is navsat_transform's "
                "output, put the receiver's NavSatFix topic in its place in fix_topics."
            )
        elif not key.startswith("pose") and fused & {"x", "vx"}:
            used = {"x", "y", "yaw", "vx", "vy", "vz", "vyaw"}
            self._topics["odom"].append(topic)
            if not fused & {"yaw", "vyaw"}:
                self.to_check.append(
                    f"{key} ({topic}): kf_nav also uses its yaw rate, as far as it proves sound."
                )
        if "yaw" in fused and not differential and topic not in self._topics["odom"]:
            self._headings.append(topic)
        if not used:
            self.lost.append(f"{key} ({topic}): it gives no position, forward speed or gyro rate.")
        elif unused := [state for state in _STATES if state in fused - used]:
            self.lost.append(f"{', '.join(unused)} of {key} ({topic}): not among kf_nav's inputs.")

    def _fused(self, key: str) -> set[str]:
        flags = self._ekf.pop(f"{key}_config", None)
        if not isinstance(flags, list) or len(flags) != len(_STATES):
            raise InputError(
                f"{key}_config must be a list of {len(_STATES)} times true or false, not {flags!r}"
            )
        return {state for state, flag in zip(_STATES, flags, strict=True) if _flag(f"{key}_config", flag)}

    def _fix_from_navsat(self, key: str, topic: str) -> None:
        self._topics["fix"].append("gps/fix")
        self.to_check.append(
            f"{key} ({topic}) is navsat_transform's output, and kf_nav reads the receiver itself. If your "
            "launch file remaps gps/fix, put that topic in fix_topics."
        )

    def _finish_inputs(self) -> None:
        if not self._topics["fix"]:
            self._topics["fix"].append("gps/fix")
            self.to_check.append("No input gives a position, and kf_nav needs one: set fix_topics.")
        self.values |= {f"{role}_topics": list(dict.fromkeys(names)) for role, names in self._topics.items()}
        if self._headings:
            for key in _OFFSETS:
                self._navsat.pop(key, None)
            self.values["heading_offset"] = round(math.remainder(self._offset, math.tau), 9)
            self.to_check.append(
                f"The absolute yaw of {', '.join(self._headings)} is not used, since kf_nav learns the "
                "heading from motion. If it is true to east, add heading_topics: "
                f"[{', '.join(self._headings)}]."
            )

    def _frames(self) -> None:
        self.values |= {ours: self._ekf.pop(theirs) for theirs, ours in _SAME.items() if theirs in self._ekf}
        world = self._ekf.pop("world_frame", None)
        is_global = world == self.values.get("map_frame", "map")
        self.values["two_d_mode"] = _flag("two_d_mode", self._ekf.pop("two_d_mode", False))
        publishes = _flag("publish_tf", self._ekf.pop("publish_tf", True))
        self.values["publish_tf"] = "map_to_odom" if publishes else "none"
        if publishes and not is_global:
            self.values["publish_local"] = True
            self.to_check.append(
                "This filter's output is now odometry/local. kf_nav also publishes map -> odom, and the "
                "pose in the map on odometry/filtered."
            )

    def _local(self, values: dict[str, Any]) -> None:
        """Take over from the filter in the odom frame: its sensors, and odom -> base if it publishes that."""
        local = Conversion("", dict(values), {})
        for role in ("odom", "imu"):
            self._topics[role] += local.values[f"{role}_topics"]
        self.lost += [
            f"The odom filter's {line}"
            for line in local.lost
            if line not in self.lost and " (" in line.split(":")[0]
        ]
        if not local.values.get("publish_local"):
            self.to_check.append(
                "The odom filter publishes no transform, so publish_local stays off. It would add "
                "odometry/local."
            )
            return
        self.values |= {"publish_local": True, "publish_tf": "map_to_odom"}
        self.to_check.append(
            "kf_nav replaces the odom filter too, with odom -> base and odometry/local. Stop all of "
            "robot_localization's nodes."
        )

    def _utm(self) -> None:
        keys = ("broadcast_utm_transform", "broadcast_cartesian_transform")
        if not _flag("use_local_cartesian", self._navsat.get("use_local_cartesian", False)):
            flags = [_flag(key, self._navsat.pop(key, False)) for key in keys]
            self.values |= {"utm_frame": "utm"} if any(flags) else {}

    def _datum(self) -> None:
        if not _flag("wait_for_datum", self._navsat.pop("wait_for_datum", False)):
            return
        datum = self._navsat.pop("datum", None)
        if datum is None:
            self.to_check.append("kf_nav does not wait for a datum: it takes the first fix until one is set.")
            return
        if not isinstance(datum, list) or len(datum) < 2:
            raise InputError(f"datum must be a list of latitude, longitude and yaw, not {datum!r}")
        self.values["datum"] = [_number("datum", value) for value in datum[:2]]
        yaw = self._offset
        if len(datum) > 2:
            yaw += _number("datum", datum[2])
        if yaw:
            self.values["datum_yaw"] = round(math.remainder(yaw, math.tau), 9)
        if self._offset:
            self.to_check.append(
                "datum_yaw includes magnetic_declination_radians and yaw_offset, as navsat_transform adds "
                "them to a given datum's yaw. Your map thus stays where it was."
            )


def _is_wheels(key: str, topic: str) -> bool:
    return key.startswith("odom") and bool(re.search(r"(^|/)odom$|wheel|controller|encoder", topic))


def _flag(key: str, value: Any) -> bool:
    if str(value).strip().lower() not in ("true", "false", "1", "0"):
        raise InputError(f"{key} must be true or false, not {value!r}")
    return str(value).strip().lower() in ("true", "1")


def _number(key: str, value: Any) -> float:
    try:
        if math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError):
        pass
    raise InputError(f"{key} must be a number, not {value!r}")
