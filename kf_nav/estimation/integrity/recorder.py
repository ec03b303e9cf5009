"""Keeps a trace of each input, and runs every test that they allow."""

import math
from collections.abc import Callable, Iterator
from itertools import combinations, product

import numpy as np

from kf_nav.estimation.integrity import legs, parity
from kf_nav.estimation.integrity.evidence import Evidence
from kf_nav.estimation.integrity.parity import Antenna
from kf_nav.estimation.integrity.traces import Sample, Trace
from kf_nav.estimation.integrity.trust import Trust
from kf_nav.estimation.readings import (
    ACCELEROMETER,
    GYRO,
    HEADING,
    PLACE,
    SPEED,
    WHEEL_YAW_RATE,
    Reading,
    quantity_of,
)
from kf_nav.estimation.state import Key

TURNS = GYRO, WHEEL_YAW_RATE, HEADING  # the better first
RATES = SPEED, GYRO, WHEEL_YAW_RATE, ACCELEROMETER  # They drive the prediction, and only rounds judge them.
ESTIMATE: Key = "", HEADING  # The filter's own yaw is held against the legs, as a heading input is.

_FRESH = 1.6  # s; an older trace is that of a silent input
_ANGLE = 0.5  # rad, or m for a speed: enough motion for a test to mean something


class Recorder:
    def __init__(self) -> None:
        self.traces: dict[Key, Trace] = {}
        self.antennas: dict[Key, Antenna] = {}
        self.readings: dict[Key, Reading] = {}  # of the last step
        self.driven: dict[Key, float] = {}  # when each rate last drove a step
        self.settled: dict[Key, float] = {}  # when a dispute over each position source last ended
        self._felt_speed = 0.0  # m/s, the accelerometer's integral

    def add_rate(
        self, reading: Reading, value: complex, sigma: float, variance: float, now: float, dt: float
    ) -> None:
        """A step's calibrated mean, the sigma of its scale and bias, and the variance of its noise."""
        trace = self._continued(reading.key, now, dt)
        last = trace.last
        self.readings[reading.key] = reading
        self.traces[reading.key] = trace.extended(
            Sample(
                now,
                last.value + value * dt,
                math.sqrt(reading.scatter) * dt,
                last.raw + reading.value * dt,
                last.drift + sigma * dt,
                last.walk + variance * dt * dt,
            )
        )

    def add_push(self, source: str, acceleration: float, is_shaken: bool, now: float, dt: float) -> None:
        """Only an accelerometer that contradicts the other inputs has driven the estimate anywhere else."""
        if is_shaken:
            self.driven[source, ACCELEROMETER] = now
        trace = self._continued((source, ACCELEROMETER), now, dt)
        way = trace.last.value + (self._felt_speed + acceleration * dt / 2) * dt
        self._felt_speed += acceleration * dt
        self.traces[source, ACCELEROMETER] = trace.extended(Sample(now, way, 0.0))

    def add_heading(self, key: Key, yaw: float, sigma: float, now: float) -> None:
        trace = self.traces.get(key)
        if trace and now - trace.end < _FRESH:
            last = trace.last.value.real
            yaw = last + math.remainder(yaw - last, math.tau)
        else:
            trace = Trace()
        self.traces[key] = trace.extended(Sample(now, yaw, sigma, yaw))

    def add_position(self, key: Key, place: complex, sigma: float, antenna: Antenna, time: float) -> None:
        self.antennas[key] = antenna
        self.traces[key] = self.traces.get(key, Trace()).extended(Sample(time, place, sigma))

    def forget(self, key: Key) -> None:
        self.traces.pop(key, None)

    def forget_estimate(self) -> None:
        """Its yaw, and each speed without a sign that it has taken to be backwards."""
        self.forget(ESTIMATE)
        unsigned = [
            key for key, each in self.readings.items() if quantity_of(key) == SPEED and not each.is_signed
        ]
        for key in filter(self.traces.__contains__, unsigned):
            way = self.traces[key].samples.value.real
            if way[-1] < way.max():
                self.forget(key)

    def heard(self, now: float, *quantities: str) -> list[Key]:
        """The inputs of these quantities that are heard, in that order."""
        fresh = [key for key, trace in self.traces.items() if now - trace.end < _FRESH and key != ESTIMATE]
        return [
            key
            for quantity in quantities
            for key in fresh
            if quantity_of(key) == quantity and self.is_filled(key)
        ]

    def is_filled(self, key: Key) -> bool:
        return key not in self.readings or self.readings[key].is_filled

    def is_in_map(self, heading: Key) -> bool:
        """That of a localiser is in its own frame."""
        source, _ = heading
        return (source, PLACE) not in self.antennas

    def has_wheels(self, key: Key) -> bool:
        return quantity_of(key) != GYRO and key in self.readings and self.readings[key].errors.has_wheels

    def has_driven(self, key: Key, since: float) -> bool:
        """Whether it has moved the estimate since then, as a spare rate does not."""
        return quantity_of(key) not in RATES or self.driven.get(key, -math.inf) > since

    def frozen(self) -> list[Evidence]:
        """Of the rates that repeat one value to the bit. That is a defect only while the vehicle moves."""
        keys = [key for key, each in self.readings.items() if each.is_frozen]
        return [Evidence((key,), parity.SHORT, reason="by repeating one value") for key in keys]

    def has_moved(self, key: Key) -> bool:
        """By its own account, within the longest window."""
        seen = self.traces[key].samples
        return bool(np.ptp(seen.value[seen.t > seen.t[-1] - parity.LONG].real) > _ANGLE)

    def parity_tests(
        self, now: float, has_vote: Callable[[Key], bool], antennas: dict[Key, Antenna]
    ) -> list[Evidence]:
        """The pairs; and the paths, by the best speed and yaw rate unless there is reason to try them all."""
        traces = self.traces
        speeds = self.heard(now, SPEED)
        turns = self.heard(now, *TURNS)
        pairs = [*combinations(speeds, 2), *combinations(turns, 2)]
        evidence = [parity.same_change((one, other), traces[one], traces[other]) for one, other in pairs]
        for speed, accelerometer in product(speeds, self.heard(now, ACCELEROMETER)):
            evidence.append(parity.same_push((speed, accelerometer), traces[speed], traces[accelerometer]))
        odometries = list(product(speeds, turns))
        for key in self.heard(now, PLACE):
            paths = [self._path(odometry, key, antennas[key]) for odometry in odometries[:1]]
            if any(each.has_failed for each in evidence + paths) or not all(map(has_vote, speeds + turns)):
                paths += [self._path(odometry, key, antennas[key]) for odometry in odometries[1:]]
            evidence += parity.compared(paths, has_vote)
        return evidence

    def leg_tests(
        self, leader: Key, trust: Callable[[Key], Trust], east: float, now: float
    ) -> Iterator[Evidence]:
        """Of each speed, unproven yaw rate and heading in the map, against the leading position source."""
        if leader not in self.heard(now, PLACE):
            return
        antenna = self.antennas[leader]
        all_legs = legs.cut(self.traces[leader], antenna.lever, antenna.scatter, antenna.reach)
        speed = next((key for key in self.heard(now, SPEED) if trust(key).has_vote), None)
        way = self.traces[speed] if speed else None
        for key, trace in self.traces.items():
            if now - trace.end >= _FRESH or not self._needs_legs(key, trust(key), bool(speed)):
                continue
            if (covered := all_legs.since(trace.start)) is None:
                continue
            if quantity_of(key) == SPEED:
                evidence = legs.speed_factor(key, trace, covered)
            elif quantity_of(key) == HEADING:
                evidence = legs.heading_offset(key, trace, way, covered, east)
            else:
                evidence = legs.turn_factor(key, trace, way, covered)
            if evidence:
                yield evidence

    def _needs_legs(self, key: Key, trust: Trust, has_speed: bool) -> bool:
        if quantity_of(key) == HEADING:
            return has_speed if key == ESTIMATE else self.is_in_map(key)
        return quantity_of(key) == SPEED or (quantity_of(key) in TURNS and not trust.is_proven)

    def _path(self, odometry: tuple[Key, Key], key: Key, antenna: Antenna) -> parity.PathFit:
        speed, turn = (self.traces[each] for each in odometry)
        positions = self.traces[key].since(self.settled.get(key, -math.inf))
        return parity.same_path((*odometry, key), speed, turn, positions, antenna)

    def _continued(self, key: Key, now: float, dt: float) -> Trace:
        """A sum starts anew after a gap."""
        trace = self.traces.get(key)
        if trace and now - dt - trace.end < 1e-3:
            return trace
        return Trace().extended(Sample(now - dt, 0j, 0.0))
