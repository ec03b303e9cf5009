"""A Memory as a JSON document, and back. docs/unattended.md describes the keys."""

import json
import math
from collections.abc import Callable
from typing import Any, get_args, get_type_hints

from kf_nav.core.memory import Memory, StoredError, StoredFrame, StoredPose

FORMAT = "kf_nav state"
VERSION = 1

_FURTHEST = 1e8  # No stored number but a stamp or a variance is larger.
_LEAST_SIGMA = 1e-12  # A smaller one is raised to this, so that its square does not vanish.
_LATEST = 2**63  # ns
_DATUM = "latitude", "longitude", "altitude", "yaw"
_ODOMETRY = "x", "y", "yaw"


def to_document(memory: Memory, boot: str) -> dict[str, Any]:
    """A part that `from_document` would refuse is left out, so that it cannot cost the rest."""
    odometry = memory.odometry and dict(zip(_ODOMETRY, memory.odometry, strict=True))
    pose = memory.pose and memory.pose._asdict()
    calibration = [each._asdict() for each in memory.calibration]
    frames = [each._asdict() for each in memory.frames]
    return {
        "format": FORMAT,
        "version": VERSION,
        "stamp": memory.stamp,
        "boot": boot,
        "datum": memory.datum and dict(zip(_DATUM, memory.datum, strict=True)),
        "pose": pose if _reads(_pose, pose) else None,
        "calibration": [each for each in calibration if _reads(_error, each)],
        "frames": [each for each in frames if _reads(_frame, each)],
        "odometry": odometry if _reads(_odometry, odometry) else None,
        "settings": dict(memory.settings),
        "stated_antenna": memory.stated_antenna,
    }


def _reads(read: Callable[[Any], object], entries: Any) -> bool:
    try:
        read(json.loads(json.dumps(entries)))
    except ValueError:
        return False
    return True


def from_document(document: dict[str, Any], boot: str) -> Memory:
    """Raises ValueError, which names the value that is missing or wrong."""
    stored_boot = _field(document, "boot", str)
    antenna = document.get("stated_antenna")
    return Memory(
        stamp=_field(document, "stamp", int),
        datum=_optional(document, "datum", _datum),
        pose=_optional(document, "pose", _pose),
        calibration=tuple(map(_error, _field(document, "calibration", list))),
        frames=tuple(map(_frame, _field(document, "frames", list))),
        odometry=_optional(document, "odometry", _odometry),
        is_clock_sound=not (boot and stored_boot) or boot == stored_boot,
        settings=_settings(_checked("settings", document.get("settings", {}), dict)),
        stated_antenna=None if antenna is None else _checked("stated_antenna", antenna, tuple[float, float]),
    )


def _optional(document: dict[str, Any], name: str, read: Callable[[Any], Any]) -> Any:
    if name in document and document[name] is None:
        return None
    return read(_field(document, name, dict))


def _datum(entries: Any) -> tuple[float, ...]:
    latitude, longitude, altitude, yaw = (_field(entries, name, float) for name in _DATUM)
    if abs(latitude) > 90 or abs(longitude) > 180:
        raise ValueError(f"datum is at {latitude:g}, {longitude:g}")
    return latitude, longitude, altitude, yaw


def _pose(entries: Any) -> StoredPose:
    pose = _record(StoredPose, entries)
    ee, en, nn = pose.covariance
    if not (ee > 0 and ee * nn > en * en):
        raise ValueError("covariance is not positive definite")
    return pose


def _error(entries: Any) -> StoredError:
    return _record(StoredError, entries)


def _frame(entries: Any) -> StoredFrame:
    return _record(StoredFrame, entries)


def _odometry(entries: Any) -> tuple[float, ...]:
    return tuple(_field(entries, name, float) for name in _ODOMETRY)


def _settings(entries: dict[str, Any]) -> dict[str, Any]:
    """They are only compared with the present ones, whose lists are tuples."""
    return {name: tuple(value) if isinstance(value, list) else value for name, value in entries.items()}


def _record(kind: Any, entries: Any) -> Any:
    return kind(*(_field(entries, name, hint) for name, hint in get_type_hints(kind).items()))


def _field(entries: Any, name: str, kind: Any) -> Any:
    if not isinstance(entries, dict) or name not in entries:
        raise ValueError(f"there is no {name} in {entries!r:.40}")
    return _checked(name, entries[name], kind)


def _checked(name: str, value: Any, kind: Any) -> Any:
    if parts := get_args(kind):
        if isinstance(value, list) and len(value) == len(parts):
            return tuple(_checked(name, *each) for each in zip(value, parts, strict=True))
    elif kind is float:
        least = 0.0 if "sigma" in name or "var_" in name else -math.inf
        most = _FURTHEST**2 if "var" in name else _FURTHEST
        if type(value) in (int, float) and least < value and abs(value) < most:
            return max(float(value), _LEAST_SIGMA) if "sigma" in name else float(value)
    elif type(value) is kind and (kind is not int or abs(value) < _LATEST):
        return value
    raise ValueError(f"{name} is {value!r:.40}")
