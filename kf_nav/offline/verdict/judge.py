"""The verdict, and the remarks behind it. Nothing here goes by the filter's own sigma, which grows to fit.

Over thousands of fixes a formal test fails on departures too small to matter, so the limits are sizes.
"""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from kf_nav.core.results import SET_ASIDE, Finding, InputStatus, Learnt, Status
from kf_nav.core.settings import Settings
from kf_nav.offline.track import metres
from kf_nav.offline.verdict.legs import ENOUGH, Legs
from kf_nav.offline.verdict.odometry import on_odometry
from kf_nav.offline.verdict.remark import BAD, CHECK, FINE, NOTE, ON_SPEED, ON_YAW_RATE, Remark, ranked
from kf_nav.offline.verdict.strain import on_strain
from kf_nav.offline.verdict.witness import Sightings, Witness, limit_name

ENOUGH_FIXES = 20  # seconds that have one
_SHARP = 0.3  # m; a better fix tells no more about the odometry
# Shares of the time for which the estimate is far from the fixes.
_APART = 0.1
_APART_FROM_ROUGH = 0.25  # It rightly stays put while a sound receiver slides away under multipath.
_MOSTLY_APART = 0.4
_BRIEFLY = 0.01  # of its messages, for which a sound receiver may be set aside

# These warnings say all that needs saying about an input's speed or yaw rate.
_SUBJECTS = {
    **dict.fromkeys(("speed_unit", "dead_encoder"), ON_SPEED),
    **dict.fromkeys(("yaw_rate_sign", "yaw_rate_unit", "yaw_rate_unfilled"), ON_YAW_RATE),
}
# Any other warning calls for a check.
_FAULTS = (
    "speed_unit",
    "dead_encoder",
    "yaw_rate_sign",
    "yaw_rate_unit",
    "heading_wrong",
    "fix_scatter",
    "clock_mismatch",
)
_NOTES = (
    "fix_covariance",
    "recovered",
    "wheel_slip",
    "yaw_rate_unfilled",
    "base_frame",
    "bad_row",
    "clock_jump",
    "zero_stamp",
)


def judge(
    witness: Witness,
    status: Status,
    settings: Settings,
    findings: Iterable[Finding],
    at_edge: set[str],
    others: Iterable[Remark] = (),
) -> list[Remark]:
    """The first is the verdict, with its main reason. The inputs `at_edge` only start late or stop early."""
    remarks = [_on_finding(each, at_edge, status) for each in findings]
    receivers = {source: seen.one_for_each(np.floor(seen.t)) for source, seen in witness.sightings().items()}
    remarks += _on_unstated(
        receivers, {each.source for each in remarks if each.code == "fix_covariance"}, settings
    )
    best = _best_receiver(receivers, {each.source for each in remarks if each.code == "source_faulty"})
    seen = receivers.get(best)
    integrals = witness.integrals()
    if seen is None or len(seen.t) < ENOUGH_FIXES or not len(legs := _legs(seen)):
        remarks.append(
            Remark(CHECK, "The recording is too short to tell. Record a few minutes of driving, with turns.")
        )
    else:
        remarks += on_odometry(legs, integrals, settings)
        if witness.sees_the_map():
            fixes = f"the fixes of {best}" if len(receivers) > 1 else "the fixes"
            remarks.append(_on_fixes(fixes, seen, latency_of(status, settings)))
        remarks += _on_outages(seen) if witness.has_receiver() else ()
        remarks += on_strain(witness, status, settings, _is_stated(seen))
    remarks = ranked((*remarks, *others))
    if remarks[0].level == FINE:
        text = (
            "The inputs agree with each other."
            if integrals
            else "The fixes agree with each other. There is no odometry to check."
        )
        remarks.insert(0, Remark(FINE, text))
    return remarks


def latency_of(status: Status, settings: Settings) -> float:
    """Of the fixes, as learnt."""
    return status.calibration.get("fix_latency", Learnt(settings.fix_latency, 0.0)).value


def _best_receiver(receivers: Mapping[str, Sightings], faulty: set[str]) -> str:
    """The one with the most good fixes. A faulty one would put the blame on the others."""
    sound = [
        source for source, seen in receivers.items() if source not in faulty and len(seen.t) >= ENOUGH_FIXES
    ]
    return max(
        sound or receivers, key=lambda source: (1 / receivers[source].sigma.clip(_SHARP)).sum(), default=""
    )


def _legs(seen: Sightings) -> Legs:
    """Where the stated accuracy leaves few, they go by the scatter that can be seen."""
    if len(legs := Legs(seen)) >= 3 * ENOUGH:
        return legs
    scatter = 2 * np.median(seen.distance)
    return Legs(seen._replace(sigma=np.minimum(seen.sigma, scatter)))


def _on_finding(finding: Finding, at_edge: set[str], status: Status) -> Remark:
    """One that has set a rate aside says all that needs saying about that rate."""
    exclusions = status.inputs.get(finding.source, InputStatus()).exclusions
    rates = (each.what for each in exclusions if each.code == finding.code == "source_faulty")
    subject = next(
        (each for each in rates if each in (ON_SPEED, ON_YAW_RATE)), _SUBJECTS.get(finding.code, "")
    )
    level = _level(finding, at_edge, status)
    misleads = bool(subject) or finding.code == "antenna_offset"
    return Remark(level, finding.message, finding.code, subject, finding.source, misleads)


def _level(finding: Finding, at_edge: set[str], status: Status) -> str:
    if finding.code == "source_faulty" and (counts := status.inputs.get(finding.source)):
        is_brief = 0 < counts.dropped.get(SET_ASIDE, 0) < _BRIEFLY * counts.used
        return NOTE if is_brief else CHECK
    if finding.code in _NOTES or (finding.code == "silent_input" and finding.source in at_edge):
        return NOTE
    return BAD if finding.code in _FAULTS else CHECK


def _is_stated(seen: Sightings) -> bool:
    """Whether most of them state an accuracy."""
    return bool(seen.is_stated.mean() > 0.5)


def _on_unstated(
    receivers: Mapping[str, Sightings], warned: set[str], settings: Settings
) -> Iterator[Remark]:
    for source, seen in receivers.items():
        if source not in warned and not seen.is_stated.all():
            when = f" {1 - seen.is_stated.mean():.0%} of the time" if seen.is_stated.any() else ""
            text = f"{source} states no accuracy{when}, so fix_sigma, {settings.fix_sigma:g} m, stands in."
            yield Remark(NOTE, f"{text} If you know the receiver's accuracy, set fix_sigma to it.")


def _on_fixes(fixes: str, seen: Sightings, latency: float) -> Remark:
    apart = seen.distance
    share = float(np.mean(apart > seen.limit(latency)))
    text = f"The estimate agrees with {fixes} {1 - share:.0%} of the time, to {limit_name(seen.is_stated)}. "
    text += f"Its median distance from them is {metres(round(float(np.median(apart)), 3))}."
    allowed = _APART_FROM_ROUGH if np.median(seen.sigma) > _SHARP else _APART
    if share > allowed:
        text += " Check the antenna's view of the sky and antenna_offset. "
        if _is_stated(seen):
            text += "If the fixes are worse than they state, set fix_sigma_scale."
        else:
            text += "If the fixes are worse than fix_sigma, raise it."
    return Remark(
        BAD if share > _MOSTLY_APART else CHECK if share > allowed else FINE, text, blames_fixes=True
    )


def _on_outages(seen: Sightings) -> Iterator[Remark]:
    gaps = np.diff(seen.t)
    if len(outages := np.flatnonzero(gaps > max(3.0, 5 * float(np.median(gaps))))):
        count, longest = len(outages), int(np.argmax(gaps))
        which = "one outage. It" if count == 1 else f"{count} outages. The longest"
        when = f"starts at {max(seen.t[longest], 0.0):.0f} s and lasts about {gaps[longest]:.0f} s"
        yield Remark(NOTE, f"The fixes have {which} {when}.")
