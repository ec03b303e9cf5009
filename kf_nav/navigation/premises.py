"""The settings that a calibration rests on. One that the user has changed wins over what was learnt."""

from typing import Any

from kf_nav.core.memory import Memory, StoredError
from kf_nav.core.settings import Settings

# Each setting, and the calibrations that are learnt again when it changes.
_RESTING_ON = {
    "odometer_scale": ("odometer_scale",),
    "gyro_bias": ("gyro_bias",),
    "fix_latency": ("fix_latency",),
    "wheelbase": ("wheel_yaw_rate_scale", "wheel_curvature"),
    "imu_rpy": ("gyro_bias", "gyro_scale"),
}
_AGREEING = 3.0  # sigmas


def premises(settings: Settings) -> dict[str, Any]:
    """The settings to keep in a Memory."""
    return {name: getattr(settings, name) for name in (*_RESTING_ON, "datum_yaw")}


def revised(memory: Memory, settings: Settings) -> Memory:
    """Without the calibrations that these settings overrule."""
    kept = (each for each in memory.calibration if not _is_overruled(each, memory, settings))
    return memory._replace(calibration=tuple(kept))


def _is_overruled(error: StoredError, memory: Memory, settings: Settings) -> bool:
    if memory.settings:
        names = (name for name, resting in _RESTING_ON.items() if error.name in resting)
        return any(memory.has_changed(name, getattr(settings, name)) for name in names)
    # An older state file does not say. Any setting but the default may then be new.
    if error.name not in _RESTING_ON:
        return False
    given = getattr(settings, error.name)
    return given != getattr(Settings, error.name) and abs(given - error.value) > _AGREEING * error.sigma
