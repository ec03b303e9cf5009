"""Whether the robot is localized: the heading is known, inputs are alive, the level is within the limit."""

from kf_nav.core.measurements import SECOND
from kf_nav.core.results import Estimate

_KNOWN_YAW = 0.5**2  # rad²; with more, a robot cannot steer by it
_CLEAR = 0.8  # of a limit
_RETURN = SECOND, 10 * SECOND  # clearly within the limits, or else only just, before it is localized again


class Supervisor:
    """It says no at once, and yes again only after a while, so that it does not flicker at a limit."""

    def __init__(self) -> None:
        self._is_lost = self._was_localized = False
        self._stamp = self._beyond = self._near = -(2**62)  # the last output; the last beyond or near a limit

    def judged(self, estimate: Estimate, alert_limit: float) -> Estimate:
        """The filter's own `is_localized` says only whether inputs are alive."""
        stamp, share = estimate.stamp, estimate.var_yaw / _KNOWN_YAW
        if alert_limit:
            share = max(share, estimate.protection_level / alert_limit)
        is_within = estimate.is_localized and share <= 1
        if stamp > self._stamp:
            self._stamp = stamp
            if not is_within:
                self._is_lost, self._beyond, self._near = self._was_localized, stamp, stamp
            elif share > _CLEAR:
                self._near = stamp
            self._is_lost &= stamp - self._near < _RETURN[0] and stamp - self._beyond < _RETURN[1]
            self._was_localized |= is_within
        is_localized = is_within and not self._is_lost
        if is_localized == estimate.is_localized:
            return estimate
        return estimate._replace(is_localized=is_localized)
