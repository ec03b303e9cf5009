"""A localiser: poses in a frame of its own, whose place in the map is learnt. Without fixes, it is the map.

Each pose is taken to the map by a first guess of the frame. The frame's states are what that gets wrong: a
shift, and a turn about a pivot. The pivot moves on to each new pose, with a first-estimate Jacobian.
Otherwise each correction would change the Jacobian, and pass for knowledge of the frame's yaw.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from kf_nav.core.context import Context
from kf_nav.core.measurements import Fix, Heading, Pose, turned
from kf_nav.core.memory import StoredFrame
from kf_nav.estimation import antenna
from kf_nav.estimation.readings import FRAME_TURN
from kf_nav.estimation.sources.heading import HeadingSource
from kf_nav.estimation.sources.position import PositionSource
from kf_nav.estimation.sources.source import View
from kf_nav.estimation.state import Block, Change, Drop, Observation, Process, Redraw, State, Swing
from kf_nav.filters.factors import identity

_ANY_PLACE = 100.0  # m, the sigma of the frame's shift about the first guess
_ANY_TURN = 0.5  # rad, that of its turn
_WARP = 0.005  # m/√m: a SLAM drifts, and a stored map is bent
_BASELINE = 20.0  # sigmas of driving, which give the frame's yaw where the poses have none
_CONFIRMING = 12.0  # sigmas of the position, to drive under fixes before the frame is guessed
_AT_ORIGIN = 0.5  # m; a localiser that starts there has begun a new map, or knows nothing yet
_UPDATE_DISTANCE = 1.0  # m; AMCL and slam_toolbox publish only after up to half of this
_CLOSE = 2.0  # s between poses, over which the predicted way is as good as the measured one
_SECOND_HAND = 1.5  # times the sigma of what has placed the frame: enough to rank behind that
_KNOWN_YAW = 0.3**2  # rad²; the frame is not guessed before the heading is this good, as one set by hand is


class Guess(NamedTuple):
    """Where a localiser's frame lies in the map."""

    own: complex  # m, a point in that frame
    in_map: complex  # m, the same point in the map
    yaw: float  # rad, of the frame in the map


class PoseSource(PositionSource):
    compass: HeadingSource
    is_receiver = False

    def __init__(self, name: str, context: Context) -> None:
        super().__init__(name, context)
        self.has_own_frame = bool(context.settings.fix_topics)
        self.compass = HeadingSource(name, context)
        self.shift = name, "frame_shift"
        self.turn = name, FRAME_TURN
        self.compass.frame = self.turn if self.has_own_frame else None
        self.guess: Guess | None = None if self.has_own_frame else Guess(0j, 0j, 0.0)
        self.frame_common = math.inf  # m², of the best source that has placed the frame
        self._frame_sigma = math.inf  # m, as that source states it
        self._sigmas: tuple[float, float] | None = None  # of a guess that is not in the state yet
        self._own = 0j  # the last pose
        self._pivot = 0j  # a point of the map, as guessed
        self._since_pivot = 0.0  # s
        self._swung = 0j  # m, the way that the Jacobian has taken meanwhile
        self._is_first = True
        self._first: tuple[complex, complex] | None = None  # a pose without a yaw, and the estimate then

    def add(self, pose: Pose, view: View) -> int | None:  # type: ignore[override]
        place = complex(pose.east, pose.north)
        sigma = self.context.settings.pose_sigma
        covariance = pose.covariance or (sigma**2, 0.0, sigma**2)
        self._own = place
        self.is_at_origin = abs(place) < _AT_ORIGIN
        known = [each for each in view.memory.frames if each.source == self.name] if self._is_first else None
        self._is_first = False
        if self.guess is None and known:
            frame = known[0]
            self.guess = Guess(complex(frame.x, frame.y), complex(frame.east, frame.north), frame.yaw)
            self._sigmas = frame.sigma, frame.yaw_sigma
        elif self.guess is None:
            var_east, _, _ = covariance
            self.guess = self._guessed(pose, math.sqrt(var_east), view)
            self._sigmas = (_ANY_PLACE, _ANY_TURN)
        if self.guess is None:
            return None
        own, in_map, yaw = self.guess
        place = in_map + (place - own) * cmath.rect(1.0, yaw)
        if pose.yaw and not math.isnan(pose.yaw):  # An orientation that is never filled in is exactly zero.
            self.compass.add(Heading(pose.stamp, self.name, pose.yaw + yaw, pose.var_yaw, True), view)
        base = -antenna.mean_offset(view.state)  # from the position state
        fix = Fix(
            pose.stamp,
            self.name,
            place.real,
            place.imag,
            turned(covariance, yaw),
            (base.real, base.imag, 0.0),
        )
        return super().add(fix, view)

    def is_waiting(self, view: View) -> bool:
        return bool(view.motion.inputs.speed) and view.motion.mileage - self._new_at < _UPDATE_DISTANCE

    def heading(self, stamp: int) -> float | None:
        return self.compass.heading(stamp)

    def realign(self, view: View) -> list[Redraw]:
        if self.is_placed and view.state.bank.variance(view.state.indices[self.turn]) > _ANY_TURN**2 / 2:
            self.forget_frame()  # It has gone with the calibration.
        return super().realign(view)

    def prepare(self, view: View) -> list[Change]:
        changes = super().prepare(view)
        if self._sigmas and self.guess:
            shift_sigma, turn_sigma = self._sigmas
            self._pivot = self.guess.in_map
            self._since_pivot = math.inf
            changes += Block(self.shift, _ANY_PLACE, size=2), Block(self.turn, _ANY_TURN)
            changes += Redraw(self.shift, shift_sigma), Redraw(self.turn, turn_sigma)
            self._frame_sigma = shift_sigma
            self._sigmas = None
            self.frame_common = math.inf
        return changes

    def expire(self, stamp: int) -> list[Drop]:
        return super().expire(stamp) + self.compass.expire(stamp)

    def process(self, dt: float, view: View) -> list[Process]:
        """Move the pivot to the last pose. Between close poses, the Jacobian takes the predicted way."""
        processes = super().process(dt, view)
        state = view.state
        if not (self.shift in state.blocks and processes):
            return processes
        way = complex(self.batch.fix.east, self.batch.fix.north) - self._pivot if self.is_placed else 0j
        turned_way = way * np.exp(1j * state.means(self.turn))
        means = state.means(self.shift) + (turned_way - way)[:, None].view(float)
        velocity = view.motion.kinematics.velocity * complex(state.model.heading(state.motion).value.item(0))
        sigmas = np.full(2, _WARP * math.sqrt(abs(view.motion.kinematics.velocity) * dt + 1e-9))
        if self._since_pivot < _CLOSE:
            swing = Swing(self.turn, None)
            self._swung = self._swung + velocity * dt
        else:
            swing = Swing(self.turn, turned_way - self._swung)
            self._swung = 0j
        self._since_pivot += dt
        if way:
            self._pivot = self._pivot + way
            self._since_pivot = 0.0
            self._swung = 0j
        return [*processes, Process(self.shift, means, identity(2), sigmas, swing=swing)]

    def observe(self, view: View) -> Observation:
        state = view.state
        observation = self._of_base(super().observe(view), state)
        if not (self.has_own_frame and self.guess):
            return observation
        arm = complex(self.batch.fix.east, self.batch.fix.north) - self._pivot
        turned_arm = arm * np.exp(1j * state.means(self.turn))
        observation.jacobians[:, state.indices[self.shift]] = -1, -1j
        observation.jacobians[:, state.indices[self.turn]] = -1j * turned_arm
        moved = state.means(self.shift).dot((1, 1j)) + turned_arm - arm
        return observation._replace(residuals=observation.residuals + moved)

    def _of_base(self, observation: Observation, state: State) -> Observation:
        """With δ of antenna.py as the states that it is, and not as the lever arm that the pose was given."""
        if not antenna.is_learnt(state):
            return observation
        heading = state.model.heading(state.motion).value
        observation.jacobians[:, state.indices[antenna.FORWARD.key]] = -heading
        observation.jacobians[:, state.indices[antenna.LEFT.key]] = -1j * heading
        unexpected = antenna.offsets(state) + complex(*self.batch.fix.lever[:2])
        return observation._replace(residuals=observation.residuals + heading * unexpected)

    def forget_frame(self) -> None:
        self.guess = None
        self._first = None
        self.buffer = type(self.buffer)()

    def moved(self, step: complex) -> list[Redraw]:
        return [Redraw(self.shift, 0.0, (step.real, step.imag), kept=1.0)] if self.is_placed else []

    def is_placed_by(self, source: PositionSource) -> None:
        self.frame_common = min(self.frame_common, source.common_variance)
        self._frame_sigma = min(self._frame_sigma, source.sigma_in_map)

    @property
    def sigma_in_map(self) -> float:
        """It does not lead the receiver that has placed it, whose errors need the regimes more."""
        return max(self.sigma, _SECOND_HAND * self._frame_sigma) if self.has_own_frame else self.sigma

    @property
    def common_variance(self) -> float:
        return super().common_variance + (
            self.frame_common if self.is_placed and self.frame_common < math.inf else 0.0
        )

    @property
    def is_placed(self) -> bool:
        return self.has_own_frame and self.guess is not None and not self._sigmas

    def frame(self, state: State) -> StoredFrame | None:
        if not (self.is_placed and self.guess):
            return None
        own, in_map, yaw = self.guess
        shift = state.indices[self.shift]
        turn = state.indices[self.turn]
        arm = in_map + (self._own - own) * cmath.rect(1.0, yaw) - self._pivot
        arm = arm * cmath.rect(1.0, state.mean(self.turn))
        yaw = yaw + state.mean(self.turn)
        place = self._pivot + complex(*state.bank.mean[shift]) + arm
        slopes = np.zeros(len(state.bank.mean), complex)
        slopes[shift] = 1, 1j
        slopes[turn] = 1j * arm
        variance = slopes.dot(state.bank.covariance).dot(slopes.conj()).real / 2
        variance += self.frame_common if self.frame_common < math.inf else 0.0
        sigmas = math.sqrt(variance), math.sqrt(state.bank.variance(turn))
        points = self._own.real, self._own.imag, place.real, place.imag
        return StoredFrame(self.name, *points, math.remainder(yaw, math.tau), *sigmas)

    def _guessed(self, pose: Pose, sigma: float, view: View) -> Guess | None:
        estimate = view.predicted(pose.stamp)
        own = complex(pose.east, pose.north)
        if estimate is None or estimate.var_yaw > _KNOWN_YAW:
            self._first = None
            return None
        in_map = complex(estimate.east, estimate.north)
        first, was = self._first = self._first or (own, in_map)
        # A frame would keep a wrong first heading for good, so the fixes must have confirmed that.
        if view.fix_sigma < math.inf and abs(own - first) < _CONFIRMING * math.sqrt(estimate.var_east):
            return None
        if pose.yaw and not math.isnan(pose.yaw):
            return Guess(own, in_map, estimate.yaw - pose.yaw)
        is_far = abs(own - first) > _BASELINE * sigma
        return Guess(own, in_map, cmath.phase((in_map - was) / (own - first))) if is_far else None
