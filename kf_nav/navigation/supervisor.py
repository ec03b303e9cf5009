"""Whether the robot is localized: the heading is known, inputs are alive, the level is within the limit."""

from kf_nav.core.measurements import SECOND
from kf_nav.core.results import Estimate

KNOWN_YAW = 0.5**2  # rad²; with more, a robot cannot steer by it
CLEAR = 0.8  # of a limit
_QUICK_RETURN = SECOND  # clearly within the limits, before it is localized again
_SLOW_RETURN = 10 * SECOND  # the same, if it is only just within them
_LONG_AGO = -(2**62)


class Supervisor:
    """It says no at once, and yes again only after a while, so that it does not flicker at a limit."""

    def __init__(self) -> None:
        self._was_localized = False
        self._is_lost = False  # since it was localized
        self._stamp = _LONG_AGO  # of the last output
        self._beyond = _LONG_AGO  # of the last that was beyond a limit
        self._near = _LONG_AGO  # of the last that was not clearly within them

    def judged(self, estimate: Estimate, alert_limit: float) -> Estimate:
        """The filter's own `is_localized` says only whether it has found a heading and inputs are alive."""
        share = estimate.var_yaw / KNOWN_YAW
        if alert_limit:
            share = max(share, estimate.protection_level / alert_limit)
        is_within = estimate.is_localized and share <= 1
        if estimate.stamp > self._stamp:
            self._advance(estimate.stamp, is_within, share)
        is_localized = is_within and not self._is_lost
        if is_localized == estimate.is_localized:
            return estimate
        return estimate._replace(is_localized=is_localized)

    def _advance(self, stamp: int, is_within: bool, share: float) -> None:
        self._stamp = stamp
        if not is_within:
            self._is_lost = self._was_localized
            self._beyond = stamp
            self._near = stamp
            return
        self._was_localized = True
        if share > CLEAR:
            self._near = stamp
        if stamp - self._near >= _QUICK_RETURN or stamp - self._beyond >= _SLOW_RETURN:
            self._is_lost = False
