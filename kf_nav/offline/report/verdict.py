"""What the evidence says, in plain words.

Over thousands of fixes, a formal test fails on departures too small to matter. So the words go by the size
of a departure, and the formal bounds are left to the plots.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kf_nav.core.results import Finding
from kf_nav.filters import diagnose
from kf_nav.offline.report.evidence import Evidence, rms
from kf_nav.offline.summary import horizontal_sigma, metres

ENOUGH_FIXES = 20
FINE, CHECK, BAD = "fine", "check", "bad"


class Remark(NamedTuple):
    level: str
    text: str
    code: str = ""


def judge(evidence: Evidence, findings: Sequence[Finding]) -> tuple[Remark, list[Remark]]:
    """The verdict, and the remarks behind it with the worst first."""
    remarks = [Remark(CHECK, finding.message, finding.code) for finding in findings]
    remarks += [*_on_truth(evidence), *_on_innovations(evidence), *_on_outages(evidence)]
    remarks.sort(key=lambda remark: (BAD, CHECK, FINE).index(remark.level))
    worst = remarks[0].level
    sigma = metres(float(np.median(horizontal_sigma(evidence.track))))
    text = {
        FINE: f"The filter agrees with its inputs. It puts its error at about {sigma}.",
        CHECK: f"This track needs a check: see below. The filter puts its error at about {sigma}.",
        BAD: f"Do not rely on this track. The evidence is against the filter's stated error of {sigma}.",
    }
    return Remark(worst, text[worst]), remarks


def _on_truth(evidence: Evidence) -> Iterator[Remark]:
    if not (errors := evidence.errors):
        return
    text = f"Against the truth, the RMS error is {metres(rms(errors.estimate))}."
    if len(errors.fixes):
        ours, theirs = metres(rms(errors.at_fixes)), metres(rms(errors.fixes))
        text += f" At the times of the fixes it is {ours}, and theirs is {theirs}."
    worse = len(errors.fixes) and rms(errors.at_fixes) > 1.2 * rms(errors.fixes)
    yield Remark(CHECK if worse else FINE, text)
    level = FINE if errors.inside >= 0.8 else CHECK if errors.inside >= 0.5 else BAD
    yield Remark(level, f"The truth is inside the filter's 95% ellipse {errors.inside:.0%} of the time.")


def _on_innovations(evidence: Evidence) -> Iterator[Remark]:
    count = len(evidence.records)
    if count < ENOUGH_FIXES:
        yield Remark(CHECK, f"{count} fixes are too few to judge the filter by.")
        return
    share = float(evidence.down_weighted.mean())
    text = f"{evidence.down_weighted.sum()} of {count} fix updates are outliers, and are down-weighted."
    if share > 0.1:
        text += " Look for multipath where they cluster, and for a wrong speed or yaw rate."
    yield Remark(FINE if share <= 0.1 else CHECK if share <= 0.4 else BAD, text)

    sound = evidence.whitened[~evidence.down_weighted]
    if len(sound) < ENOUGH_FIXES:
        return
    size = rms(sound)
    text = f"Fixes differ from the prediction by {size:.2f} times what the filter expects"
    if size > 1.5:
        yield Remark(CHECK, f"{text}, so it is too sure of itself. `kf_nav tune` fits the noise levels.")
    else:
        yield Remark(FINE, f"{text}, so it is cautious." if size < 0.6 else f"{text}; 1 is ideal.")
    correlation = float(diagnose(sound, lags=1).autocorrelation.mean())
    if correlation > 0.5 and size > 0.6:
        yield Remark(
            CHECK,
            f"Each difference resembles the last (correlation {correlation:.2f}), so the filter misses "
            "something that lasts. Check antenna_offset, and try `kf_nav tune`.",
        )


def _on_outages(evidence: Evidence) -> Iterator[Remark]:
    if not evidence.outages:
        return
    start, end = max(evidence.outages, key=lambda outage: outage[1] - outage[0])
    during = (evidence.t >= start) & (evidence.t <= end)
    count = len(evidence.outages)
    text = (
        "The fixes have one outage, of" if count == 1 else f"The fixes have {count} outages, the longest of"
    )
    peak = (
        f" The stated error grows to {metres(horizontal_sigma(evidence.track)[during].max())}."
        if during.any()
        else ""
    )
    yield Remark(FINE, f"{text} {end - start:.0f} s from {start:.0f} s on.{peak}")
