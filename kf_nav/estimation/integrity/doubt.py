"""Where the inputs cannot tell who is wrong, the protection level and the yaw's variance cover both."""

import math
from typing import NamedTuple

from kf_nav.estimation.integrity.evidence import Misfit
from kf_nav.estimation.integrity.recovery import Answer, Checkpoint
from kf_nav.estimation.readings import HEADING
from kf_nav.estimation.state import Key

_STEP_DOUBT = 60.0  # s for which a step that was followed stays in doubt
_HOLD = 3.0  # s for which any other doubt stands after it has last grown
_FADING = 6.0  # s in which it then fades under fixes: slip is common, and must not stop a robot for long
_DRIFT = 0.05  # of the way driven; two answers that part more slowly are only drifting
_REFUTING = 3.0  # sigmas of a fix
_WALKING = 1.5  # m/s, of a vehicle that is carried


class Peak(NamedTuple):
    """The furthest that the rival has been in a dispute."""

    metres: float
    position: complex  # of the estimate then


class Doubt:
    def __init__(self) -> None:
        self.rival = 0j  # m, from the estimate to the other answer
        self.metres = 0.0  # how much of that still counts
        self.angle = 0.0  # rad, the same for the yaw
        self.held: dict[Key, Misfit] = {}  # measurements that are not used, though they may be right
        self.peak: Peak | None = None
        self._until = -math.inf  # when it begins to fade
        self._is_of_fixes = False  # whether the fixes are themselves in doubt, and so cannot refute it

    def at(self, now: float) -> tuple[float, float]:
        """How far off the position and the yaw are, if the other answer is the true one."""
        held = [each for each in self.held.values() if now < each.until]
        metres = [abs(each.offset) for each in held if each.quantity != HEADING]
        angles = [abs(each.offset) for each in held if each.quantity == HEADING]
        return max([self.metres, *metres]), max([self.angle, *angles])

    def step(self, shift: complex, now: float) -> None:
        """The estimate has followed a step that no other sensor felt. One to the rival ends the doubt."""
        if abs(shift - self.rival) < abs(shift) / 2:
            self.rival = 0j
            self.metres = 0.0
            self._until = -math.inf
        else:
            self._raise(self.rival * self.metres / (abs(self.rival) or 1.0) - shift, now + _STEP_DOUBT, True)

    def weigh(self, answers: list[Answer], present: Checkpoint, is_of_fixes: bool) -> None:
        """In a dispute, the doubt follows the other answers for as long as they go on parting."""
        rivals = [each.position - present.position for each in answers if each.position is not None]
        rival = max(rivals, key=abs, default=0j)
        for answer in answers:
            if answer.yaw is not None and present.var_yaw < math.inf:
                self.angle = max(self.angle, abs(math.remainder(answer.yaw - present.yaw, math.tau)))
        peak = self.peak
        if peak is None or abs(rival) > peak.metres + _DRIFT * abs(present.position - peak.position):
            growth = abs(rival) - (peak.metres if peak else 0.0)
            self.peak = Peak(abs(rival), present.position)
            if abs(rival) + growth > self.metres:
                self._raise(rival, present.t + _HOLD, is_of_fixes)
                self.metres += growth  # It may grow as much again before the next round.

    def age(self, fix_sigma: float, is_carried: bool, now: float, dt: float) -> None:
        """Fixes refute it, or let it fade. In an outage, whose `fix_sigma` is infinite, it only grows."""
        if fix_sigma == math.inf:
            self.metres += _WALKING * dt if is_carried else 0.0
            return
        if not self._is_of_fixes and self.metres > _REFUTING * fix_sigma:
            self.metres = 0.0
        if now > self._until:
            self.metres *= math.exp(-dt / _FADING)
            self._is_of_fixes &= self.metres > fix_sigma

    def _raise(self, rival: complex, until: float, is_of_fixes: bool) -> None:
        self.rival = rival
        self.metres = abs(rival)
        self._until = max(until, self._until)
        self._is_of_fixes |= is_of_fixes
