"""Remarks on how hard the filter had to work: its regimes, its heading and its calibration."""

import math
from collections.abc import Iterator

from kf_nav.core.results import Status
from kf_nav.core.settings import Settings
from kf_nav.models.regimes import FIX_REGIMES, MOTION_REGIMES
from kf_nav.offline.verdict.remark import BAD, CHECK, NOTE, Remark
from kf_nav.offline.verdict.witness import Witness

_SKY = "Check the antenna's view of the sky"
# Regimes, the share of the time that a sound drive may spend in them, what that means, and the remedy.
_LIMITS = (
    (
        {"slip", "jolt"},
        0.25,
        "The vehicle does not move as its wheels say",
        "If they did grip, check odometer_scale, antenna_offset and the clocks",
    ),
    ({"poor", "wild"}, 0.25, "The fixes are far worse than they state", f"{_SKY}, or set fix_sigma_scale"),
    ({"multipath"}, 0.4, "The fixes slide away from the odometry", _SKY),
    ({"shaken"}, 0.1, "The IMU does not feel how the vehicle moves", "Check that it is firmly mounted"),
)


def on_strain(witness: Witness, status: Status, settings: Settings) -> Iterator[Remark]:
    yield from _on_calibration(status, settings)
    for names, most, meaning, remedy in _LIMITS:
        share = sum(rows for mode, rows in witness.regimes.items() if names & _names(mode)) / witness.rows
        text = f"{meaning} {share:.0%} of the time."
        if share < most / 5 or ("slip" in names and "odometer_scale" not in status.calibration):
            continue
        yield (
            Remark(BAD if share > 3 * most else CHECK, f"{text} {remedy}.")
            if share > most
            else Remark(NOTE, text)
        )
    for source, counts in status.inputs.items():
        if counts.accuracy is None and counts.down_weighted > max(0.3 * counts.used, 20):
            text = f"{source} contradicts the rest in {counts.down_weighted} of {counts.used} messages."
            yield Remark(CHECK, f"{text} Check its unit, its axes and its clock.")
    if not witness.rows_with_heading:
        yield Remark(CHECK, "The heading was never found. Drive several times the fixes' error one way.")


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
        given, bound = bounds.get(name.split()[0], (0.0, math.inf))
        if abs(value - given) - sigma > bound:
            text = f"{name} has run from {given:g} to {value:.3g}, further than the filter follows well."
            remedy = (
                "Set it, as `kf_nav tune` does"
                if hasattr(settings, name)
                else "Check the IMU's mounting and clock"
            )
            yield Remark(CHECK, f"{text} {remedy}.")
