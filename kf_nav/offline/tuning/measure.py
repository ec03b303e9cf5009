"""The settings that can be read straight from a recording and one pass of the filter over it."""

import math
from collections import Counter, defaultdict

import numpy as np
from scipy.optimize import least_squares

from kf_nav.core.measurements import SECOND, Fix, GeoFix, Gyro, Odometer
from kf_nav.core.results import Status
from kf_nav.core.settings import Settings
from kf_nav.models.regimes import AS_STATED, FIX_REGIMES
from kf_nav.navigation.navigator import Navigator
from kf_nav.navigation.screening import screened
from kf_nav.offline.tuning.trial import Arrivals

_LEAST_SAMPLES = 30
_STRETCH = 20  # samples
_QUIET = 0.02  # the quantile of the stretches that is taken
_QUIET_SHARE = 0.58  # of the sigma, which white noise has at that quantile
_LONGEST_LAG = 30.0  # s; slower errors are partly taken up by the track, and so cannot be seen in full
_CORRELATION_TIMES_TO_LOWER = 5


def sample_noise(arrivals: Arrivals, settings: Settings) -> dict[str, float]:
    """Each rate's sigma, from its second differences, which have six times its variance.

    Only the quietest stretches count. In the others there is vibration too, which the filter measures itself.
    """
    series: dict[tuple[str, str], list[float]] = defaultdict(list)
    for measurement, _ in arrivals:
        if isinstance(measurement, Gyro):
            series["gyro_sigma", measurement.source].append(measurement.yaw_rate)
        elif isinstance(measurement, Odometer):
            series["speed_sigma", measurement.source].append(measurement.speed / settings.odometer_scale)
            if measurement.yaw_rate is not None:
                series["wheel_yaw_rate_sigma", measurement.source].append(measurement.yaw_rate)
    sigmas: dict[str, float] = {}
    for (name, _), values in series.items():
        bends = np.diff(values, 2)
        bends = bends[np.isfinite(bends)]
        stretches = bends[: len(bends) // _STRETCH * _STRETCH].reshape(-1, _STRETCH)
        levels = np.sqrt(np.mean(stretches**2, axis=1) / 6)
        levels = levels[levels > 1e-6]  # An encoder at rest has no noise to show.
        if len(levels) > 1:  # A setting is the floor for all sensors of its kind.
            sigmas[name] = min(float(np.quantile(levels, _QUIET)) / _QUIET_SHARE, sigmas.get(name, math.inf))
    return sigmas


def calibration(status: Status, settings: Settings) -> dict[str, float]:
    """What the filter has learnt well, with a margin for the next drive.

    A gyro's bias changes each time that it is switched on, so its sigma is left as it is.
    """
    values: dict[str, float] = {}
    learnt = status.calibration
    if (
        scale := learnt.get("odometer_scale")
    ) and 2 * scale.sigma < scale.value * settings.odometer_scale_sigma:
        values |= {
            "odometer_scale": scale.value,
            "odometer_scale_sigma": max(2 * scale.sigma / scale.value, 0.005),
        }
    if (bias := learnt.get("gyro_bias")) and 2 * bias.sigma < abs(bias.value - settings.gyro_bias):
        values["gyro_bias"] = bias.value
    if (latency := learnt.get("fix_latency")) and 2 * latency.sigma < settings.fix_latency_sigma:
        if 2 * latency.sigma < abs(latency.value - settings.fix_latency):
            values["fix_latency"] = latency.value
        values["fix_latency_sigma"] = max(2 * latency.sigma, 0.02)
    return values


def fix_noise(
    arrivals: Arrivals, navigator: Navigator, status: Status, settings: Settings
) -> dict[str, float]:
    """The size and the correlation time of the fixes' errors, from their residuals about the smoothed track.

    Without a yaw rate and a speed, the track follows the errors, and nothing can be said.
    """
    fixes = _fixes_of_main_receiver(arrivals, navigator)
    if len(fixes) < _LEAST_SAMPLES or "odometer_scale" not in status.calibration or status.model == "pv":
        return {}
    latency = (
        status.calibration["fix_latency"].value
        if "fix_latency" in status.calibration
        else settings.fix_latency
    )
    track = navigator.smoothed([fix.stamp - round(max(latency, 0.0) * SECOND) for fix in fixes])
    is_stated = fixes[0].covariance is not None
    residuals = np.array(
        [
            (
                complex(fix.east - at.east, fix.north - at.north)
                - complex(*fix.lever[:2]) * np.exp(1j * at.yaw)
            )
            / (math.sqrt((fix.covariance[0] + fix.covariance[2]) / 2) if fix.covariance else 1.0)
            for fix, at in zip(fixes, track, strict=True)
        ]
    )
    times = np.array([(fix.stamp - fixes[0].stamp) / SECOND for fix in fixes])
    sigma, correlation_time = _fit_variogram(times, residuals, settings.fix_correlation_time)
    name = "fix_sigma_scale" if is_stated else "fix_sigma"
    is_long = times[-1] > _CORRELATION_TIMES_TO_LOWER * correlation_time
    if not math.isfinite(sigma) or (sigma < getattr(settings, name) and not is_long):
        return {}  # A short drive cannot show that an error is small, only that it has not changed yet.
    return {name: sigma, "fix_correlation_time": correlation_time}


def _fixes_of_main_receiver(arrivals: Arrivals, navigator: Navigator) -> list[Fix]:
    """In time order and in the map: those that state a covariance or those that do not, if more."""
    records, groups = navigator.fix_records(), defaultdict(list)
    if not records:
        return []
    source = Counter(record.source for record in records).most_common(1)[0][0]
    for measurement, _ in arrivals:
        if isinstance(measurement, (Fix, GeoFix)) and measurement.source == source:
            fix = screened(measurement)
            if isinstance(fix, GeoFix) and navigator.map:
                fix = Fix(fix.stamp, source, *navigator.map.to_map(fix.latitude, fix.longitude), *fix[5:7])
            if isinstance(fix, Fix) and records[0].stamp <= fix.stamp <= records[-1].stamp:
                groups[fix.covariance is None].append(fix)
    return sorted(groups[len(groups[True]) > len(groups[False])], key=lambda fix: fix.stamp)


def _fit_variogram(times: np.ndarray, residuals: np.ndarray, usual_time: float) -> tuple[float, float]:
    """The total sigma and τ in γ(lag) = white² + lasting²·(1 − exp(−lag/τ)), half the mean squared change."""
    period = max(float(np.median(np.diff(times))), 1e-3)
    counts = np.unique(
        np.geomspace(1, max(min(_LONGEST_LAG, times[-1] / 4) / period, 3), 10).round().astype(int)
    )
    counts = counts[counts < len(times) // 2]
    lags = np.array([np.median(times[count:] - times[:-count]) for count in counts]) + 1e-3
    # |change|² is exponential with mean 4γ, and its median ignores multipath.
    changes = [np.median(np.abs(residuals[count:] - residuals[:-count]) ** 2) for count in counts]
    observed = np.array(changes) / (4 * math.log(2))
    if not (observed > 0).all():
        return math.nan, usual_time

    def misfit(logs: np.ndarray) -> np.ndarray:
        white, lasting, correlation_time = np.exp(logs)
        expected = white + lasting * -np.expm1(-lags / correlation_time)
        errors = np.log(expected / observed) * np.sqrt(times[-1] / lags) / 3  # The lags overlap.
        return np.append(errors, 3 * (logs[2] - math.log(usual_time)))

    start = np.log([observed[0] / 2, observed[-1], usual_time])
    white, lasting, correlation_time = np.exp(least_squares(misfit, start, bounds=(start - 12, start + 12)).x)
    # A receiver that is taken at its word has a fixed share of white noise, which must not fall far short.
    total = math.sqrt(white + lasting)
    by_white = math.sqrt(white) / FIX_REGIMES[AS_STATED].white
    return min(max(total, by_white), 1.2 * total), float(correlation_time)
