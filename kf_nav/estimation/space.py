"""The track's third dimension: the height, the tilt, and the inertial model while an accelerometer serves."""

from kf_nav.core.measurements import NO_LEVER
from kf_nav.core.results import Height
from kf_nav.core.settings import Settings
from kf_nav.estimation.altitude import Altitude
from kf_nav.estimation.calibration import Senses
from kf_nav.estimation.inertial.accelerometer import LEVEL_SIGMA, Sensed
from kf_nav.estimation.inertial.ground import Ground
from kf_nav.estimation.inertial.levelling import from_inertial, to_inertial
from kf_nav.estimation.inertial.relief import Relief, Rocking
from kf_nav.estimation.inertial.strapdown import Strapdown
from kf_nav.estimation.movement import Movement
from kf_nav.estimation.state import State
from kf_nav.models.inertial import Inertial

_GRIP_TIME = 20.0  # s


class Space:
    def __init__(self) -> None:
        self.strapdown, self.ground, self.altitude = Strapdown(), Ground(), Altitude()
        self.lever = NO_LEVER  # of the leading receiver
        self._sensed: Sensed | None = None  # over the last step
        self._gripping, self._is_adrift = 0.0, False  # s

    def seems_still(self, state: State, sensed: Sensed | None) -> bool:
        return sensed is not None and self.ground.seems_still(state, self.strapdown, sensed.folded)

    def sense(
        self, state: State, sensed: Sensed | None, senses: Senses, slip_chance: float, dt: float
    ) -> None:
        """Begin a step. The inertial model lasts only with the same accelerometer, on the same axes.

        Without wheels it gains by the grip on the ground alone, which a boat's heading shows to be missing.
        """
        last, self._sensed = self._sensed, sensed
        self._gripping = 0.0 if slip_chance > 0.5 else self._gripping + dt
        self._is_adrift = senses.has_heading and not senses.speed and self._gripping < _GRIP_TIME
        if self._is_adrift or not (sensed and last and sensed.source == last.source and not sensed.is_new):
            self.flatten(state)

    def flatten(self, state: State) -> None:
        if isinstance(state.model, Inertial):
            self.altitude.take_over(state)
            from_inertial(state, state.model, self.lever)

    def rise(self, state: State, movement: Movement) -> None:
        """From the vehicle model, if the coming step has an accelerometer.

        Without wheels, one that faces the wrong way would spoil the very speed that it is checked against.
        """
        if self._sensed and not self._is_adrift and (movement.speed or not self._sensed.looks_wrong):
            to_inertial(state, self._sensed, movement, self.lever, self.altitude.height)
            self.strapdown, self.ground = Strapdown(), Ground()
            self.altitude.sigma = 0.0

    def relief(self, state: State, settings: Settings) -> Relief:
        height, sensed = self.altitude.height, self._sensed
        if not sensed:
            return Relief(height)
        _, rate, force, *_ = sensed.folded.increment
        rates, variance = complex(*rate[:2].tolist()), sensed.folded.noise.item(0) + settings.gyro_sigma**2
        if isinstance(state.model, Inertial):
            rocking = Rocking(
                rates, force.item(0), self.strapdown.tilt_rates, self.strapdown.acceleration, variance
            )
            return Relief(height and Height(0.0, self.altitude.unseen), None, rocking)
        angles = sensed.roll, sensed.pitch, LEVEL_SIGMA**2, LEVEL_SIGMA**2
        return Relief(height, angles, Rocking(rates, force.item(0), rates, 0.0, variance))
