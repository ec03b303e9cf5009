"""What the rate sensors read over one step. Sources make these, and the motion models are driven by them."""

from typing import NamedTuple

from kf_nav.estimation.state import Block, Key
from kf_nav.filters.factors import Array
from kf_nav.models.inertial import Increment

# The quantities that inputs measure. Each of the first three has a setting of its name plus _sigma.
SPEED = "speed"
WHEEL_YAW_RATE = "wheel_yaw_rate"
GYRO = "gyro"
ACCELEROMETER = "accelerometer"
HEADING = "heading"
PLACE = "position"
OTHER = "measurement"

FRAME_TURN = "frame_turn"  # the state that holds the yaw of a localiser's frame
CREEP = 0.1  # m/s; anything faster is surely motion


def source_of(key: Key) -> str:
    source, _ = key
    return source


def quantity_of(key: Key) -> str:
    _, quantity = key
    return quantity


class RateErrors(NamedTuple):
    """A rate sensor's error model, as in calibration.py."""

    scale: Block
    bias: Block | None = None
    known_bias: float = 0.0
    is_bias_per_metre: bool = False
    drift_per_metre: float = 0.0  # rad/√m
    drift_per_turn: float = 0.0  # rad/√s for each rad/s
    has_wheels: bool = True  # and so may slip
    drift_per_speed: float = 0.0  # m/√s for each m/s


class Reading(NamedTuple):
    """A mean speed or yaw rate, corrected by the configured scale but not yet by the learnt one."""

    key: Key  # source and quantity
    value: complex  # real, but for a speed with a sideways part
    variance: float  # of the part of its error that adds up from step to step
    scatter: float  # the variance of all its error
    sample_variance: float
    is_zero: bool  # within the noise, both now and lately
    is_signed: bool  # whether a speed has ever been clearly negative
    is_filled: bool  # false for a yaw rate that has only ever been exactly zero
    errors: RateErrors
    period: float = 0.0  # s, between samples
    has_sideways: bool = False  # whether a speed has ever had a sideways part
    is_frozen: bool = False  # whether it repeats one value to the bit, though it used to be noisy
    noise: float = 0.0  # a sample's variance, as measured

    @property
    def source(self) -> str:
        return source_of(self.key)

    @property
    def quantity(self) -> str:
        return quantity_of(self.key)


class ImuReading(NamedTuple):
    source: str
    increment: Increment
    period: float  # s, between samples
    noise: Array  # the variance of a sample on each axis, rates first, which includes vibration
    gap_variance: Array  # what lost samples add to each axis's integral
    roll: float = 0.0  # by gravity alone, as is the pitch
    pitch: float = 0.0
    is_realigned: bool = False  # whether its axes have just been turned
    looks_misaligned: bool = False  # whether they may be about to be
    jolt: float = 0.0  # m/s², by which the level force has changed since the step before, beyond its noise


class Inputs(NamedTuple):
    """What drives a step: the best speed and yaw rate, and an accelerometer if one can serve."""

    speed: Reading | None = None
    turn: Reading | None = None
    imu: ImuReading | None = None
    has_heading: bool = False
    is_at_rest: bool = False
    is_parked: bool = False  # long at rest in an outage, where nothing could show it to move
    is_long_stop: bool = False

    @property
    def is_visual(self) -> bool:
        """Whether a lidar or a camera gives the speed."""
        return self.speed is not None and not self.speed.errors.has_wheels

    @property
    def has_sign(self) -> bool:
        """Whether there is a speed that tells forwards from backwards."""
        return bool(self.speed and self.speed.is_signed)
