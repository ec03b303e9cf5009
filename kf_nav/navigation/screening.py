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
_FURTHEST, _HIGHEST = 1e8, 1e6  # m
_LEAST_VARIANCE, _MOST_VARIANCE = 1e-6, 1e6  # a millimetre, which no sensor beats; a kilometre is no fix
_INVALID = "invalid value"

Screened = Fix | GeoFix | Odometer | Gyro | Velocity | Heading | Pose


def screened(measurement: Measurement) -> Screened | str:
    """The measurement, repaired where need be, or the reason to drop it. NaN fails every comparison here."""
    if isinstance(measurement, Gyro):
        _, _, yaw_rate, others, lever = measurement
        if others and not math.hypot(*others, *lever) < _HARDEST:
            measurement = measurement._replace(others=None)
        return measurement if abs(yaw_rate) < _FASTEST else _INVALID
    if isinstance(measurement, Odometer):
        _, _, speed, turn, sideways, _, _ = measurement
        if not -_FASTEST < speed < _FASTEST:
            return _INVALID
        if not -_FASTEST < sideways < _FASTEST:
            measurement = measurement._replace(sideways=0.0)
        if turn is None or -_FASTEST < turn < _FASTEST:
            return measurement
        return measurement._replace(yaw_rate=None)
    if isinstance(measurement, Unusable):
        return measurement.reason
    if isinstance(measurement, Heading):
        return _with_usable_variance(measurement) if abs(measurement.yaw) < _FURTHEST else _INVALID
    if isinstance(measurement, Pose):
        _, _, east, north, yaw, covariance, var_yaw = measurement
        usable = (
            yaw if abs(yaw) < _FURTHEST else math.nan,
            usable_covariance(covariance),
            usable_variance(var_yaw),
        )
        return Pose(*measurement[:4], *usable) if abs(east) + abs(north) < _FURTHEST else _INVALID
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
    if covariance is None or not (covariance[0] > 0 and covariance[2] > 0):
        return None
    ee, en, nn = covariance
    ee, nn = min(max(ee, _LEAST_VARIANCE), _MOST_VARIANCE), min(max(nn, _LEAST_VARIANCE), _MOST_VARIANCE)
    return ee, en if abs(en) < 0.999 * math.sqrt(ee * nn) else 0.0, nn


def usable_variance(variance: float | None) -> float | None:
    return (
        min(max(variance, _LEAST_VARIANCE), _MOST_VARIANCE) if variance is not None and variance > 0 else None
    )


def _with_usable_variance(measurement: Heading | Velocity) -> Heading | Velocity:
    return measurement._replace(variance=usable_variance(measurement.variance))


def _screened_fix(fix: Fix | GeoFix) -> Fix | GeoFix | str:
    if isinstance(fix, Fix):
        if not abs(fix.east) + abs(fix.north) < _FURTHEST:
            return _INVALID
    elif not (abs(fix.latitude) <= 90 and abs(fix.longitude) <= 360):
        return _INVALID
    elif fix.latitude == fix.longitude == 0:
        return "no fix"
    covariance = usable_covariance(fix.covariance)
    if covariance and min(covariance[0], covariance[2]) >= _MOST_VARIANCE:
        return "no fix"
    var_up = usable_variance(fix.var_up)
    if var_up == _MOST_VARIANCE or abs(fix.up if isinstance(fix, Fix) else fix.altitude) > _HIGHEST:
        fix = fix._replace(up=math.nan) if isinstance(fix, Fix) else fix._replace(altitude=math.nan)
    if var_up != fix.var_up:
        fix = fix._replace(var_up=var_up)
    return fix if covariance == fix.covariance else fix._replace(covariance=covariance)
