"""The warning for an excluded input. A test's ratio chooses the code and the hint, and nothing else."""

import math
from typing import Any

from kf_nav.estimation.integrity.evidence import Evidence
from kf_nav.estimation.integrity.legs import BEARING, DEGREES
from kf_nav.estimation.readings import ACCELEROMETER, GYRO, HEADING, SPEED, WHEEL_YAW_RATE, quantity_of
from kf_nav.estimation.state import Key

_UNITS = {3.6: "km/h", 2.237: "mph", 1.944: "knots", 3.281: "ft/s", 100.0: "cm/s"}
_NEAR = 0.12  # the share by which a ratio may miss a factor
_NONE = 0.05  # a ratio that is only noise
_OFFSET_HINT = "Yaw must be 0 to the east and counter-clockwise; a constant error goes in heading_offset"
_BEARING_HINT = "It looks like a bearing, clockwise from north: change heading_is_bearing"

Warning = tuple[str, dict[str, Any]]  # the code, and the details of its message


def warning(
    key: Key, evidence: Evidence, is_defect: bool, has_wheels: bool, is_proven: bool, odometer_scale: float
) -> Warning:
    """A unit does not change, so an input that `is_proven` is never said to have a wrong one."""
    quantity = quantity_of(key)
    ratio = evidence.ratio if evidence.inputs[0] == key or not evidence.ratio else 1 / evidence.ratio
    is_by_legs = is_defect and not evidence.reason
    if quantity == ACCELEROMETER and evidence.reason:
        return "accelerometer_unusable", {"reason": evidence.reason}
    if quantity == HEADING and (is_by_legs or evidence.reason == BEARING or _is_near(ratio, -1.0)):
        hint = _OFFSET_HINT if is_by_legs else _BEARING_HINT
        return "heading_wrong", {"degrees": math.degrees(evidence.size), "hint": hint}
    if quantity == SPEED:
        unit = next((factor for factor in _UNITS if _is_near(ratio, factor) and not is_proven), None)
        if is_by_legs and not ratio:
            return "dead_encoder", {}
        if is_by_legs or unit:
            hint = f", as if in {_UNITS[unit]}" if unit else ""
            ratio = unit or ratio
            return "speed_unit", {"ratio": ratio, "unit": hint, "scale": ratio * odometer_scale}
    if quantity in (GYRO, WHEEL_YAW_RATE):
        if abs(ratio) < _NONE and (is_by_legs or not is_proven):
            return "yaw_rate_unfilled", {}
        if _is_near(ratio, -1.0):
            return "yaw_rate_sign", {}
        if _is_near(ratio, DEGREES):
            return "yaw_rate_unit", {}
    code = "wheel_slip" if has_wheels and not evidence.reason else "source_faulty"
    return code, {"how": evidence.reason or _size(quantity, evidence)}


def _size(quantity: str, evidence: Evidence) -> str:
    if quantity == SPEED:
        return f"by {evidence.size / evidence.window:.2g} m/s"
    if quantity in (GYRO, WHEEL_YAW_RATE, HEADING) and len(evidence.inputs) < 3:
        return f"by {math.degrees(evidence.size):.0f} degrees"
    return f"by {evidence.size:.2g} m"


def _is_near(ratio: float, factor: float) -> bool:
    return abs(ratio / factor - 1) < _NEAR
