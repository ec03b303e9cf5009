"""robot_localization's parameters as kf_nav's, with an account of all that is not carried over."""

import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from kf_nav.core.parameter import SettingsError
from kf_nav.core.settings import Settings
from kf_nav.offline.config import node_sections, read_yaml
from kf_nav.offline.errors import InputError

_STATES = (
    "x",
    "y",
    "z",
    "roll",
    "pitch",
    "yaw",
    "vx",
    "vy",
    "vz",
    "vroll",
    "vpitch",
    "vyaw",
    "ax",
    "ay",
    "az",
)
_INPUT = re.compile(r"(odom|pose|twist|imu)\d+")
_NAVSAT_KEYS = {
    "magnetic_declination_radians",
    "yaw_offset",
    "wait_for_datum",
    "datum",
    "zero_altitude",
    "delay",
}
_SAME = {
    "frequency": "frequency",
    "map_frame": "map_frame",
    "odom_frame": "odom_frame",
    "base_link_frame": "base_frame",
    "transform_time_offset": "transform_time_offset",
}
# The first pattern that matches a left-over key gives the reason.
_REASONS = {
    r".*_covariance|dynamic_process.*": "kf_nav has its own states and regimes; see `kf_nav tune`",
    r".*_threshold": "outliers are down-weighted, never locked out; see outlier_probability",
    r".*_(differential|relative)": "speeds come from the twist, and positions are absolute",
    r".*_(queue_size|nodelay)|sensor_timeout|transform_timeout|delay": "kf_nav needs no such setting",
    r"two_d_mode|zero_altitude": "kf_nav is always planar",
    r".*control.*|.*celeration_(limits|gains)": "commands are not used",
    r".*gravitational.*": "accelerations are not fused",
    r"smooth_lagged_data|history_length|predict_to_current_time": "late data is always used; see history",
    r"broadcast_.*|use_local_cartesian": "the map is a local east-north-up plane, and there is no utm frame",
    r"magnetic_declination_radians|yaw_offset|use_odometry_yaw": "the heading is learnt from motion",
    r"print_diagnostics|publish_filtered_gps": "always published",
    r"datum": "robot_localization ignores it too without wait_for_datum",
    r"use_sim_time": "give it to the launch file",
    r".*": "no counterpart",
}


class Conversion:
    """Keys are taken out of each node's parameters as they are used, so what remains is what was lost."""

    def __init__(self, name: str, ekf: dict[str, Any], navsat: dict[str, Any]) -> None:
        self.values: dict[str, Any] = {}
        self.to_check: list[str] = []
        self.lost: list[str] = []
        self._name, self._ekf, self._navsat = name, ekf, navsat
        self._topics: dict[str, list[str]] = {"fix": [], "odom": [], "imu": []}
        self._headings: list[str] = []
        for key in sorted(filter(_INPUT.fullmatch, ekf)):
            self._input(key)
        self._finish_inputs()
        self._frames()
        self._datum()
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
            if used := fused & {"yaw", "vyaw"}:
                self._topics["imu"].append(topic)
        elif re.search(r"odom(etry)?[/_](gps|gnss|navsat)|(gps|gnss)[/_]odom", topic) and fused & {"x", "y"}:
            used = {"x", "y"}
            self._fix_from_navsat(key, topic)
        elif {"x", "y"} <= fused and not differential and "vx" not in fused and not _is_wheels(key, topic):
            used = {"x", "y"}
            self._topics["fix"].append(topic)
            self.to_check.append(
                f"{key} ({topic}) is taken as a position in the map frame. If it is navsat_transform's "
                "output, put the receiver's NavSatFix topic in its place in fix_topics."
            )
        elif not key.startswith("pose") and fused & {"x", "vx"}:
            used = {"x", "y", "yaw", "vx", "vy", "vyaw"}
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
            keys = ("magnetic_declination_radians", "yaw_offset")
            offset = sum(_number(key, self._navsat.pop(key, 0.0)) for key in keys)
            self.values["heading_offset"] = round(math.remainder(offset, math.tau), 9)
            self.to_check.append(
                f"The absolute yaw of {', '.join(self._headings)} is not used, since kf_nav learns the "
                "heading from motion. If it is true to east, add heading_topics: "
                f"[{', '.join(self._headings)}]."
            )

    def _frames(self) -> None:
        self.values |= {ours: self._ekf.pop(theirs) for theirs, ours in _SAME.items() if theirs in self._ekf}
        world = self._ekf.pop("world_frame", None)
        is_global = world == self.values.get("map_frame", "map")
        publishes = _flag("publish_tf", self._ekf.pop("publish_tf", True))
        self.values["publish_tf"] = "map_to_odom" if publishes else "none"
        if publishes and not is_global:
            self.to_check.append(
                "This filter publishes odom -> base, and kf_nav publishes map -> odom. Keep a publisher of "
                "odom -> base, or set publish_tf: map_to_base."
            )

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
        if len(datum) > 2 and _number("datum", datum[2]):
            self.lost.append(f"The datum's yaw of {datum[2]} rad: kf_nav's map always has x to the east.")


def convert(paths: Sequence[Path]) -> Conversion:
    nodes: dict[str, dict[str, Any]] = {}
    for path in paths:
        for name, values in _nodes(read_yaml(path), path):
            nodes.setdefault(name, {}).update({str(key): value for key, value in values.items()})
    filters = [
        name for name, values in nodes.items() if any(map(_INPUT.fullmatch, values)) and "*" not in name
    ]
    filters = filters or [name for name, values in nodes.items() if any(map(_INPUT.fullmatch, values))]
    if not filters:
        raise InputError(f"no robot_localization filter (odom0, imu0, ...) in {', '.join(map(str, paths))}")
    for pattern in [name for name in nodes if name.endswith("*") and name not in filters]:
        shared = nodes.pop(pattern)
        nodes |= {name: shared | nodes[name] for name in filters}
    chosen = [name for name in filters if _is_global(nodes[name])] or filters
    navsats = [
        name
        for name in nodes
        if name not in filters and ("navsat" in name or _NAVSAT_KEYS & set(nodes[name]))
    ]
    for rivals in (chosen, navsats):
        if len(rivals) > 1:
            raise InputError(f"{' and '.join(rivals)} do the same job; convert a file with only one of them")
    conversion = Conversion(chosen[0], nodes[chosen[0]], nodes[navsats[0]] if navsats else {})
    for name in sorted(nodes.keys() - {*chosen, *navsats}):
        if name in filters:
            conversion.to_check.append(
                f"{name} publishes odom -> base, which kf_nav does not. Keep it running, unless your wheel "
                "controller publishes that transform."
            )
        else:
            conversion.lost.append(f"{name}: not a robot_localization node.")
    try:
        settings = Settings().updated(conversion.values)
    except SettingsError as error:
        raise InputError(f"{chosen[0]}: {error}") from None
    conversion.values = {name: getattr(settings, name) for name in conversion.values}
    return conversion


def _nodes(document: dict[Any, Any], path: Path) -> Iterator[tuple[str, dict[Any, Any]]]:
    """ROS 2's layout; ROS 1's with a key for each node; or ROS 1's for one node, named by its file."""
    if sections := list(node_sections(document)):
        yield from ((name.lstrip("/") or path.stem, values) for name, values in sections)
        return
    if flat := {key: value for key, value in document.items() if not isinstance(value, dict)}:
        yield path.stem, flat
    yield from ((str(key), value) for key, value in document.items() if isinstance(value, dict))


def _is_global(values: dict[str, Any]) -> bool:
    return bool(values.get("world_frame") == values.get("map_frame", "map"))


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
