"""Which position source leads, how long outliers are held off, and when the filter starts again."""

import math

from kf_nav.core.measurements import SECOND
from kf_nav.estimation.sources.position import PositionSource

_BETTER = 0.7  # of the leader's sigma, to take over from it; a near tie must not switch to and fro
_PATIENCE = 2.0, 8.0  # s, the least and the most: longer than a spike, and than most false clusters
# Patience per s of fixes up to the first gap; a longer one costs as much.
_EARNING, _LONGEST_GAP = 0.5, (1.0, 2.0)
_LEAST_RUN = 3  # fixes, as one or two prove nothing


def leads(source: PositionSource, leader: PositionSource | None) -> bool:
    return leader is None or not leader.is_heard(source.stamp) or source.sigma < _BETTER * leader.sigma


class OutlierHold:
    """Patience is earned by fixes that agree, and lost in an outage.

    So a poor start, a drift in an outage or a false cluster that was believed is undone in seconds, while a
    settled estimate sits one out.
    """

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
        self._earned = max(self._earned - max(gap - _LONGEST_GAP[1], 0.0) * _EARNING, 0.0)
        if not unexplained:
            self._earned = min(self._earned + min(gap, _LONGEST_GAP[0]) * _EARNING, _PATIENCE[1])
            self._run, self.displacement = 0, 0j
            return False
        if not self._run:
            self._run_start = stamp
        self._run += 1
        spent = (stamp - self._run_start) / SECOND / max(self._earned, _PATIENCE[0])
        self.displacement = unexplained * min(spent, 1.0) * math.sqrt(0.5)
        return spent >= 1 and self._run >= _LEAST_RUN
