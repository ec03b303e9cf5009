"""Why the robot is not localized, in the words that the log, the diagnostics and the report share."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from kf_nav.core.measurements import SECOND, Fix, Pose
from kf_nav.core.results import Cause, Estimate, Exclusion, Mode, Trouble
from kf_nav.core.settings import Settings
from kf_nav.estimation.output import LEVEL_SIGMAS, UNKNOWN_YAW, position_sigma
from kf_nav.estimation.readings import PLACE
from kf_nav.estimation.sources.fixes import stated_sigma
from kf_nav.navigation.latest import Heard
from kf_nav.navigation.supervisor import CLEAR, KNOWN_YAW

NO_ESTIMATE = Cause(Trouble.NO_ESTIMATE, "the filter is starting, and waits for a fix")
_GRACE = SECOND // 2  # An input is overdue after this time and two of its periods.
_LONGEST_PERIOD = 2 * SECOND  # The filter waits no longer for a slower input.
_DOUBTFUL = 0.25  # of the level; if so much is not explained by the covariance, inputs disagree


class Facts(NamedTuple):
    """All as of the estimate's stamp."""

    estimate: Estimate  # the filter's own, before the Supervisor
    heard: Sequence[Heard]
    set_aside: Sequence[Exclusion]
    off_datum: float  # m, of fixes that are dropped for it
    settings: Settings


def cause_of(facts: Facts) -> Cause:
    """Of several troubles it names the first below, since that brings on those after it."""
    checks = _far_from_datum, _silence, _outage, _set_aside, _heading, _dispute, _poor_fixes
    cause = next(filter(None, (check(facts) for check in checks)), None) or _uncertainty(facts)
    text = "; ".join([cause.text, *_figures(facts)])
    return Cause(cause.trouble, text, facts.estimate.is_localized and not _lacks_heading(facts))


def _figures(facts: Facts) -> list[str]:
    figures = []
    if _lacks_heading(facts) and facts.estimate.var_yaw < UNKNOWN_YAW:
        figures.append(f"heading sigma {math.degrees(math.sqrt(facts.estimate.var_yaw)):.0f}°")
    if limit := facts.settings.alert_limit:
        level = facts.estimate.protection_level + facts.off_datum
        figures.append(f"level {_rounded_up(level)} m, limit {limit:g} m")
    return figures


def _rounded_up(metres: float) -> str:
    """So that a level just beyond its limit does not read as equal to it."""
    return f"{math.ceil(metres * 100) / 100:.2f}"


def _far_from_datum(facts: Facts) -> Cause | None:
    if not facts.off_datum:
        return None
    return Cause(Trouble.DATUM, f"the fixes are {facts.off_datum / 1000:.1f} km from the datum")


def _silence(facts: Facts) -> Cause | None:
    if not _is_silent(facts):
        return None
    return Cause(Trouble.SILENCE, f"no input for {_seconds(_age(facts, facts.heard))}")


def _outage(facts: Facts) -> Cause | None:
    """A tight limit is passed before the mode says dead reckoning."""
    positions = _positions(facts)
    if not positions:
        return Cause(Trouble.OUTAGE, "no fix yet") if facts.estimate.is_localized else None
    if not all(_is_overdue(facts, [each]) for each in positions):
        return None
    if facts.estimate.mode is not Mode.DEAD_RECKONING and _is_localiser(positions):
        return None  # It speaks only after moving.
    return Cause(Trouble.OUTAGE, f"no fix for {_seconds(_age(facts, positions))}")


def _set_aside(facts: Facts) -> Cause | None:
    """A position source that is set aside matters only if no other that is in use can keep the level down."""
    for each in facts.set_aside:
        if each.quantity == PLACE and not _is_precise(facts, _best_fix(facts)):
            return Cause(Trouble.FAULT, _described(each))
    return None


def _heading(facts: Facts) -> Cause | None:
    return Cause(Trouble.HEADING, "the heading is not known") if _lacks_heading(facts) else None


def _dispute(facts: Facts) -> Cause | None:
    estimate = facts.estimate
    doubt = estimate.protection_level - LEVEL_SIGMAS * position_sigma(estimate)
    if doubt < _DOUBTFUL * estimate.protection_level or _is_clear(facts, estimate.protection_level):
        return None
    return Cause(Trouble.DISPUTE, f"the fixes have jumped, or inputs disagree, by {doubt:.2f} m")


def _poor_fixes(facts: Facts) -> Cause | None:
    fix = _best_fix(facts)
    if fix is None or _is_precise(facts, fix):
        return None
    if fix.covariance is None:
        name = "fix_sigma" if isinstance(fix, Fix) else "pose_sigma"
        text = f"{fix.source} states no accuracy, and {name} is {getattr(facts.settings, name):g} m"
        return Cause(Trouble.UNSTATED, text)
    var_east, _, var_north = fix.covariance
    stated = math.sqrt((var_east + var_north) / 2)
    return Cause(Trouble.POOR_FIXES, f"{fix.source} states a sigma of {stated:.2g} m")


def _uncertainty(facts: Facts) -> Cause:
    """The fixes arrive and state enough accuracy."""
    if _is_clear(facts, facts.estimate.protection_level):
        return Cause(Trouble.RECOVERING, "all is within its limits again, but not yet for long enough")
    if facts.estimate.is_slipping:
        return Cause(Trouble.DISPUTE, "the wheels slip")
    for each in facts.set_aside:
        return Cause(Trouble.FAULT, _described(each))
    text = f"the position's sigma is {position_sigma(facts.estimate):.2g} m"
    if fix := _best_fix(facts):
        text += f", though that of {fix.source} is {_sigma(facts, fix):.2g} m"
    return Cause(Trouble.UNCERTAINTY, text)


def _is_silent(facts: Facts) -> bool:
    return not facts.estimate.is_localized and bool(facts.heard) and _is_overdue(facts, facts.heard)


def _lacks_heading(facts: Facts) -> bool:
    """The filter's own `is_localized` is false without a heading, and in a silence."""
    estimate = facts.estimate
    return estimate.var_yaw > CLEAR * KNOWN_YAW or not (estimate.is_localized or _is_silent(facts))


def _is_overdue(facts: Facts, heard: Sequence[Heard]) -> bool:
    period = min(each.period for each in heard)
    return _age(facts, heard) > _GRACE + 2 * min(period, _LONGEST_PERIOD)


def _age(facts: Facts, heard: Sequence[Heard]) -> int:
    return facts.estimate.stamp - max(each.measurement.stamp for each in heard)


def _positions(facts: Facts) -> list[Heard]:
    return [each for each in facts.heard if isinstance(each.measurement, (Fix, Pose))]


def _is_localiser(positions: Sequence[Heard]) -> bool:
    return any(isinstance(each.measurement, Pose) for each in positions)


def _best_fix(facts: Facts) -> Fix | Pose | None:
    """Of the sources that are heard and in use."""
    unused = {each.source for each in facts.set_aside if each.quantity == PLACE}
    heard = (each.measurement for each in facts.heard if not _is_overdue(facts, [each]))
    fixes = (each for each in heard if isinstance(each, (Fix, Pose)) and each.source not in unused)
    return min(fixes, key=lambda fix: _sigma(facts, fix), default=None)


def _sigma(facts: Facts, fix: Fix | Pose) -> float:
    if isinstance(fix, Pose) and fix.covariance is None:
        return facts.settings.pose_sigma
    return stated_sigma(Fix(fix.stamp, fix.source, fix.east, fix.north, fix.covariance), facts.settings)


def _is_precise(facts: Facts, fix: Fix | Pose | None) -> bool:
    return fix is not None and _is_clear(facts, LEVEL_SIGMAS * _sigma(facts, fix))


def _is_clear(facts: Facts, level: float) -> bool:
    return not facts.settings.alert_limit or level <= CLEAR * facts.settings.alert_limit


def _described(exclusion: Exclusion) -> str:
    return f"the {exclusion.what} of {exclusion.source} is set aside ({exclusion.why})"


def _seconds(span: int) -> str:
    return f"{span / SECOND:.1f} s" if span < 10 * SECOND else f"{span / SECOND:.0f} s"
