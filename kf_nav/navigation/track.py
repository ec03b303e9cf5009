"""One account of where the vehicle is: the filter's prediction and its updates."""

import cmath
import math

import numpy as np

from kf_nav.filters.factors import Array, cholesky
from kf_nav.filters.forms import FORMS
from kf_nav.models.antenna import Trail
from kf_nav.navigation.adaptation import P
from kf_nav.navigation.calibration import Rate, calibrated_rates, learnt
from kf_nav.navigation.context import Context, Copyable
from kf_nav.navigation.doubt import Doubt
from kf_nav.navigation.measurements import SECOND, Fix, Heading, Placement, Velocity
from kf_nav.navigation.motion import Levels, Motion, Noise, process_noise
from kf_nav.navigation.odometry import Reading
from kf_nav.navigation.pose import Pose, favour_exact_stamps
from kf_nav.navigation.pv_motion import PvMotion
from kf_nav.navigation.receiver import Comparison, Receiver, stated_covariance
from kf_nav.navigation.results import FixRecord
from kf_nav.navigation.state import MOTION, State, widened_noise
from kf_nav.navigation.vehicle_motion import VehicleMotion, to_pv, to_vehicle

P.update(ANCHOR=1, FOUND=0.2, LOST=0.6, KEPT=0.7)
ANY_SPEED = 15.0  # m/s, the sigma of a velocity that nothing is known of
_HEADING_ERROR_TIME = 30.0  # s


class Track(Copyable):
    def __init__(self, context: Context, stamp: int, position: complex, sigma: float) -> None:
        self._context, self.stamp = context, stamp
        mean, factor = (
            np.array([position.real, position.imag, 0, 0]),
            np.diag([sigma, sigma, ANY_SPEED, ANY_SPEED]),
        )
        self.state = State(FORMS[context.settings.filter_form].from_factor(mean, factor), context.record)
        self.motion: Motion = PvMotion()
        self.trail = Trail()
        self.receivers: dict[str, Receiver] = {}
        self.doubt = Doubt(stamp)
        self.levels = Levels()
        self.noise = Noise(0.0, 0.0, 0.0, context.settings.acceleration_psd)
        self.speed: Rate | None = None
        self.turn: Rate | None = None
        self.direction = 1.0  # −1 while a speed without a sign is taken to be backwards
        self._pose: Pose | None = None

    def copy(self) -> "Track":
        twin = super().copy()
        twin.state, twin.motion, twin.doubt = self.state.copy(), self.motion.copy(), self.doubt.copy()
        twin.receivers = {source: receiver.copy() for source, receiver in self.receivers.items()}
        return twin

    @property
    def latencies(self) -> list[tuple[int, float]]:
        indices = (receiver.latency_index for receiver in self.receivers.values())
        return [(index, self.state.sigmas.item(index)) for index in indices if index is not None]

    @property
    def pose(self) -> Pose:
        if self._pose is None:
            moments = favour_exact_stamps(self.state.mean, self.state.belief.covariance, self.latencies)
            self._pose = Pose(self.stamp, self.motion, *moments, self.noise)
        return self._pose

    def predict(self, stamp: int, readings: list[Reading]) -> None:
        settings, state, dt = self._context.settings, self.state, (stamp - self.stamp) / SECOND
        self.speed, self.turn = speed, turn = calibrated_rates(state, readings, dt, settings, self.direction)
        self._choose_model()
        forward = speed.value if speed else self.motion.speed(state.mean)
        self.noise = process_noise(settings, self.levels, forward, speed, turn)
        self.motion.predict(state, speed, turn, self.noise, dt, settings.propagation)
        self.trail = self.trail.extended(dt, forward, turn.value if turn else 0.0)
        if turn:
            for receiver in self.receivers.values():
                receiver.known_heading *= cmath.rect(1.0, turn.value * dt)
        self.stamp, self._pose = stamp, None

    def _choose_model(self) -> None:
        """The vehicle model needs a heading to linearise about. The position-velocity model finds one."""
        model = self._context.settings.model
        wants_vehicle = model == "vehicle" or (model == "auto" and self.turn is not None)
        if isinstance(self.motion, PvMotion):
            if wants_vehicle and self.pose.var_yaw < P["FOUND"] ** 2:
                self.motion = to_vehicle(self.state, self.motion)
        elif not wants_vehicle or self.pose.var_yaw > P["LOST"] ** 2:
            self.motion = to_pv(self.state, self.speed is not None)

    def apply_fix(self, fix: Fix) -> tuple[Comparison, float, float]:
        """Returns how the fix compared, the weight that it got, and its log-likelihood."""
        settings, state = self._context.settings, self.state
        receiver = self.receivers.get(fix.source)
        if receiver is None:
            receiver = self.receivers[fix.source] = Receiver(state, fix, settings)
        dt = receiver.hear(state, fix, settings)
        first = comparison = receiver.compare(state, self.motion, self.trail, fix, settings)
        gate = (
            -2 * math.log(1 - settings.outlier_probability) if settings.outlier_probability < 1 else math.inf
        )
        weight = min(1.0, gate / (comparison.nis + 1e-12))

        if settings.adapt_noise and dt:
            innovation = comparison.normalised(self.motion.heading(state.mean).value)
            speed = self.motion.speed(state.mean)
            self.levels = receiver.noise.learn(
                innovation, weight, dt, receiver.stated_variance, self.levels, self.noise, speed
            )
        if weight == 1:
            self.doubt.agree(fix.stamp)
        elif self._give_way(receiver, fix, comparison.residual, dt):
            comparison, weight = receiver.compare(state, self.motion, self.trail, fix, settings), 1.0

        noise = widened_noise(comparison.noise, comparison.spread, weight)
        residual = np.array((comparison.residual.real, comparison.residual.imag))
        state.update(residual, comparison.jacobian, noise)
        if isinstance(self.motion, PvMotion) and P["ANCHOR"]:
            self.motion.keep_length(state)
        heading = self.motion.heading(state.mean).value if self.speed else 0j
        receiver.keep_latency_hidden(state, heading, comparison.antenna_velocity)
        self._pose = None
        likelihood = _log_likelihood(first, gate)
        if self._context.record and dt:
            state.note(_record(fix, first, weight, likelihood, learnt(state, settings)))
        return first, weight, likelihood

    def _give_way(self, receiver: Receiver, fix: Fix, residual: complex, dt: float) -> bool:
        """After an outlier: loosen the state if it, rather than the fix, is likely to be wrong."""
        seconds = (fix.stamp - self.doubt.last_agreed) / SECOND
        if self.doubt.disagree(fix.stamp, residual):
            self._context.say("recovered", fix.source)
            self.restart(abs(residual))
            return True
        speed = self.motion.speed(self.state.mean)
        is_measured = self.speed is not None and self.turn is not None
        reach = (0.3 + 0.3 * abs(speed)) * seconds if is_measured else (1 + 3 * seconds) * seconds
        if (
            (self.doubt.run > 1 or dt > 0.5)
            and abs(residual) < reach
            and receiver.noise.motion_share(receiver.stated_variance, self.noise, speed, dt) > 0.5
        ):
            self._loosen(self.motion.jolt(self.state.mean, abs(residual) / 2, seconds))
            self.doubt.agree(fix.stamp)
            return True
        return False

    def _loosen(self, noise: list[list[float]] | Array) -> None:
        self.state.predict(
            self.state.mean[:MOTION], self.state.widened(np.eye(MOTION)), np.array(noise, float)
        )
        self._pose = None

    def restart(self, distance: float) -> None:
        """Let go of the position and the heading, and of the certainty about the sensors that led here."""
        state = self.state
        if not isinstance(self.motion, PvMotion):
            self.motion = to_pv(state, self.speed is not None)
        self.motion.doubt_direction(state, 0.3)
        sigmas = state.sigmas.copy()
        sigmas[:2] = 10 * distance
        sigmas[2:MOTION] = 0.0 if self.motion.measured_speed else ANY_SPEED
        transition = np.eye(len(sigmas))
        for (_, name), index in state.indices.items():
            transition[index, index] = 0.0 if name.startswith("error") else 0.5
        state.transform(
            transition.dot(state.mean),
            transition,
            np.diag(sigmas * np.where(transition.diagonal() == 0.5, 0.87, 1)),
        )
        self.doubt, self.direction, self._pose = Doubt(self.stamp), 1.0, None

    def turn_about(self) -> None:
        """Keep the motion, but face the other way."""
        mean = self.state.mean[:MOTION] * (1, 1, 1, -1) + (0, 0, math.pi, 0)
        self.state.predict(mean, self.state.widened(np.diag([1, 1, 1, -1])), np.zeros((0, MOTION)))
        self.trail = self.trail._replace(
            steps=tuple((dt, -speed, turn) for dt, speed, turn in self.trail.steps)
        )
        for receiver in self.receivers.values():
            receiver.known_heading *= -1
        self.direction, self._pose = -self.direction, None

    def place(self, placement: Placement) -> None:
        """Put the vehicle where a person says it is."""
        sigma_yaw, speed = math.sqrt(placement.var_yaw), self.speed.value if self.speed else 0.0
        ee, en, nn = placement.covariance
        noise = np.diag([0.0, 0.0, sigma_yaw, 1e-3 if self.speed else 1.0])
        noise[:2, :2] = cholesky(np.array([[ee, en], [en, nn]]), "pose's covariance")
        mean = np.array([placement.east, placement.north, placement.yaw, speed])
        self.state.predict(mean, self.state.widened(np.zeros((MOTION, MOTION))), noise)
        self.motion, self.doubt, self.direction, self._pose = VehicleMotion(), Doubt(self.stamp), 1.0, None

    def apply_velocity(self, measurement: Velocity) -> float:
        """The antenna's velocity, as late as the fixes are. Returns the NIS per axis."""
        settings, state = self._context.settings, self.state
        latency = next((receiver.latency(state, settings) for receiver in self.receivers.values()), 0.0)
        speed = self.trail.steps[0][1]
        extra = self.trail.antenna(complex(*measurement.lever), latency)[1] - speed
        velocity, heading = self.motion.velocity(state.mean), self.motion.heading(state.mean)
        value, by_third, by_fourth = (own + part * extra for own, part in zip(velocity, heading, strict=True))
        residual = complex(measurement.east, measurement.north) - value
        jacobian = state.widened(
            [[0, 0, by_third.real, by_fourth.real], [0, 0, by_third.imag, by_fourth.imag]]
        )
        variance = measurement.variance or settings.velocity_sigma**2
        if self.speed:  # The state holds the step's mean speed, not that at its end.
            variance += self.speed.reading.sample_variance + (speed - self.trail.steps[1][1]) ** 2
        self._pose = None
        return state.update_softly(np.array([residual.real, residual.imag]), jacobian, math.sqrt(variance))

    def apply_heading(self, measurement: Heading) -> float:
        """Half of a heading's variance is taken to be white, and half to last. Returns the NIS."""
        state = self.state
        sigma = math.sqrt((measurement.variance or self._context.settings.heading_sigma**2) / 2)
        error = state.error_index((measurement.source, "error_yaw"), sigma, _HEADING_ERROR_TIME)
        state.set_error_model(slice(error, error + 1), (sigma,), _HEADING_ERROR_TIME)
        yaw, self._pose = measurement.yaw - state.mean.item(error), None
        if isinstance(self.motion, VehicleMotion):
            jacobian = state.widened([[0, 0, 1, 0]])
            jacobian[0, error] = 1.0
            return state.update_softly(
                np.array([math.remainder(yaw - state.mean[2], math.tau)]), jacobian, sigma
            )
        # The heading vector, seen from the measured heading, is (1, 0). Only with a speed is its length known.
        seen = [part * cmath.rect(1.0, -yaw) for part in self.motion.heading(state.mean)]
        jacobian = state.widened([[0, 0, seen[1].imag, seen[2].imag], [0, 0, seen[1].real, seen[2].real]])
        jacobian[0, error] = 1.0
        rows = 2 if self.speed else 1
        return state.update_softly(np.array([-seen[0].imag, 1 - seen[0].real])[:rows], jacobian[:rows], sigma)


def _log_likelihood(comparison: Comparison, gate: float) -> float:
    """Gaussian inside the gate, with the heavy tail that the weights imply outside it."""
    (ee, en), (_, nn) = comparison.spread.tolist()
    misfit = comparison.nis if comparison.nis <= gate else gate * (1 + math.log(comparison.nis / gate))
    return -0.5 * (misfit + math.log(ee * nn - en * en)) - math.log(math.tau)


def _record(
    fix: Fix, comparison: Comparison, weight: float, likelihood: float, calibration: dict
) -> FixRecord:
    (ee, en), (_, nn) = comparison.spread.tolist()
    east, north = comparison.residual.real, comparison.residual.imag
    whitened = east / math.sqrt(ee), (north - east * en / ee) / math.sqrt(nn - en * en / ee)
    sigma = math.sqrt(ee), math.sqrt(nn)
    return FixRecord(
        fix.stamp,
        fix.source,
        fix.east,
        fix.north,
        (east, north),
        sigma,
        whitened,
        weight,
        likelihood,
        calibration,
    )
