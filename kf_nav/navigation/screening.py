"""Keeps values that no vehicle could produce away from the filter, and repairs covariances."""

import math

from kf_nav.core.measurements import (
    Covariance,
    Fix,
    GeoFix,
    Gyro,
    Heading,
    Measurement,
    Odometer,
    Pose,
    Unusable,
    Velocity,
)

# Wide enough for km/h and deg/s, which get a better message than "out of range".
_FASTEST = 1000.0
_HARDEST = 1e5  # wide enough for mg and cm/s²
_FURTHEST = 1e8  # m
_HIGHEST = 1e6  # m
_LEAST_VARIANCE = 1e-6  # a millimetre, which no sensor beats
_MOST_VARIANCE = 1e6  # a kilometre, which is no fix
_INVALID = "invalid value"

Screened = Fix | GeoFix | Odometer | Gyro | Velocity | Heading | Pose


def screened(measurement: Measurement) -> Screened | str:
    """The measurement, repaired where need be, or the reason to drop it. NaN fails every comparison here."""
    if isinstance(measurement, Gyro):
        if measurement.others and not math.hypot(*measurement.others, *measurement.lever) < _HARDEST:
            measurement = measurement._replace(others=None)
        return measurement if abs(measurement.yaw_rate) < _FASTEST else _INVALID
    if isinstance(measurement, Odometer):
        if not -_FASTEST < measurement.speed < _FASTEST:
            return _INVALID
        if not -_FASTEST < measurement.sideways < _FASTEST:
            measurement = measurement._replace(sideways=0.0)
        if measurement.yaw_rate is None or -_FASTEST < measurement.yaw_rate < _FASTEST:
            return measurement
        return measurement._replace(yaw_rate=None)
    if isinstance(measurement, Unusable):
        return measurement.reason
    if isinstance(measurement, Heading):
        return _with_usable_variance(measurement) if abs(measurement.yaw) < _FURTHEST else _INVALID
    if isinstance(measurement, Pose):
        return _screened_pose(measurement)
    if not isinstance(measurement, (Fix, GeoFix, Velocity)):  # Any other kind of sensor.
        return measurement if all(abs(x) < _FURTHEST for x in measurement if type(x) is float) else _INVALID
    if not math.hypot(*measurement.lever) < _FASTEST:
        return _INVALID
    if isinstance(measurement, Velocity):
        is_valid = abs(measurement.east) + abs(measurement.north) < _FASTEST
        return _with_usable_variance(measurement) if is_valid else _INVALID
    return _screened_fix(measurement)


def usable_covariance(covariance: Covariance | None) -> Covariance | None:
    """A safely positive definite covariance, or None where the variances mean nothing."""
    if covariance is None:
        return None
    ee, en, nn = covariance
    if not (ee > 0 and nn > 0):
        return None
    ee = _clamped(ee)
    nn = _clamped(nn)
    if not abs(en) < 0.999 * math.sqrt(ee * nn):
        en = 0.0
    return ee, en, nn


def usable_variance(variance: float | None) -> float | None:
    return _clamped(variance) if variance is not None and variance > 0 else None


def _clamped(variance: float) -> float:
    return min(max(variance, _LEAST_VARIANCE), _MOST_VARIANCE)


def _with_usable_variance(measurement: Heading | Velocity) -> Heading | Velocity:
    return measurement._replace(variance=usable_variance(measurement.variance))


def _screened_pose(pose: Pose) -> Pose | str:
    if not abs(pose.east) + abs(pose.north) < _FURTHEST:
        return _INVALID
    return pose._replace(
        yaw=pose.yaw if abs(pose.yaw) < _FURTHEST else math.nan,
        covariance=usable_covariance(pose.covariance),
        var_yaw=usable_variance(pose.var_yaw),
    )


def _screened_fix(fix: Fix | GeoFix) -> Fix | GeoFix | str:
    if isinstance(fix, Fix):
        if not abs(fix.east) + abs(fix.north) < _FURTHEST:
            return _INVALID
    elif not (abs(fix.latitude) <= 90 and abs(fix.longitude) <= 360):
        return _INVALID
    elif fix.latitude == fix.longitude == 0:
        return "no fix"
    covariance = usable_covariance(fix.covariance)
    if covariance:
        var_east, _, var_north = covariance
        if min(var_east, var_north) >= _MOST_VARIANCE:
            return "no fix"
    var_up = usable_variance(fix.var_up)
    if var_up == _MOST_VARIANCE or abs(fix.up if isinstance(fix, Fix) else fix.altitude) > _HIGHEST:
        fix = fix._replace(up=math.nan) if isinstance(fix, Fix) else fix._replace(altitude=math.nan)
    if var_up != fix.var_up:
        fix = fix._replace(var_up=var_up)
    return fix if covariance == fix.covariance else fix._replace(covariance=covariance)
