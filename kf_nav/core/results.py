"""What the Navigator gives back."""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from kf_nav.core.memory import StoredFrame

SET_ASIDE, DISABLED = "set aside", "disabled"  # two of the reasons for which a message is not used


class Mode(str, Enum):
    WAITING = "waiting"
    FINDING_HEADING = "finding heading"
    TRACKING = "tracking"
    DEAD_RECKONING = "dead reckoning"


class Height(NamedTuple):
    up: float  # above the datum's altitude
    var_up: float


class Tilt(NamedTuple):
    """REP 103 angles. The rates and the upward speed are in the body frame."""

    roll: float
    pitch: float
    var_roll: float
    var_pitch: float
    roll_rate: float
    pitch_rate: float
    var_tilt_rate: float
    upward: float
    var_upward: float


class Estimate(NamedTuple):
    """The base's state at one stamp. Position and velocity are in the map frame, speeds in the body frame."""

    stamp: int
    east: float
    north: float
    v_east: float
    v_north: float
    yaw: float  # counter-clockwise from the map's x axis, within ±π
    var_east: float
    cov_east_north: float
    var_north: float
    var_yaw: float  # π²/3, that of a uniform angle, while the heading is unknown
    cov_east_yaw: float
    cov_north_yaw: float
    speed: float  # forward
    var_speed: float
    var_sideways: float
    yaw_rate: float
    var_yaw_rate: float
    sideways: float  # speed to the left
    protection_level: float  # m, the horizontal radius that holds the true position
    is_slipping: bool  # whether the vehicle has for a while not moved as its wheels say
    is_localized: bool
    mode: Mode
    height: Height | None = None  # None while unknown, as is the tilt
    tilt: Tilt | None = None
    regime: int = -1  # the bank's likeliest mode, where there is a bank


class Finding(NamedTuple):
    """Something a person should know. `code` keys the troubleshooting page; `message` gives the remedy."""

    code: str
    source: str  # empty where it concerns no single input
    message: str


class Trouble(Enum):
    """The kinds of cause for which a robot is not localized."""

    NO_ESTIMATE = auto()
    DATUM = auto()
    SILENCE = auto()
    OUTAGE = auto()
    FAULT = auto()
    HEADING = auto()
    DISPUTE = auto()
    POOR_FIXES = auto()
    UNSTATED = auto()
    UNCERTAINTY = auto()
    RECOVERING = auto()


class Cause(NamedTuple):
    """Why a robot is not localized."""

    trouble: Trouble
    text: str  # with the figures, such as "no fix for 14 s; level 0.52 m, limit 0.5 m"
    has_heading: bool = False


class Learnt(NamedTuple):
    value: float
    sigma: float


class Accuracy(NamedTuple):
    """A receiver's sigma per axis, in metres."""

    stated: float | None
    believed: float  # of the errors that can be seen, which leaves out one that all its fixes share


class Exclusion(NamedTuple):
    """A time for which one quantity of an input was set aside, and the warning that says why."""

    source: str
    quantity: str
    code: str
    how: str  # such as "by 2.1 m"; empty where the code says all
    since: int
    until: int | None = None  # None while it lasts

    @property
    def what(self) -> str:
        return {"gyro": "yaw rate", "wheel_yaw_rate": "yaw rate"}.get(self.quantity, self.quantity)

    @property
    def why(self) -> str:
        return f"{self.code}, {self.how}" if self.how else self.code


@dataclass
class InputStatus:
    rate: float = 0.0  # Hz, lately
    last_stamp: int | None = None
    used: int = 0
    dropped: dict[str, int] = field(default_factory=dict)  # by reason
    down_weighted: int = 0
    nis: float | None = None  # recent mean per degree of freedom; 1 is healthy
    accuracy: Accuracy | None = None  # of a receiver
    is_set_aside: bool = False
    exclusions: tuple[Exclusion, ...] = ()
    frame: StoredFrame | None = None  # of a localiser
    datum: tuple[float, float, float, float] | None = None  # and the yaw, that would make that frame the map


@dataclass
class Status:
    mode: Mode
    model: str  # pv, vehicle or inertial
    inputs: dict[str, InputStatus]
    calibration: dict[str, Learnt]  # odometer_scale, gyro_bias, fix_latency, ...: those that the model has
    regimes: dict[str, tuple[str, float]]  # of the fix and of the motion, the likeliest and its probability


class FixRecord(NamedTuple):
    """What the filter made of one fix, for reports and tuning."""

    stamp: int
    source: str
    east: float
    north: float
    innovation: tuple[float, float]  # fix minus prediction, m
    sigma: tuple[float, float]  # the innovation's predicted sigmas, m
    whitened: tuple[float, float]  # unit variance and uncorrelated, if the filter is right
    weight: float  # 1, less for an outlier, and 0 while its source is set aside
    log_likelihood: float
    calibration: dict[str, Learnt]
