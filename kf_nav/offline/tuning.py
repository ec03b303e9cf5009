"""Finds the calibration that a recording shows beyond doubt, without truth.

The regimes take the place of fitted noise levels, which did more harm than good on other drives.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from statistics import fmean, median
from typing import Any, NamedTuple

from kf_nav.core.measurements import SECOND, Fix, GeoFix, Gyro, Odometer
from kf_nav.core.results import Finding, Learnt, Status
from kf_nav.core.settings import PARAMETERS, Settings
from kf_nav.estimation.antenna_place import KNOWN
from kf_nav.estimation.readings import CREEP
from kf_nav.files.errors import InputError
from kf_nav.navigation.navigator import Navigator
from kf_nav.offline.recording import Arrival

SHORTEST = 45  # s of fixes
# The least change that is worth making: the filter learns a smaller one within its first minute. A gyro's
# bias differs from one start to the next by about its limit.
_WORTH = {"odometer_scale": 0.015, "fix_latency": 0.1, "gyro_bias": 0.015}
_WORTH_METRES = 0.02  # A smaller latency is worth setting if the vehicle goes this far in it.
_KNOWN_YAW = 0.02  # rad, of a frame: a metre in fifty
_SURE = 3.0  # sigmas
_SURE_LATENCY = 2.0  # Only starts and stops show it, and a drive has few.
_TOLERANCE = 1.15  # of the error after gaps, which chance alone moves by a tenth


class Outcome(NamedTuple):
    values: dict[str, Any]
    reasons: dict[str, str]  # why each setting changes or stays
    findings: list[Finding]


def tune(
    arrivals: list[Arrival], settings: Settings, on_pass: Callable[[], object] = lambda: None
) -> Outcome:
    """Each half of the recording must show a value by itself, and the whole must coast no worse with it."""

    def run(part: list[Arrival], values: dict[str, float]) -> Navigator:
        navigator = Navigator(settings.updated(values), record=True)
        for arrival in part:
            navigator.add(*arrival)
        on_pass()
        return navigator

    halves = _halves(arrivals)
    learnt = []
    findings: dict[tuple[str, str], Finding] = {}
    has_rates = any(isinstance(measurement, (Odometer, Gyro)) for measurement, _ in arrivals)
    for half in halves if has_rates else ():
        navigator = run(half, {})
        learnt.append(navigator.status(_time(half[-1])).calibration)
        findings |= {finding[:2]: finding for finding in navigator.findings()}
    whole = [*halves[0], *halves[1]]
    values: dict[str, Any] = {}
    reasons = {}
    for name, worth in (_WORTH | {"fix_latency": _worthwhile_latency(whole, settings)}).items():
        shown = [each[name] for each in learnt if name in each]
        value, reasons[name] = _shown(name, getattr(settings, name), shown, worth)
        values |= {} if value is None else {name: value}
    if values:
        gapped = _with_gaps(whole)
        if (harm := _harm(run(gapped, {}), run(gapped, values))) > _TOLERANCE:
            reasons |= {
                name: f"{reasons[name]}, but it would coast {harm:.2f} times as far off" for name in values
            }
            values = {}
    if has_rates or settings.pose_topics:
        navigator = run(whole, values)
        status = navigator.status(_time(whole[-1]))
        if has_rates:
            is_misplaced = any(each.code == "antenna_offset" for each in navigator.standing())
            place, reasons["antenna_offset"] = _antenna(whole, status, is_misplaced)
            values |= place
        if settings.pose_topics:
            frame, reason = _frame(status)
            values |= frame
            reasons |= dict.fromkeys(("datum", "datum_yaw"), reason)
    return Outcome(values, reasons, list(findings.values()))


def _worthwhile_latency(arrivals: list[Arrival], settings: Settings) -> float:
    speeds = [abs(each.speed) for each, _ in arrivals if isinstance(each, Odometer)]
    moving = [each / settings.odometer_scale for each in speeds if CREEP < each < math.inf]
    return min(_WORTH_METRES / median(moving), _WORTH["fix_latency"]) if moving else _WORTH["fix_latency"]


def _antenna(arrivals: list[Arrival], status: Status, is_misplaced: bool) -> tuple[dict[str, Any], str]:
    """The place in use at the end, and the reason. Turns are few, so the halves are not asked."""
    if "antenna_forward" not in status.calibration:
        return {}, "only a sole receiver's is learnt, with a speed and a yaw rate"
    learnt = status.calibration["antenna_forward"], status.calibration["antenna_left"]
    seen = "the turns show {:.2f} ± {:.2f} m forward and {:.2f} ± {:.2f} m left".format(
        *learnt[0], *learnt[1]
    )
    if not is_misplaced:
        return {}, f"{seen}, which does not clearly contradict it"
    *stated, up = next(each.lever for each, _ in reversed(arrivals) if isinstance(each, (Fix, GeoFix)))
    place = (value if sigma < KNOWN else given for (value, sigma), given in zip(learnt, stated, strict=True))
    return {"antenna_offset": tuple(round(each, 3) for each in (*place, up))}, seen


def _frame(status: Status) -> tuple[dict[str, Any], str]:
    """The datum that makes the first localiser's frame the map, and the reason."""
    for source, each in status.inputs.items():
        if each.frame and each.datum and each.frame.yaw_sigma < _KNOWN_YAW:
            latitude, longitude, altitude, yaw = each.datum
            datum = round(latitude, 9), round(longitude, 9), round(altitude, 2)
            errors = f"{each.frame.sigma:.2g} m and {each.frame.yaw_sigma:.2g} rad"
            values = {"datum": datum, "datum_yaw": round(yaw, 6)}
            return values, f"the frame of {source} is then the map, to {errors}"
    return {}, f"no localiser's frame is known to {_KNOWN_YAW} rad. Drive further with both fixes and poses"


def _shown(name: str, given: float, halves: list[Learnt], worth: float) -> tuple[float | None, str]:
    if len(halves) < 2:
        return None, "the recording has no sound input that shows it throughout"
    (first, one), (second, other) = halves
    sigma = 1 / math.hypot(1 / one, 1 / other)
    value = (first / one**2 + second / other**2) * sigma**2
    worth *= given if "scale" in name else 1
    seen = f"the halves of the recording show {first:.4g} ± {one:.2g} and {second:.4g} ± {other:.2g}"
    if abs(first - second) > _SURE * math.hypot(one, other) + worth / 3:
        return None, f"{seen}, which disagree"
    if abs(value - given) < (_SURE_LATENCY if name == "fix_latency" else _SURE) * sigma:
        return None, f"{seen}, which may be chance"
    if abs(value - given) < worth:
        return None, f"{seen}, which is near enough"
    lowest, highest = PARAMETERS[name].limits or (value, value)
    return float(f"{min(max(value, lowest), highest):.4g}"), seen


def _harm(before: Navigator, after: Navigator) -> float:
    """The error at the end of a gap, after over before: the worse of the typical ratio and the RMS's."""
    errors = [
        {
            now[:2]: math.hypot(*now.innovation) + 0.05
            for last, now in pairwise(each.fix_records())
            if now.stamp - last.stamp > 9 * SECOND
        }
        for each in (before, after)
    ]
    if not (pairs := [(errors[0][key], errors[1][key]) for key in errors[0].keys() & errors[1].keys()]):
        return 1.0
    old, new = (math.hypot(*each) for each in zip(*pairs, strict=True))
    return max(math.exp(fmean(math.log(b / a) for a, b in pairs)), new / old)


def _time(arrival: Arrival) -> int:
    measurement, received = arrival
    return measurement.stamp if received is None else received


def _is_fix(arrival: Arrival) -> bool:
    return isinstance(arrival[0], (Fix, GeoFix))


def _with_gaps(arrivals: list[Arrival]) -> list[Arrival]:
    """Without two fifths of the fixes. Only gaps show whether dead reckoning is any good."""
    start, end = _time(arrivals[0]), _time(arrivals[-1])
    period = (75 if end - start > 400 * SECOND else 25) * SECOND
    return [each for each in arrivals if not _is_fix(each) or (_time(each) - start) % period < 0.6 * period]


def _halves(arrivals: list[Arrival]) -> tuple[list[Arrival], list[Arrival]]:
    """Up to where the fixes' clock goes back, as in a recording that loops."""
    fixes = [index for index, arrival in enumerate(arrivals) if _is_fix(arrival)]
    for count, (before, index) in enumerate(pairwise(fixes), 1):
        if _time(arrivals[index]) < _time(arrivals[before]) - 10 * SECOND:
            arrivals, fixes = arrivals[: before + 1], fixes[:count]
            break
    seconds = (_time(arrivals[fixes[-1]]) - _time(arrivals[fixes[0]])) / SECOND if fixes else 0.0
    if seconds < SHORTEST or len(fixes) < SHORTEST // 2:
        raise InputError(
            f"tuning needs at least {SHORTEST} s of fixes, and better several minutes with turns and stops; "
            f"this recording has {len(fixes)} fixes over {seconds:.0f} s"
        )
    middle = fixes[len(fixes) // 2]
    return arrivals[:middle], arrivals[middle:]
