"""Where the vehicle would be without an input: the reset after an exclusion, and the doubt in a dispute."""

import cmath
import math
from collections.abc import Mapping
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from kf_nav.estimation.integrity.parity import Antenna
from kf_nav.estimation.integrity.traces import Trace, path
from kf_nav.estimation.readings import FRAME_TURN, quantity_of
from kf_nav.estimation.state import Key, Redraw, State
from kf_nav.filters.factors import Array


class Checkpoint(NamedTuple):
    """The estimate at a past round of tests."""

    t: float
    position: complex
    variance: float  # per axis
    yaw: float
    var_yaw: float
    indices: dict[Key, int | slice]
    means: Array
    variances: Array
    antennas: Mapping[Key, Antenna] = {}

    def calibration(self, state: State) -> list[Redraw]:
        """Puts each sensor's scales, biases and latency back to what they were."""
        return [
            Redraw(key, math.sqrt(self.variances[index]), self.means[index])
            for key, index in self.indices.items()
            if isinstance(index, int) and key in state.blocks and quantity_of(key) != FRAME_TURN
        ]


class Answer(NamedTuple):
    """A pose by dead reckoning. What the inputs cannot give is None."""

    position: complex | None = None
    variance: float = 0.0
    yaw: float | None = None
    var_yaw: float = 0.0


def coasted(start: Checkpoint, speed: Trace | None, turn: Trace | None, now: float) -> Answer:
    if turn is None or start.var_yaw == math.inf:
        return Answer()
    times = np.array([start.t, now])
    before, after = turn.at(times).real.tolist()
    var_yaw = start.var_yaw + turn.error(times[:1]).item() ** 2
    answer = Answer(yaw=start.yaw + after - before, var_yaw=var_yaw)
    if speed is None:
        return answer
    way = path(speed, turn, times).item(-1) * cmath.rect(1.0, start.yaw - before)
    variance = (
        start.variance + speed.error(times[:1]).item() ** 2 + (start.var_yaw + var_yaw) / 2 * abs(way) ** 2
    )
    return answer._replace(position=start.position + way, variance=variance)


class Scope(Enum):
    FRAME = auto()  # A localiser's frame is placed anew.
    POSITION = auto()  # The position moves by the shift, and is left to the next fix.
    HEADING = auto()  # The heading is found anew.
    CALIBRATION = auto()  # The checkpoint replaces the calibration.
    POSE = auto()  # So it does here, and the answer replaces the pose.
    MOTION = auto()  # Position, velocity and heading are found anew.
    EVERYTHING = auto()  # So is the calibration.


class Reset(NamedTuple):
    scope: Scope
    shift: complex = 0j  # m
    error: float = 0.0  # m, by which the old position may be off
    answer: Answer = Answer()
    checkpoint: Checkpoint | None = None
