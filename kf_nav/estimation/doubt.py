"""How long fixes that no regime explains are held off, before the filter starts again from them."""

import math

from kf_nav.core.measurements import SECOND

_LEAST_PATIENCE, _MOST_PATIENCE = 2.0, 8.0  # s
_LEAST_RUN = 3  # fixes


class Doubt:
    """Patience is earned by fixes that agree, and lost in an outage. So a poor start, a drift in an outage or
    a false cluster that was believed is undone in seconds, while a settled estimate sits one out."""

    def __init__(self, stamp: int) -> None:
        self.last_fix = self._run_start = stamp
        self.displacement = 0j  # how far off the estimate may be, weighted by the chance that it is
        self._run, self._earned = 0, 0.0

    @property
    def is_patient(self) -> bool:
        """Whether the estimate has earned the right to hold a fix off."""
        return self._earned > 0

    def gives_up(self, stamp: int, unexplained: complex) -> bool:
        """Count a fix, by its residual if no mode explains it, and else by zero."""
        gap, self.last_fix = (stamp - self.last_fix) / SECOND, stamp
        self._earned = max(self._earned - max(gap - 2.0, 0.0) / 2, 0.0)
        if not unexplained:
            self._earned = min(self._earned + min(gap, 1.0) / 2, _MOST_PATIENCE)
            self._run, self.displacement = 0, 0j
            return False
        if not self._run:
            self._run_start = stamp
        self._run += 1
        spent = (stamp - self._run_start) / SECOND / max(self._earned, _LEAST_PATIENCE)
        self.displacement = unexplained * min(spent, 1.0) * math.sqrt(0.5)
        return spent >= 1 and self._run >= _LEAST_RUN
