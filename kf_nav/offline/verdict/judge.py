"""The verdict, and the remarks behind it. Nothing here goes by the filter's own sigma, which grows to fit.

Over thousands of fixes a formal test fails on departures too small to matter, so the limits are sizes.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from kf_nav.core.results import Finding, Learnt, Status
from kf_nav.core.settings import Settings
from kf_nav.offline.summary import metres
from kf_nav.offline.verdict.legs import ENOUGH, Legs
from kf_nav.offline.verdict.odometry import on_odometry
from kf_nav.offline.verdict.remark import BAD, CHECK, FINE, LEVELS, NOTE, Remark
from kf_nav.offline.verdict.strain import on_strain
from kf_nav.offline.verdict.witness import Sightings, Witness

ENOUGH_FIXES = 20  # seconds that have one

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
    remarks = [Remark(_level(each, at_edge), each.message, each.code) for each in findings]
    receivers = witness.sightings().values()
    seen = max(map(_one_a_second, receivers), key=lambda each: len(each.t), default=None)
    integrals = witness.integrals()
    if seen is None or len(seen.t) < ENOUGH_FIXES or not len(legs := _legs(seen)):
        remarks.append(
            Remark(CHECK, "The recording is too short to tell. Record a few minutes of driving, with turns.")
        )
    else:
        remarks += on_odometry(legs, integrals, settings)
        remarks += _on_fixes(
            seen, status.calibration.get("fix_latency", Learnt(settings.fix_latency, 0.0)).value
        )
        remarks += on_strain(witness, status, settings)
    remarks = sorted((*remarks, *others), key=lambda remark: LEVELS.index(remark.level))
    if remarks[0].level == FINE:
        text = (
            "The inputs agree with each other."
            if integrals
            else "The fixes hold together. There is no odometry to check."
        )
        remarks.insert(0, Remark(FINE, text))
    return remarks


def _legs(seen: Sightings) -> Legs:
    """Where the stated accuracy leaves few, they go by the scatter that can be seen."""
    if len(legs := Legs(seen)) >= 3 * ENOUGH:
        return legs
    scatter = 2 * np.median(seen.distance)
    return Legs(seen._replace(sigma=np.minimum(seen.sigma, scatter)))


def _level(finding: Finding, at_edge: set[str]) -> str:
    if finding.code in _NOTES or (finding.code == "silent_input" and finding.source in at_edge):
        return NOTE
    return BAD if finding.code in _FAULTS else CHECK


def _one_a_second(seen: Sightings) -> Sightings:
    return seen.one_for_each(np.floor(seen.t))


def _on_fixes(seen: Sightings, latency: float) -> Iterator[Remark]:
    """A late fix rightly trails the estimate."""
    apart, speeds = seen.distance, seen.speed
    share = float(np.mean(apart > 3.5 * seen.sigma + seen.slack + speeds * (max(latency, 0.0) + 0.03)))
    text = (
        f"The estimate is typically {metres(round(float(np.median(apart)), 3))} from the fixes, and beyond "
    )
    text += f"their stated accuracy {share:.0%} of the time."
    if share > 0.1:
        text += " Check the antenna's view of the sky and antenna_offset; "
        text += "if the fixes are worse than they say, set fix_sigma_scale."
    yield Remark(BAD if share > 0.4 else CHECK if share > 0.1 else FINE, text)
    gaps = np.diff(seen.t)
    if len(outages := np.flatnonzero(gaps > max(3.0, 5 * float(np.median(gaps))))):
        count, longest = len(outages), int(np.argmax(gaps))
        which = "one outage, of" if count == 1 else f"{count} outages, the longest of"
        yield Remark(
            NOTE, f"The fixes have {which} about {gaps[longest]:.0f} s from {seen.t[longest]:.0f} s on."
        )
