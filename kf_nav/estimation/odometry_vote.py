"""Several odometries check each other. Where two part, the fixes and the IMU say which is right."""

import cmath
import math
from typing import NamedTuple

from kf_nav.core.context import Context
from kf_nav.estimation.motion.transitions import SLIGHT_SLIP
from kf_nav.estimation.output import Output
from kf_nav.estimation.readings import CREEP, GYRO, SPEED, WHEEL_YAW_RATE, Reading
from kf_nav.estimation.sources.source import View
from kf_nav.estimation.state import Redraw, State
from kf_nav.models.motion import POSITION, SLIP

_MEMORY = 3.0  # s, over which two odometries are compared
_PARTED = 0.2, 0.1, 0.4  # m, plus a share of the way, plus s of lag: more than two sound odometries differ by
_CLEAR = 0.1, 0.1  # m/s, plus a share of the speed: while they differ by more, they go on parting
_STARK = (
    0.2,
    0.5,
)  # the same, within one step. Any less may be lag, and a change of sensor in a turn costs yaw.
_REJOINING = 2.0  # s of driving in agreement, before one that was set aside may drive again
_SURE_SIGMAS = 3.0  # of the fixes, for them to tell the two ways apart
_LEAST_FELT = 0.15**2  # (m/s)², or (rad/s)² for a second: an IMU cannot judge a smaller change
_UNFELT = 0.7  # of that change: the driver is at fault if this share was its own, and the IMU felt none of it


class Parting(NamedTuple):
    """A spare odometry against the one that drives. All ways are in the map, and fade until the two part."""

    way: complex = 0j  # the spare's, less the driver's
    seen: complex = 0j  # that of the fixes and the estimate, less the driver's
    distance: float = 0.0
    speed: float = 0.0  # the driver's, smoothed
    has_parted: bool = False
    agreed: float = 0.0  # s of driving


class ImuWitness(NamedTuple):
    """Regresses what the IMU did not feel of the driver's motion on how a spare departs from the driver."""

    speeds: tuple[float, float]  # of the driver and the spare, in the last step
    half_gain: float = 0.0  # m/s; half of that step's, since speeds are means over a step
    departure: float = 0.0  # the sum of its squares
    unfelt: float = 0.0  # the sum of the products

    @property
    def blames_driver(self) -> bool:
        return self.departure > _LEAST_FELT and -self.unfelt > _UNFELT * self.departure

    def extended(
        self, speeds: tuple[float, float], acceleration: float | None, turns: tuple[float, float], dt: float
    ) -> "ImuWitness":
        """`turns` are the yaw rates of the driver and the spare, less the gyro's."""
        kept, turning = math.exp(-dt / _MEMORY), (turns[1] - turns[0]) * dt
        departure = self.departure * kept + turning * (turns[1] - turns[0])
        unfelt = self.unfelt * kept + turning * turns[0]
        if acceleration is None:
            return ImuWitness(speeds, 0.0, departure, unfelt)
        own, half_gain = speeds[0] - self.speeds[0], acceleration * dt / 2
        change = speeds[1] - self.speeds[1] - own
        unfelt += change * (own - self.half_gain - half_gain)
        return ImuWitness(speeds, half_gain, departure + change**2, unfelt)


class OdometryVote:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.aside: frozenset[str] = frozenset()
        self.doubt = 0.0  # m by which two have parted since the fixes last showed where the vehicle is
        self.is_slipping = False  # whether wheels disagree with another odometry
        self._partings: dict[str, Parting] = {}
        self._witnesses: dict[str, ImuWitness] = {}
        self._driver, self._expected = "", 0j

    @property
    def is_parted(self) -> bool:
        return any(each.has_parted for each in self._partings.values())

    def is_disputed(self, readings: list[Reading]) -> bool:
        """Whether two odometries have parted, or are about to."""
        speeds = [abs(each.value) for each in readings if each.key[1] == SPEED] or [0.0]
        return self.is_parted or max(speeds) - min(speeds) > _STARK[0] + _STARK[1] * max(speeds)

    def step(
        self, readings: list[Reading], view: View, last: Output, sighting: tuple[complex, float], dt: float
    ) -> list[Redraw]:
        """After a prediction from `last`. The `sighting` is the fixes' offset from that, and their sigma."""
        driver, (offset, sigma), self.is_slipping = view.motion.inputs.speed, sighting, False
        speeds = {each.key[0]: each for each in readings if each.key[1] == SPEED}
        if not driver or driver.key[0] != self._driver:
            self._partings, self._witnesses = {}, {}
        self._driver = driver.key[0] if driver else ""
        self.aside = self.aside.intersection(speeds) if speeds.keys() - self.aside else frozenset()
        if _SURE_SIGMAS * sigma < self.doubt and not self.is_parted:
            self.doubt = 0.0
        if not driver or len(speeds) < 2:
            return []
        facing, seen = cmath.rect(dt, last.yaw), last.state_position + offset
        own = _velocity(view.state, driver)
        surplus, self._expected = (
            seen - self._expected,
            seen + own * cmath.rect(dt, view.motion.kinematics.history.steps[0][2] * dt / 2 + last.yaw),
        )
        for name in speeds.keys() - {self._driver}:
            spare, before = speeds[name], self._partings.get(name)
            difference = _velocity(view.state, spare) - own
            parting = (
                _extended(before, difference * facing, surplus, abs(own), dt)
                if before
                else Parting(speed=abs(own))
            )
            self._partings[name], (way, seen_way) = parting, parting[:2]
            witness = self._witness(name, (own.real, (own + difference).real), readings, view, dt)
            if parting.agreed > _REJOINING:
                self.aside -= {name}
            if not (before and parting.has_parted):
                continue
            is_clear = abs(before.way) > _SURE_SIGMAS * sigma and before.has_parted
            if not is_clear and name not in self.aside:
                self.doubt += abs(abs(way) - abs(before.way) * before.has_parted)
            way = before.way  # `seen_way` does not hold this step yet.
            is_seen = (is_clear or sigma == math.inf) and 2 * abs(seen_way - way) < abs(seen_way)
            if is_seen or (witness.blames_driver and not is_clear and name not in self.aside):
                self._blame(driver, abs(difference), abs(parting.way))
                self.aside = (self.aside | {self._driver}) - {name}
                missed = 0j if is_seen else parting.way
                return [
                    Redraw(SLIP, SLIGHT_SLIP),
                    Redraw(POSITION, abs(way), (missed.real, missed.imag), 1.0),
                ]
            if (spare.errors.has_wheels and sigma == math.inf) or (is_clear and 2 * abs(seen_way) < abs(way)):
                self._blame(spare, abs(difference), abs(way))
        return []

    def _witness(
        self, name: str, speeds: tuple[float, float], readings: list[Reading], view: View, dt: float
    ) -> ImuWitness:
        rates = {each.key: _velocity(view.state, each).real for each in readings}
        gyro, turns = next((rate for key, rate in rates.items() if key[1] == GYRO), None), (0.0, 0.0)
        if gyro is not None:
            own, other = (rates.get((each, WHEEL_YAW_RATE), gyro) - gyro for each in (self._driver, name))
            turns = own, other
        acceleration = view.motion.felt_acceleration(view.state)
        self._witnesses[name] = self._witnesses.get(name, ImuWitness(speeds)).extended(
            speeds, acceleration, turns, dt
        )
        return self._witnesses[name]

    def _blame(self, reading: Reading, speed: float, way: float) -> None:
        self.is_slipping |= reading.errors.has_wheels
        code = "wheel_slip" if reading.errors.has_wheels else "source_faulty"
        self._context.say(code, reading.key[0], speed=speed, how=f"by {way:.2g} m")


def _velocity(state: State, reading: Reading) -> complex:
    return reading.value * math.exp(-state.mean(reading.errors.scale.key))


def _extended(last: Parting, difference: complex, seen: complex, speed: float, dt: float) -> Parting:
    kept = math.exp(-dt / _MEMORY)
    is_differing = abs(difference) > (_CLEAR[0] + _CLEAR[1] * speed) * dt
    agreed = 0.0 if is_differing else last.agreed + dt * (speed > CREEP)
    distance, smoothed = last.distance * kept + speed * dt, speed + (last.speed - speed) * kept
    if last.has_parted:
        if is_differing:
            return Parting(last.way + difference, last.seen + seen, distance, smoothed, True, agreed)
        return Parting(0j, 0j, distance, smoothed, False, agreed)
    way = last.way * kept + difference
    most = _PARTED[0] + _PARTED[1] * distance + _PARTED[2] * abs(speed - smoothed)
    return Parting(way, last.seen * kept + seen, distance, smoothed, abs(way) > most, agreed)
