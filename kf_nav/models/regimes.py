"""The regimes: the few states that the fixes' error and the motion can be in, each with fixed noise.

A mode of the bank is one regime of each kind. The values were fitted together on recorded and simulated
drives, then rounded; docs/accuracy.md says how, and how to check.

Beside the modes' probabilities, three things adapt: each rate sensor's noise is measured from its samples,
the altitude's sigma grows while it fits badly, and the published covariance follows the receiver's regimes.
"""

from collections.abc import Mapping
from typing import NamedTuple


class FixRegime(NamedTuple):
    """Sizes are sigmas per axis, in units of what the receiver states, or else of fix_sigma."""

    name: str
    white: float  # from one fix to the next
    bias: float
    lasts: float  # times fix_correlation_time: the bias's correlation time
    drift: float  # per second: the rate at which the bias slides
    common: float  # shared by all fixes, so no state can follow it; it only widens the published covariance
    first: float  # odds at the start
    enters: float  # odds of being next, when another regime ends
    leaves: float  # per second
    least_sigma: float = 0.0  # m; under a smaller stated sigma it is too like `as stated` to be worth running


COARSE = 0.95  # m of stated sigma

# fmt: off
FIX_REGIMES = (
    #          name         white  bias  lasts drift common first enters leaves
    # RTK from a receiver that does not say so. It is followed, but cannot be known to be exact.
    # Its white noise and bias are in metres.
    FixRegime("exact",      0.015, 0.02, 1.0,  0.0,  0.7,   0.3,  0.3,   0.001, least_sigma=0.06),
    # Receivers smooth their output, so their error moves slowly. That does not make it small.
    FixRegime("smooth",     0.05,  1.05, 2.0,  0.0,  0.8,   1.0,  1.0,   0.03,  least_sigma=0.1),
    # Reflections make such a receiver slide away, and come back.
    FixRegime("multipath",  0.05,  0.5,  2.0,  0.45, 3.0,   0.1,  3.0,   0.03,  least_sigma=0.2),
    # The stated sigma is right, and the error mostly lasts, or is mostly new at each fix.
    FixRegime("as stated",  0.4,   0.9,  1.0,  0.0,  0.15,  1.0,  1.0,   0.001),
    FixRegime("white",      1.0,   0.1,  1.0,  0.0,  0.1,   0.3,  0.3,   0.002),
    # Worse than stated. Among buildings a coarse receiver is led astray for minutes.
    FixRegime("poor",       1.0,   3.0,  1.0,  0.0,  0.6,   0.3,  1.0,   0.02),
    FixRegime("astray",     1.0,   6.0,  4.0,  0.0,  0.6,   0.03, 0.3,   0.02,  least_sigma=COARSE),
    # It takes up spikes and jumps.
    FixRegime("wild",       3.0,   5.0,  1.0,  0.0,  5.0,   0.1,  0.5,   0.02),
)
# fmt: on
EXACT, SMOOTH, MULTIPATH, AS_STATED, WHITE, POOR, ASTRAY, WILD = range(len(FIX_REGIMES))
DRIFT_TIME = 2.0  # s, for which the rate of a slide lasts
FINEST_ERROR = 0.005  # m; timing and the antenna's sway alone make this much
# A coarse receiver has quiet spells that pass for `exact`. Its bias then stands still, and must not fade.
QUIET_BIAS = 1.5  # m
QUIET_LASTS = 150.0


class MotionRegime(NamedTuple):
    """How far the vehicle strays from its odometry. Noises are the roots of spectral densities."""

    name: str
    forward: float  # m/s/√s, on the forward slip
    forward_time: float  # s, in which that slip fades
    sideways: float  # With no wheel turning, or with a heading input, a slip's is as its forward.
    sideways_time: float
    yaw: float  # rad/√s, beyond yaw_drift
    bias: float  # rad/s, the sigma of a passing bias of the yaw rate
    acceleration: float  # share of acceleration_psd, where no speed is measured
    steering: float  # share of acceleration_psd that turns the vehicle, where no yaw rate is measured
    slips: bool = False
    learns_scale: bool = False  # Where the odometer errs by itself, regressing on it would bias its scale.
    direction: float = 1.0
    force: float = 0.0  # m/s/√s, on the velocity that the accelerometer gives
    tilt: float = 0.0  # rad/√s
    is_felt: bool = False  # whether the accelerometer may speak for it or against it; else the fixes alone do
    is_shaken: bool = False
    skids: bool = False  # whether the vehicle may turn about any point


# fmt: off
MOTION_REGIMES = (
    #             name         forward       sideways     yaw    bias   acceleration, steering
    # The odometry is right, and what it does not measure hardly changes.
    MotionRegime("grip",       0.015, 0.3,   0.015, 0.3,  0.0,   0.0,   0.01, 0.02, learns_scale=True,
                 is_felt=True),
    # The same, while the vehicle speeds up or steers unmeasured.
    MotionRegime("manoeuvre",  0.015, 0.3,   0.015, 0.3,  0.0,   0.0,   1.0,  1.5,  learns_scale=True),
    # The same, backwards, under a speed that has no sign.
    MotionRegime("reverse",    0.015, 0.3,   0.015, 0.3,  0.0,   0.0,   1.0,  1.5,  direction=-1.0,
                 is_felt=True),
    # Soft ground or cheap sensors: the odometry is right only on average.
    MotionRegime("rough",      0.25,  0.5,   0.015, 0.3,  0.005, 0.004, 1.0,  1.5,  skids=True),
    # A velocity that the wheels do not see, and that lasts: spinning, being carried, a current.
    MotionRegime("slip",       0.1,   10.0,  0.015, 2.0,  0.015, 0.0,   0.02, 1.5,  slips=True, skids=True),
    # An abrupt change of that velocity or of the yaw: a skid, a knock, a gyro's glitch.
    MotionRegime("jolt",       8.0,   1e9,   8.0,   1e9,  0.3,   0.0,   4.0,  1.5,  slips=True,
                 is_felt=True, force=2.0, skids=True),
    # Only in the inertial model. The odometry is right and the IMU is not: it is knocked, loose or clipped.
    MotionRegime("shaken",     0.015, 0.3,   0.015, 0.3,  0.0,   0.0,   1.0,  1.5,  is_shaken=True,
                 is_felt=True, force=0.7, tilt=0.02),
    # The wheels grip, and the yaw rate's bias is on the move, as when a gyro warms up.
    MotionRegime("warming",    0.015, 0.3,   0.015, 0.3,  0.0,   0.01,  0.01, 0.02, learns_scale=True,
                 is_felt=True),
)
# fmt: on
GRIP, MANOEUVRE, REVERSE, ROUGH, SLIP, JOLT, SHAKEN, WARMING = range(len(MOTION_REGIMES))
TURN_BIAS_TIME = 200.0  # s, for which a passing bias lasts

# Switches of the motion, per second. Slip is rare, so that it takes clear evidence.
SWITCHES: Mapping[int, Mapping[int, float]] = {
    GRIP: {MANOEUVRE: 0.06, ROUGH: 2e-4, SLIP: 1e-4, JOLT: 1e-4, REVERSE: 0.2, SHAKEN: 2e-3, WARMING: 1e-3},
    MANOEUVRE: {GRIP: 0.2, SLIP: 1e-4, JOLT: 1e-4, REVERSE: 0.2},
    REVERSE: {GRIP: 2.0},  # To and from reverse only through a stop.
    ROUGH: {GRIP: 0.003, SLIP: 1e-4, JOLT: 1e-4, REVERSE: 0.2, SHAKEN: 2e-3},
    SLIP: {GRIP: 0.05, JOLT: 0.03},
    JOLT: {GRIP: 2.0, SLIP: 1.0},
    WARMING: {GRIP: 0.005, SLIP: 1e-4, JOLT: 1e-4, REVERSE: 0.2, SHAKEN: 2e-3},
    SHAKEN: {GRIP: 0.2, JOLT: 1e-4},
}
COARSE_WARMING = 0.1  # of its rate, under fixes whose own slow errors would pass for it
USUAL_REVERSE = 3.0  # m; further is ever less likely
REVERSING_SPEED = 2.0  # m/s, and so is faster
