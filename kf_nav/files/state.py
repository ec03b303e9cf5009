"""The state file: a Memory as JSON, replaced atomically."""

import json
import math
import os
from pathlib import Path
from typing import Any, get_args, get_type_hints

from kf_nav.core.memory import Memory, StoredError, StoredFrame, StoredPose
from kf_nav.core.results import Finding
from kf_nav.files.text import destination

FORMAT, VERSION = "kf_nav state", 1

_LARGEST = 1 << 20  # bytes; a state is a few thousand
_FURTHEST = 1e8  # No stored number but a stamp or a variance is larger.
_DATUM, _ODOMETRY = ("latitude", "longitude", "altitude", "yaw"), ("x", "y", "yaw")


class StateFile:
    """A file that cannot be used is left alone, and the state is then kept beside it, in NAME.new.

    `boot` names the computer's present boot, if that is known.
    """

    def __init__(self, path: Path, boot: str = "") -> None:
        self.path, self._boot = path, boot
        self.memory: Memory | None = None
        self.findings: list[Finding] = []
        if problem := self._load():
            self.path = path.with_name(f"{path.name}.new")
            self._load()
            start = f"starts from {self.path.name}" if self.memory else "starts without it"
            message = f"{path} {problem}. kf_nav {start}, and keeps its state in {self.path.name} instead."
            self.findings.append(Finding("state_unusable", "", f"{message} Look at the file, and remove it."))

    def save(self, memory: Memory) -> None:
        """The file is whole after a crash or a power cut at any moment. Raises OSError."""
        target = destination(self.path)
        scratch = target.with_name(f".{target.name}.tmp")  # One name, so that crashes leave no litter.
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with scratch.open("w", encoding="utf-8") as file:
                file.write(json.dumps(_document(memory, self._boot), indent=1) + "\n")
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                scratch.chmod(target.stat().st_mode)
            os.replace(scratch, target)
        except OSError:
            scratch.unlink(missing_ok=True)
            raise

    def _load(self) -> str:
        """Returns what is wrong with the file, if it is there."""
        try:
            if not self.path.exists():
                return ""
            if not self.path.is_file() or self.path.stat().st_size > _LARGEST:
                return "is no state file of kf_nav"
            document = json.loads(self.path.read_bytes())
        except OSError as error:
            return f"cannot be read: {error.strerror}"
        except (ValueError, RecursionError):
            return "is cut short, or is not JSON"
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            return "is no state file of kf_nav"
        if (version := document.get("version")) != VERSION:
            return f"has format version {version!r:.20}, and this kf_nav reads only version {VERSION}"
        try:
            self.memory = _memory(document, self._boot)
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            return f"has a missing or wrong value: {error}"
        return ""


def _document(memory: Memory, boot: str) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": VERSION,
        "stamp": memory.stamp,
        "boot": boot,
        "datum": memory.datum and dict(zip(_DATUM, memory.datum, strict=True)),
        "pose": memory.pose and memory.pose._asdict(),
        "calibration": [each._asdict() for each in memory.calibration],
        "frames": [each._asdict() for each in memory.frames],
        "odometry": memory.odometry and dict(zip(_ODOMETRY, memory.odometry, strict=True)),
    }


def _memory(document: dict[str, Any], boot: str) -> Memory:
    datum, pose, odometry = (document[name] for name in ("datum", "pose", "odometry"))
    memory = Memory(
        _checked("stamp", document["stamp"], int),
        datum and tuple(_checked(name, datum[name], float) for name in _DATUM),
        pose and _record(StoredPose, pose),
        tuple(_record(StoredError, each) for each in document["calibration"]),
        tuple(_record(StoredFrame, each) for each in document["frames"]),
        odometry and tuple(_checked(name, odometry[name], float) for name in _ODOMETRY),
        not (boot and document["boot"]) or boot == document["boot"],
    )
    if memory.datum and not (abs(memory.datum[0]) <= 90 and abs(memory.datum[1]) <= 180):
        raise ValueError("datum")
    if memory.pose:
        ee, en, nn = memory.pose.covariance
        if not (ee > 0 and ee * nn > en * en):
            raise ValueError("covariance")
    return memory


def _record(kind: Any, entries: dict[str, Any]) -> Any:
    return kind(*(_checked(name, entries[name], hint) for name, hint in get_type_hints(kind).items()))


def _checked(name: str, value: Any, kind: Any) -> Any:
    if parts := get_args(kind):
        return tuple(_checked(name, *each) for each in zip(value, parts, strict=True))
    if kind is float and type(value) in (int, float):
        least = 0.0 if "sigma" in name or "var_" in name else -math.inf
        most = _FURTHEST ** (1 + ("var" in name))
        if least < value and abs(value) < most:
            return float(value)
    elif type(value) is kind and (kind is not int or abs(value) < 2**63):
        return value
    raise ValueError(f"{name} is {value!r:.40}")
