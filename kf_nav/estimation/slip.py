"""When slip has lasted long enough to be named, and how far it puts the position in dispute."""

import math

from kf_nav.core.context import Context
from kf_nav.estimation.integrity.judge import Judge
from kf_nav.estimation.motion.motion import Motion
from kf_nav.estimation.output import Output
from kf_nav.estimation.sources.position import PositionSource
from kf_nav.estimation.state import State
from kf_nav.models.motion import SLIP

_SURE = 0.9  # the probability of the slipping regimes
_CLEAR_SPEED = 0.1  # m/s, the least slip that is clear
_CLEAR_SHARE = 0.2  # of the wheels' speed, on top of that: more than a wrong scale gives
_CLEAR_VARIANCES = 2.0  # of the slip, which its square must exceed
_LASTING = 2.0  # s; a shorter slip needs no response
_SETTLING = 8.0  # s of fixes; the drift of an outage is readily taken for a jolt
_CLEAR_YAW = 0.2  # rad; under a yaw rate that leaves the heading vaguer, it is that which is at fault
# Before it is named, a slip must have gone further than the fixes have lately erred.
_FAR = 1.0  # m, at least
_FAR_SIGMAS = 2.0  # of the fixes' recent error
_ERROR_MEMORY = 120.0  # s, over which that error is averaged
# A receiver that holds or drags its position looks just like slip. So each metre of slip widens the
# published covariance by this share of the stated sigma, for about this long.
_DISPUTED = 0.3  # per metre
_DISPUTE_TIME = 150.0  # s


class SlipDetector:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.is_slipping = False
        self._evidence = 0.0  # from 0, where a slip ends, to 1, where it begins
        self._fix_error: float | None = None
        self._heard = 0.0  # s of fixes on end
        self._disputed = 0j  # m

    @property
    def disputed_variance(self) -> float:
        return abs(self._disputed) ** 2

    def watch(
        self, state: State, output: Output, motion: Motion, leader: PositionSource | None, judge: Judge
    ) -> None:
        """After a step and its measurements. There is no leader in an outage."""
        stated, seen = (leader.sigma, leader.seen_sigma) if leader and leader.count else (0.0, 0.0)
        wheels = motion.inputs.speed
        driven = abs(motion.kinematics.velocity)
        dt, _, _ = output.inputs.history.steps[0]
        self._disputed *= math.exp(-dt / _DISPUTE_TIME)
        if wheels:
            self._disputed += _DISPUTED * stated * output.slip * dt
        self._heard = self._heard + dt if seen else 0.0
        if seen:
            usual = seen if self._fix_error is None else self._fix_error
            self._fix_error = usual + (seen - usual) * dt / (dt + _ERROR_MEMORY)

        is_lost = judge.is_yaw_disputed or (driven > _CLEAR_SPEED and _is_yaw_to_blame(output, motion, judge))
        is_sure = wheels and (self.is_slipping or not is_lost) and output.inputs.slip_chance > _SURE
        speed = math.hypot(*state.bank.mean[SLIP].tolist())
        is_clear = is_sure and speed > _CLEAR_SPEED + _CLEAR_SHARE * driven and self._heard > _SETTLING
        is_clear = is_clear and speed**2 > _CLEAR_VARIANCES * state.bank.covariance[SLIP, SLIP].trace()
        shows_spin = leader is not None and leader.error.slides.shows_spin and not is_lost
        if shows_spin and output.inputs.is_slip_likely:
            self._evidence = min(self._evidence + dt / _LASTING, 1.0)
        elif is_clear:
            far = max(_FAR, _FAR_SIGMAS * (self._fix_error or 0.0))
            self._evidence = min(self._evidence + dt * min(1 / _LASTING, speed / far), 1.0)
        else:
            self._evidence = max(self._evidence - dt / _LASTING, 0.0)
        if wheels and self._evidence == 1:
            self._context.say("wheel_slip", wheels.source, how=f"by {speed:.1f} m/s")
        self.is_slipping = self._evidence == 1 or (self.is_slipping and self._evidence > 0)


def _is_yaw_to_blame(output: Output, motion: Motion, judge: Judge) -> bool:
    """A vague yaw looks like slip. So does a compass that is off, where the slip is sideways."""
    if motion.inputs.turn and output.var_yaw > _CLEAR_YAW**2:
        return True
    slip = output.slip / output.facing
    return judge.has_unproven_heading and abs(slip.imag) > abs(slip.real)
