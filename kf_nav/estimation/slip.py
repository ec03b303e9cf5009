"""When slip has lasted long enough to be named, and how far it puts the position in dispute."""

import math

from kf_nav.estimation.movement import Movement
from kf_nav.estimation.pose import Pose
from kf_nav.estimation.state import State

_SURE = 0.9  # the probability of the slipping regimes
_CLEAR_SPEED = (0.1, 0.2)  # m/s, plus a share of the wheels' speed
_LASTING = 2.0  # s
_SETTLING = 8.0  # s; the drift of an outage is readily taken for a jolt
_CLEAR_YAW = 0.2  # rad; under a yaw rate that leaves the heading vaguer, it is that which is at fault
# Before it is named, a slip must have gone further than the fixes have lately erred.
_FAR, _FAR_SIGMAS, _ERROR_MEMORY = 1.0, 2.0, 120.0  # m, sigmas, s
# A receiver that holds or drags its position looks just like slip. So each metre of slip widens the
# published covariance by this share of the stated sigma, for about this long.
_DISPUTED, _DISPUTE_TIME = 0.3, 150.0  # per metre, s


class SlipWatch:
    def __init__(self) -> None:
        self.is_slipping = False
        self.speed = 0.0
        self._evidence = 0.0  # from 0, where a slip ends, to 1, where it begins
        self._fix_error: float | None = None
        self._heard = 0.0  # s of fixes on end
        self._disputed = 0j  # m

    @property
    def disputed_variance(self) -> float:
        return abs(self._disputed) ** 2

    def watch(self, state: State, pose: Pose, movement: Movement, stated: float, believed: float) -> None:
        """After a step and its measurements. The sigmas are the leading receiver's, and zero in an outage."""
        bank, has_wheels, dt = state.bank, movement.speed is not None, movement.trail.steps[0][0]
        is_lost = movement.turn and abs(movement.velocity) > _CLEAR_SPEED[0] and pose.var_yaw > _CLEAR_YAW**2
        chance = pose.sight.slip_chance * (has_wheels and (self.is_slipping or not is_lost))
        self._disputed *= math.exp(-dt / _DISPUTE_TIME)
        if has_wheels and stated:
            self._disputed += _DISPUTED * stated * pose.slip * dt
        self._heard = self._heard + dt if believed else 0.0
        if believed:
            usual = believed if self._fix_error is None else self._fix_error
            self._fix_error = usual + (believed - usual) * dt / (dt + _ERROR_MEMORY)

        self.speed = speed = math.hypot(*bank.mean[2:4].tolist())
        is_clear = chance > _SURE and speed > _CLEAR_SPEED[0] + _CLEAR_SPEED[1] * abs(movement.velocity)
        if is_clear and self._heard > _SETTLING and speed**2 > 2 * bank.covariance[2:4, 2:4].trace():
            far = max(_FAR, _FAR_SIGMAS * (self._fix_error or 0.0))
            self._evidence = min(self._evidence + dt * min(1 / _LASTING, speed / far), 1.0)
        else:
            self._evidence = max(self._evidence - dt / _LASTING, 0.0)
        self.is_slipping = self._evidence == 1 or (self.is_slipping and self._evidence > 0)
