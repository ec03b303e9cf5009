"""robot_localization's parameters as kf_nav's, with an account of all that is not carried over."""

import math
import textwrap
from typing import Any

from kf_nav.files.errors import InputError
from kf_nav.offline.migration.losses import FILTER_INTERFACES, NAVSAT_INTERFACES, UTM_SCALE, left_over
from kf_nav.offline.migration.sensors import USED, Sensor, take_sensors
from kf_nav.offline.migration.values import STATES, flag, number

_OFFSETS = "magnetic_declination_radians", "yaw_offset"
NAVSAT_KEYS = {*_OFFSETS, "wait_for_datum", "datum", "zero_altitude", "delay"}
_SAME = {
    "frequency": "frequency",
    "map_frame": "map_frame",
    "odom_frame": "odom_frame",
    "base_link_frame": "base_frame",
    "transform_time_offset": "transform_time_offset",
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
        self._topics: dict[str, list[str]] = {"fix": [], "pose": [], "odom": [], "imu": []}
        self._headings: list[str] = []
        self._offset = sum(number(key, navsat.get(key, 0.0)) for key in _OFFSETS)
        sensors, unread = take_sensors(ekf)
        self.lost += unread
        self._has_navsat = bool(navsat) or any(sensor.role == "navsat" for sensor in sensors)
        for sensor in sensors:
            self._input(sensor)
        self._frames()
        if local is not None:
            self._local(dict(local))
        self._finish_inputs()
        self._datum()
        self._initial_state()
        self._utm()
        self.lost += [*left_over(ekf), *(f"navsat_transform's {line}" for line in left_over(navsat))]

    def account(self) -> str:
        lines = [f"Converted from robot_localization's {self._name or 'filter'}."]
        for title, items in (
            ("To check:", self.to_check),
            ("Not carried over:", self.lost),
            ("Interfaces that are lost:", FILTER_INTERFACES + NAVSAT_INTERFACES * self._has_navsat),
        ):
            wrapped = (
                textwrap.fill(item, 100, initial_indent="- ", subsequent_indent="  ") for item in items
            )
            lines += ["", title, *wrapped] if items else []
        return "\n".join(lines)

    def _input(self, sensor: Sensor) -> None:
        role = sensor.role
        if role == "navsat":
            self._topics["fix"].append("gps/fix")
        elif role:
            self._topics[role].append(sensor.topic)
        if note := _note(sensor):
            self.to_check.append(f"{sensor} {note}")
        if "yaw" in sensor.fused and sensor.is_absolute and role not in ("odom", "pose"):
            self._headings.append(sensor.topic)
        self.lost += _unused(sensor, role)

    def _finish_inputs(self) -> None:
        if not (self._topics["fix"] or self._topics["pose"]):
            self._topics["fix"].append("gps/fix")
            self.to_check.append(
                "No input gives a position, and kf_nav needs one: set fix_topics or pose_topics."
            )
        if not self._topics["pose"]:
            del self._topics["pose"]
        elif self._topics["fix"]:
            self.to_check.append(
                "The fixes define the map. Where each localiser's frame lies in it is learnt."
            )
        else:
            self.to_check.append("fix_topics is empty, so the localiser's frame is the map.")
        self.values |= {f"{role}_topics": list(dict.fromkeys(names)) for role, names in self._topics.items()}
        if self._headings:
            for key in _OFFSETS:
                self._navsat.pop(key, None)
            self.values["heading_offset"] = round(math.remainder(self._offset, math.tau), 9)
            self.to_check.append(
                f"The absolute yaw of {', '.join(self._headings)} is not used, since kf_nav learns the "
                "heading from motion. If that yaw is accurate, and 0 to the east, add heading_topics: "
                f"[{', '.join(self._headings)}]."
            )

    def _frames(self) -> None:
        self.values |= {ours: self._ekf.pop(theirs) for theirs, ours in _SAME.items() if theirs in self._ekf}
        world = self._ekf.pop("world_frame", None)
        is_global = world == self.values.get("map_frame", "map")
        self.values["two_d_mode"] = flag("two_d_mode", self._ekf.pop("two_d_mode", False))
        publishes = flag("publish_tf", self._ekf.pop("publish_tf", True))
        self.values["publish_tf"] = "map_to_odom" if publishes else "none"
        if publishes and not is_global:
            self.values["publish_local"] = True
            self.to_check.append(
                "This filter's output is now odometry/local. kf_nav also publishes map -> odom, and the "
                "pose in the map on odometry/filtered."
            )

    def _local(self, values: dict[str, Any]) -> None:
        """Take over from the filter in the odom frame: its sensors, and odom -> base if it publishes that."""
        sensors, unread = take_sensors(values)
        self.lost += [f"The odom filter's {line}" for line in unread]
        for sensor in sensors:
            role = sensor.role
            if role in ("fix", "pose", "navsat") or sensor.topic in self._topics["pose"]:
                if role == "navsat" or sensor.topic in self._topics["fix"] + self._topics["pose"]:
                    continue  # The map filter's use of it counts.
                role = "odom"  # Its pose is in the odom frame.
            if role:
                self._topics[role].append(sensor.topic)
            self.lost += [
                f"The odom filter's {line}" for line in _unused(sensor, role) if line not in self.lost
            ]
        if "initial_state" in values:
            self.lost.append("The odom filter's initial_state: odometry/local starts at zero.")
        if not flag("publish_tf", values.get("publish_tf", True)):
            self.to_check.append(
                "The odom filter publishes no transform, so publish_local stays off. It would add "
                "odometry/local."
            )
            return
        if self.values["publish_tf"] == "none":
            self.to_check.append(
                "The map filter publishes no map -> odom, so publish_tf is none. kf_nav then publishes no "
                "odom -> base either: keep the odom filter running. To replace it and publish both "
                "transforms, set publish_tf to map_to_odom and publish_local to true."
            )
            return
        self.values["publish_local"] = True
        self.to_check.append(
            "kf_nav replaces the odom filter too, with odom -> base and odometry/local. Stop all of "
            "robot_localization's nodes."
        )

    def _initial_state(self) -> None:
        if (given := self._ekf.pop("initial_state", None)) is None:
            return
        if not isinstance(given, list) or len(given) != len(STATES):
            self.lost.append(f"initial_state: it is not {len(STATES)} numbers, so it had no effect.")
            return
        state = {name: number("initial_state", value) for name, value in zip(STATES, given, strict=True)}
        if not any(state.values()):  # As a pose, it would claim that the vehicle starts facing east.
            self.lost.append(
                "initial_state: all zeros is robot_localization's default. If the vehicle really starts "
                "there, set initial_pose: [0.0, 0.0, 0.0]."
            )
            return
        self.values["initial_pose"] = [state.pop(name) for name in ("x", "y", "yaw")]
        if unused := [name for name, value in state.items() if value]:
            self.lost.append(f"{', '.join(unused)} of initial_state: initial_pose has only x, y and yaw.")
        if self._topics["fix"] and "datum" not in self.values:
            self.to_check.append(
                "initial_pose, from initial_state, is in the map frame. Set datum, or the map's origin is "
                "the first fix at each start."
            )

    def _utm(self) -> None:
        keys = ("broadcast_utm_transform", "broadcast_cartesian_transform")
        if not flag("use_local_cartesian", self._navsat.get("use_local_cartesian", False)):
            flags = [flag(key, self._navsat.pop(key, False)) for key in keys]
            self.values |= {"utm_frame": "utm"} if any(flags) else {}
            self.to_check += [UTM_SCALE] * self._has_navsat

    def _datum(self) -> None:
        if not flag("wait_for_datum", self._navsat.pop("wait_for_datum", False)):
            return
        datum = self._navsat.pop("datum", None)
        if datum is None:
            self.to_check.append("kf_nav does not wait for a datum: it takes the first fix until one is set.")
            return
        if not isinstance(datum, list) or len(datum) < 2:
            raise InputError(f"datum must be a list of latitude, longitude and yaw, not {datum!r}")
        self.values["datum"] = [number("datum", value) for value in datum[:2]]
        yaw = self._offset
        if len(datum) > 2:
            yaw += number("datum", datum[2])
        if yaw:
            self.values["datum_yaw"] = round(math.remainder(yaw, math.tau), 9)
        if self._offset:
            self.to_check.append(
                "datum_yaw includes magnetic_declination_radians and yaw_offset, as navsat_transform adds "
                "them to a given datum's yaw. Your map thus stays where it was."
            )


def _note(sensor: Sensor) -> str:
    """What to check about an input, as the rest of a sentence that starts with its name."""
    role = sensor.role
    if role == "navsat":
        return (
            "is navsat_transform's output, and kf_nav reads the receiver itself, as an absolute position. If "
            "your launch file remaps gps/fix, put that topic in fix_topics."
        )
    if role == "fix":
        return (
            "is taken as a position in the map frame. If it is navsat_transform's output, put the receiver's "
            "NavSatFix topic in its place in fix_topics. If it is a localiser, move it to pose_topics."
        )
    if role == "pose":
        return (
            "is taken as a localiser. Only one node may publish map -> odom: in AMCL, set tf_broadcast to "
            "false. If it drifts, as lidar or visual odometry does, move it to odom_topics."
        )
    if role == "odom" and not sensor.fused & {"yaw", "vyaw"}:
        return "is taken as odometry. kf_nav also uses its yaw rate, unless the fixes contradict it."
    if role == "odom" and not sensor.is_absolute:
        return "is differential or relative, so it is taken as odometry: only its motion is used."
    return ""


def _unused(sensor: Sensor, role: str | None) -> list[str]:
    if role is None:
        return [f"{sensor}: it gives no position, forward speed or gyro rate."]
    unused = [state for state in STATES if state in sensor.fused - USED[role]]
    return [f"{', '.join(unused)} of {sensor}: not among kf_nav's inputs."] if unused else []
