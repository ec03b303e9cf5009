"""How long a run of outliers is held off before the fixes win."""

import math

from kf_nav.core.context import Copyable
from kf_nav.core.measurements import SECOND

_LEAST_PATIENCE = 2.0  # s
_MOST_PATIENCE = 15.0
_LEAST_RUN = 3  # fixes


class Doubt(Copyable):
    """Patience is earned by fixes that agree, and lost in an outage. So a poor start, a drift in an outage or
    a false cluster that was believed is undone in seconds, while a settled estimate sits out multipath."""

    def __init__(self, stamp: int) -> None:
        self.last_fix = self.last_agreed = self._run_start = stamp
        self.run = 0  # outliers in a row
        self.displacement = 0j  # how far off the estimate may be, weighted by the chance that it is
        self._earned = 0.0

    def agree(self, stamp: int) -> None:
        self._pass_time(stamp)
        self._earned = min(self._earned + min((stamp - self.last_agreed) / SECOND, 1.0) / 2, _MOST_PATIENCE)
        self.last_agreed, self.run, self.displacement = stamp, 0, 0j

    def disagree(self, stamp: int, residual: complex, can_coast: bool) -> bool:
        """Count an outlier. Returns whether patience has run out, which is sooner without full odometry."""
        self._pass_time(stamp)
        if not self.run:
            self._run_start = stamp
        self.run += 1
        patience = max(self._earned if can_coast else self._earned / 3, _LEAST_PATIENCE)
        spent = (stamp - self._run_start) / SECOND / patience
        self.displacement = residual * min(spent, 1.0) * math.sqrt(0.5)
        return spent >= 1 and self.run >= _LEAST_RUN

    def _pass_time(self, stamp: int) -> None:
        outage = (stamp - self.last_fix) / SECOND - 2.0
        if outage > 0:
            self._earned = max(self._earned - outage / 2, 0.0)
        self.last_fix = stamp
