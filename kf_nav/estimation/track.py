"""One account of where the vehicle is: its state, the prediction, and the ways in which it can start over."""

import cmath
import math

import numpy as np

from kf_nav.core.context import Context, Copyable
from kf_nav.core.measurements import SECOND, Placement
from kf_nav.estimation.calibration import Rate, calibrated_rates, compare_sensors
from kf_nav.estimation.doubt import Doubt
from kf_nav.estimation.motion import ANY_SPEED, LONGEST_STEP, Levels, Motion, Noise, process_noise
from kf_nav.estimation.odometry import Reading, Window
from kf_nav.estimation.pose import Pose, favour_exact_stamps
from kf_nav.estimation.pv_motion import PvMotion
from kf_nav.estimation.receiver import Receiver
from kf_nav.estimation.state import MOTION, State, covariance_factor
from kf_nav.estimation.vehicle_motion import VehicleMotion, to_pv, to_vehicle
from kf_nav.filters.forms import FORMS
from kf_nav.models.antenna import Trail

_YAW_FOUND = 0.2  # rad: the sigma at which the vehicle model takes over
_YAW_LOST = 0.6  # and at which it gives up
_DIRECTION_KEPT = 0.3  # at a restart
_TETHER = 0.1
_TETHER_WITHOUT_YAW_RATE = 2.0
_RELAPSE = 60 * SECOND  # A second restart within this time puts the calibration in doubt too.


class Track(Copyable):
    def __init__(self, context: Context, stamp: int, position: complex, sigma: float) -> None:
        self.context, self.stamp = context, stamp
        mean = np.array([position.real, position.imag, 0.0, 0.0])
        belief = FORMS[context.settings.filter_form].from_factor(
            mean, np.diag([sigma, sigma, ANY_SPEED, ANY_SPEED])
        )
        self.state = State(belief, context.record)
        self.motion: Motion = PvMotion()
        self.trail = Trail()
        self.receivers: dict[str, Receiver] = {}
        self.fix_period = 1.0  # s, of the last receiver heard
        self.doubt = Doubt(stamp)
        self.levels = Levels()
        self.noise = Noise(
            0.0, 0.0, 0.0, context.settings.acceleration_psd
        )  # of the last step, as are the rates
        self.speed: Rate | None = None
        self.turn: Rate | None = None
        self.direction = 1.0  # −1 while a speed without a sign is taken to be backwards
        self._window = Window()
        self._restarted = stamp - _RELAPSE
        self._pose: Pose | None = None
        self._pose_belief = belief

    def copy(self) -> "Track":
        twin = super().copy()
        twin.state, twin.motion, twin.doubt = self.state.copy(), self.motion.copy(), self.doubt.copy()
        twin.receivers = {source: receiver.copy() for source, receiver in self.receivers.items()}
        return twin

    @property
    def latencies(self) -> list[tuple[int, float]]:
        """The index and the prior sigma of each."""
        indices = [receiver.latency_index for receiver in self.receivers.values()]
        return [(index, self.state.sigmas.item(index)) for index in indices if index is not None]

    @property
    def pose(self) -> Pose:
        belief = self.state.belief
        if self._pose is None or self._pose_belief is not belief:
            moments = favour_exact_stamps(belief.mean, belief.covariance, self.latencies)
            self._pose, self._pose_belief = Pose(self.stamp, self.motion, *moments, self.noise), belief
        return self._pose

    def predict(self, stamp: int, readings: list[Reading]) -> None:
        settings, state = self.context.settings, self.state
        dt, var_yaw = min((stamp - self.stamp) / SECOND, LONGEST_STEP), self.pose.var_yaw
        self._window = self._window.extended(dt, readings)
        if self._window.is_full:
            compare_sensors(state, self._window.means(), self._window.length, settings, self.direction)
            self._window = Window()
        self.speed, self.turn = speed, turn = calibrated_rates(state, readings, dt, settings, self.direction)
        self._choose_model(var_yaw)

        forward, yaw_rate = (
            speed.value if speed else self.motion.speed(state.mean),
            turn.value if turn else 0.0,
        )
        self.noise = process_noise(settings, self.levels, forward, speed, turn)
        noise = self.noise._replace(slip=self.noise.slip + self._tether())
        self.motion.predict(state, speed, turn, noise, dt, settings.propagation)
        self.trail = self.trail.extended(dt, forward, yaw_rate)
        for receiver in self.receivers.values():
            receiver.known_heading *= cmath.rect(1.0, yaw_rate * dt)
        self.stamp = stamp

    def _tether(self) -> float:
        """Extra position noise while fixes come in, as a share of their drift.

        Where the motion model is wrong, a lasting error that is free to drift takes the blame, and the
        estimate strays further than the fixes do. This keeps a share of every surprise for the position.
        """
        if not (self.speed and self.context.settings.adapt_noise) or self.speed.is_at_rest:
            return 0.0
        drifts = [
            each.drift
            for each in self.receivers.values()
            if self.stamp - each.stamp < 2 * each.period * SECOND
        ]
        return (_TETHER if self.turn else _TETHER_WITHOUT_YAW_RATE) * min(drifts, default=0.0)

    def _choose_model(self, var_yaw: float) -> None:
        """The vehicle model needs a heading to linearise about. The position-velocity model finds one."""
        model = self.context.settings.model
        wants_vehicle = model == "vehicle" or (model == "auto" and self.turn is not None)
        if isinstance(self.motion, PvMotion):
            if wants_vehicle and var_yaw < _YAW_FOUND**2:
                self.motion = to_vehicle(self.state, self.motion)
        elif not wants_vehicle or var_yaw > _YAW_LOST**2:
            self.motion = to_pv(self.state, self.speed is not None)

    def restart(self, distance: float, is_misled: bool = False) -> None:
        """Let go of the heading, of a position that is `distance` off and, if misled, of calibration."""
        state = self.state
        motion = self.motion if isinstance(self.motion, PvMotion) else to_pv(state, self.speed is not None)
        motion.doubt_direction(state, _DIRECTION_KEPT)
        is_misled = is_misled or self.stamp - self._restarted < _RELAPSE
        kept = np.ones(len(state.mean))
        for (_, name), index in state.indices.items():
            kept[index] = not (is_misled or name.startswith("error"))
        sigmas = state.sigmas * (1 - kept)
        sigmas[:2] = 10 * distance
        sigmas[2:MOTION] = 0.0 if motion.measured_speed else ANY_SPEED
        state.transform(kept * state.mean, np.diag(kept), np.diag(sigmas))
        self.motion, self.doubt, self.direction, self._restarted = motion, Doubt(self.stamp), 1.0, self.stamp

    def turn_about(self) -> None:
        """Keep the vehicle model's motion, but face the other way."""
        mean = self.state.mean[:MOTION] * (1, 1, 1, -1) + (0, 0, math.pi, 0)
        self.state.predict(mean, self.state.widened(np.diag([1, 1, 1, -1])), np.zeros((0, MOTION)))
        self.trail = self.trail._replace(
            steps=tuple((dt, -speed, turn) for dt, speed, turn in self.trail.steps)
        )
        for receiver in self.receivers.values():
            receiver.known_heading *= -1
        if self.speed:
            self.speed, self.direction = self.speed.negated(), -self.direction

    def place(self, placement: Placement) -> None:
        """Put the vehicle where a person says it is."""
        noise = np.diag([0.0, 0.0, math.sqrt(placement.var_yaw), 1e-3 if self.speed else 1.0])
        noise[:2, :2] = covariance_factor(placement.covariance)
        mean = np.array(
            [placement.east, placement.north, placement.yaw, self.speed.value if self.speed else 0.0]
        )
        self.state.predict(mean, self.state.widened(np.zeros((MOTION, MOTION))), noise)
        self.motion, self.doubt, self.direction = VehicleMotion(), Doubt(self.stamp), 1.0
