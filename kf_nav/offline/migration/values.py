"""Single values from robot_localization's files, as people type them."""

import math
from typing import Any

from kf_nav.files.errors import InputError

STATES = [*"xyz", "roll", "pitch", "yaw", "vx", "vy", "vz", "vroll", "vpitch", "vyaw", "ax", "ay", "az"]


def flag(key: str, value: Any) -> bool:
    if str(value).strip().lower() not in ("true", "false", "1", "0"):
        raise InputError(f"{key} must be true or false, not {value!r}")
    return str(value).strip().lower() in ("true", "1")


def number(key: str, value: Any) -> float:
    try:
        if math.isfinite(result := float(value)):
            return result
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{key} must be a number, not {value!r}")
