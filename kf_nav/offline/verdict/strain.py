"""Remarks on how hard the filter had to work: its regimes, its heading and its calibration."""

import math
from collections.abc import Iterator

from kf_nav.core.results import Status
from kf_nav.core.settings import Settings
from kf_nav.models.regimes import FIX_REGIMES, MOTION_REGIMES
from kf_nav.offline.verdict.remark import BAD, CHECK, NOTE, ON_LATENCY, ON_SPEED, Remark
from kf_nav.offline.verdict.witness import Witness

_SKY = "Check the antenna's view of the sky"
# Regimes, the share of the time that a sound drive may spend in them, what that means, and the remedy.
_LIMITS = (
    (
        {"slip", "jolt"},
        0.25,
        "The wheels seem to slip",
        "If they did grip, check odometer_scale, antenna_offset and the clocks",
    ),
    (
        {"poor", "astray", "wild"},
        0.25,
        "The fixes are far worse than their stated accuracy",
        f"{_SKY}, or set fix_sigma_scale",
    ),
    ({"multipath"}, 0.4, "The fixes drift away from the odometry, as under multipath,", _SKY),
    ({"shaken"}, 0.1, "The IMU disagrees with the vehicle's motion", "Check that it is firmly mounted"),
)
# In place of the meaning and the remedy of poor fixes, if they state no accuracy.
_POOR_UNSTATED = "The fixes are far worse than fix_sigma", f"{_SKY}, or raise fix_sigma"
_SUBJECTS = {"odometer_scale": ON_SPEED, "fix_latency": ON_LATENCY}


def on_strain(witness: Witness, status: Status, settings: Settings, is_stated: bool) -> Iterator[Remark]:
    """`is_stated` is whether the fixes state their accuracy."""
    yield from _on_calibration(status, settings)
    for names, most, meaning, remedy in _LIMITS:
        if "poor" in names and not is_stated:
            meaning, remedy = _POOR_UNSTATED
        share = sum(rows for mode, rows in witness.regimes.items() if names & _names(mode)) / witness.rows
        text = f"{meaning} {share:.0%} of the time."
        if share < most / 5 or ("slip" in names and "odometer_scale" not in status.calibration):
            continue
        if share > most:
            level = BAD if share > 3 * most else CHECK
            yield Remark(level, f"{text} {remedy}.", blames_fixes=remedy.startswith(_SKY))
        else:
            yield Remark(NOTE, text, blames_fixes=remedy.startswith(_SKY))
    for source, counts in status.inputs.items():
        if counts.accuracy is None and counts.down_weighted > max(0.3 * counts.used, 20):
            text = f"{counts.down_weighted} of {counts.used} messages of {source} contradict the rest."
            yield Remark(CHECK, f"{text} Check its unit, its axes and its clock.")
    if not witness.rows_with_heading:
        remedy = "Drive in one direction for several times the error of the fixes."
        yield Remark(CHECK, f"The heading was never found. {remedy}")


def _names(mode: int) -> set[str]:
    """The textbook filter has no regimes."""
    fix, motion = divmod(mode, len(MOTION_REGIMES))
    return {FIX_REGIMES[fix].name, MOTION_REGIMES[motion].name} if mode >= 0 else set()


def _on_calibration(status: Status, settings: Settings) -> Iterator[Remark]:
    scale = settings.odometer_scale
    bounds = {
        "odometer_scale": (scale, 3 * max(settings.odometer_scale_sigma, 0.03) * scale),
        "gyro_bias": (settings.gyro_bias, 5 * max(settings.gyro_bias_sigma, 0.005)),
        "fix_latency": (settings.fix_latency, 0.7),
        "gyro_scale": (1.0, 0.03),
        "imu_lag": (0.0, 1.0),
    }
    for name, (value, sigma) in status.calibration.items():
        kind, _, source = name.partition(" ")  # A second sensor's name follows, in brackets.
        given, bound = bounds.get(kind, (0.0, math.inf))
        if abs(value - given) - sigma > bound:
            text = f"The learnt {name} is {value:.3g}, too far from the assumed {given:g} to correct well."
            remedy = (
                "Set that parameter, or let `kf_nav tune` find it"
                if hasattr(settings, name)
                else "Check the IMU's mounting and clock"
            )
            yield Remark(CHECK, f"{text} {remedy}.", "", _SUBJECTS.get(kind, ""), source[1:-1])
