"""The test of one measurement against the estimate, and against the other position sources."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from kf_nav.estimation.integrity.evidence import PATIENCE, Misfit
from kf_nav.estimation.integrity.parity import same_place
from kf_nav.estimation.integrity.recovery import Scope
from kf_nav.estimation.integrity.trust import HELD, USED, Trust, Verdict
from kf_nav.estimation.readings import HEADING, PLACE

LEAST_PATIENCE = 2.0  # s: longer than a spike
# s, where others know that an input has stepped, but not which side of the step is right:
# a localiser of a receiver, and yaw rates of a heading.
_OUTVOTED_PATIENCE = 60.0
_SETTLED = 2.0  # s of agreement, before which it is as likely that the dead reckoning leaps
_AGREES = 3.0  # sigmas
_SAME = 0.3  # of an offset: two that differ by less are the same
_BETTER = 0.7  # of another's sigma


class Hearing(NamedTuple):
    """A measurement, and all that it is judged by."""

    misfit: Misfit
    trust: Trust
    others: Sequence[Misfit]  # the last of each other position source that is heard and in use
    agreed: float  # s for which measurements have lately agreed with the estimate, up to PATIENCE
    rival: complex  # from the estimate to another position that may be the true one

    @property
    def was_used(self) -> bool:
        return self.trust.standing is USED

    @property
    def is_drifting(self) -> bool:
        """Whether the offset has changed since it was noted. One that stays is a step."""
        offset, sigma = self.misfit.offset, self.misfit.sigma
        return abs(offset - self.trust.offset) > _SAME * abs(offset) + _AGREES * sigma

    @property
    def opponents(self) -> list[Misfit]:
        return [each for each in self.others if same_place((), self.misfit, each).has_failed]

    @property
    def is_framed(self) -> bool:
        """Whether it is a localiser beside a receiver. It is then its frame that gives way."""
        return self.misfit.has_own_frame and any(not each.has_own_frame for each in self.others)

    def verdict(self) -> Verdict:
        misfit = self.misfit
        trust = self.trust
        opponents = self.opponents
        is_outvoted = not misfit.has_own_frame and any(not each.has_own_frame for each in opponents)
        is_back = misfit.quantity == PLACE and abs(misfit.offset - self.rival) < _SAME * abs(misfit.offset)
        if is_back and (misfit.is_leap or misfit.is_outlier) and not (is_outvoted or self.is_framed):
            return Verdict.RETURN
        is_unfelt = misfit.is_witnessed and self.agreed > _SETTLED
        if self.was_used and misfit.is_leap and (is_unfelt or opponents):
            return Verdict.LEAP
        if trust.has_vote:
            return Verdict.OUTLIER if misfit.is_outlier else Verdict.AGREES
        if abs(misfit.offset) ** 2 < _AGREES**2 * (misfit.variance + misfit.sigma**2):
            return Verdict.AGREES
        if is_outvoted:
            return Verdict.OUTVOTED
        # A leap that keeps growing is the start of a skid, which the regimes follow.
        is_skid = not trust.window and self.is_drifting and not opponents
        is_skid &= trust.verdict is Verdict.LEAP or not misfit.is_leap
        return Verdict.AGREES if is_skid else Verdict.OUTLIER

    def patience(self) -> float:
        """It grows with the time for which measurements have agreed, so a bad start is dropped in seconds."""
        misfit = self.misfit
        if misfit.is_refuted:
            return math.inf
        receivers = [each for each in self.others if not each.has_own_frame]
        if not self.is_framed and any(_BETTER * each.sigma < misfit.sigma for each in receivers):
            return math.inf
        if self.agreed < PATIENCE:
            return min(max(self.agreed, LEAST_PATIENCE), misfit.patience)
        is_outvoted_heading = misfit.quantity == HEADING and not self.trust.has_vote
        if is_outvoted_heading or (self.opponents and not self.is_framed):
            return max(_OUTVOTED_PATIENCE, misfit.patience)
        return misfit.patience

    def step_taken(self) -> complex:
        """One that the filter follows by itself: a small step, or one that its variance has grown to hold."""
        misfit = self.misfit
        trust = self.trust
        if misfit.quantity == HEADING or trust.standing is HELD:
            return 0j
        if self.was_used:
            return misfit.small_leap if self.agreed > _SETTLED else 0j
        is_skid = trust.verdict is Verdict.LEAP and self.is_drifting
        return misfit.offset if 2 * abs(misfit.offset) > abs(trust.offset) and not is_skid else 0j

    def scope(self) -> Scope:
        """What the estimate gives up, if it follows this measurement."""
        if self.is_framed or self.misfit.starts_a_map:
            return Scope.FRAME
        if self.misfit.quantity == HEADING:
            return Scope.HEADING
        is_step = not self.trust.has_vote or (self.agreed == PATIENCE and not self.is_drifting)
        keeps_heading = is_step or self.misfit.keeps_heading or self.verdict() is Verdict.RETURN
        return Scope.POSITION if keeps_heading or self.misfit.quantity != PLACE else Scope.MOTION
