"""Every parameter of kf_nav, declared once."""

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from kf_nav.core.parameter import Parameter, SettingsError, declare

FILTER_FORMS = ("sqrt_qr", "sqrt_joseph", "standard", "joseph", "information", "sequential", "steady_state")


def _topics(default: tuple[str, ...], description: str) -> Any:
    return declare(default, description, str)


def _noise(default: float, unit: str, highest: float, description: str) -> Any:
    return declare(default, description, unit=unit, limits=(1e-6, highest), live=True)


@dataclass(frozen=True)
class Settings:
    """Checked parameter values. The field names are the ROS parameter names."""

    # Inputs
    fix_topics: tuple[str, ...] = _topics(
        ("gps/fix",),
        "Position: NavSatFix or GPSFix, or PoseWithCovarianceStamped or Odometry in the map frame.",
    )
    odom_topics: tuple[str, ...] = _topics(
        ("odom",),
        "Wheel, lidar or visual odometry: Odometry, a twist, a pose, AckermannDriveStamped or a Float.",
    )
    imu_topics: tuple[str, ...] = _topics(
        ("imu/data",), "A gyro, and where it has one an accelerometer: Imu."
    )
    velocity_topics: tuple[str, ...] = _topics(
        (), "A receiver's east-north velocity: TwistStamped, TwistWithCovarianceStamped or GPSFix."
    )
    heading_topics: tuple[str, ...] = _topics(
        (), "Heading, 0 to the east: Imu, QuaternionStamped, PoseWithCovarianceStamped or Odometry."
    )
    pose_topics: tuple[str, ...] = _topics(
        (), "A localiser in a frame of its own: PoseWithCovarianceStamped, PoseStamped or Odometry."
    )
    disabled_topics: tuple[str, ...] = declare((), "Inputs that are not used for now.", str, live=True)

    # Output
    frequency: float = declare(30.0, "Output rate, live and offline.", unit="Hz", limits=(0.1, 1000.0))
    correction_time: float = declare(
        0.7,
        "Time in which the output takes up a correction; 0 publishes it at once.",
        unit="s",
        limits=(0.0, 10.0),
        live=True,
    )
    map_frame: str = declare("map", "The frame of the estimate: east-north-up, turned by datum_yaw.")
    odom_frame: str = declare("odom", "The frame of the robot's own odometry.")
    base_frame: str = declare("base_link", "The frame whose pose is estimated.")
    publish_tf: str = declare(
        "map_to_odom",
        "The transform to publish; map_to_base is for a robot with no odom frame.",
        choices=("map_to_odom", "map_to_base", "none"),
    )
    publish_local: bool = declare(
        False, "Also publish dead reckoning: odometry/local, and odom → base on tf."
    )
    publish_before_fix: bool = declare(
        False, "While there is no estimate, publish the map's last transform, or zero."
    )
    earth_frame: str = declare(
        "", "If named, a static transform makes this Earth-centred frame the map's parent."
    )
    utm_frame: str = declare(
        "", "If named, a static transform makes the datum's UTM zone a child of the map."
    )
    global_from_ll: bool = declare(False, "In a namespace, also serve /fromLL, which is what Nav2 calls.")
    two_d_mode: bool = declare(True, "Keep height, roll and pitch at zero in Odometry and tf.")
    transform_time_offset: float = declare(
        0.0, "Added to the stamp of the published transform.", unit="s", limits=(0.0, 10.0)
    )
    autostart: bool = declare(
        True, "Configure and activate at start; false leaves it to a lifecycle manager."
    )
    datum: tuple[float, ...] = declare(
        (),
        "Latitude, longitude and optionally altitude of the map's origin. Unset: the first good fix.",
        float,
        unit="deg, deg, m",
        lengths=(0, 2, 3),
    )

    datum_yaw: float = declare(
        0.0,
        "Of the map's x axis, counter-clockwise from east.",
        unit="rad",
        limits=(-2 * math.pi, 2 * math.pi),
    )
    initial_pose: tuple[float, ...] = declare(
        (),
        "x, y and yaw in the map, for a start with no stored state.",
        float,
        unit="m, m, rad",
        lengths=(0, 3),
    )
    state_file: str = declare("", "Where the node keeps its state across restarts. Empty: nowhere.")
    alert_limit: float = declare(
        0.0,
        "localized is false while protection_level is above this; 0 is no limit.",
        unit="m",
        limits=(0.0, 1e6),
        live=True,
    )

    # Mounting
    antenna_offset: tuple[float, ...] = declare(
        (),
        "Forward, left and optionally up from the base to the antenna. Unset: from tf, else zero.",
        float,
        unit="m",
        limits=(-100.0, 100.0),
        lengths=(0, 2, 3),
    )
    imu_rpy: tuple[float, ...] = declare(
        (),
        "Roll, pitch and yaw of the IMU in the base frame. Unset: from tf, else from gravity.",
        float,
        unit="rad",
        limits=(-2 * math.pi, 2 * math.pi),
        lengths=(0, 3),
    )
    heading_offset: float = declare(
        0.0,
        "Added to every heading input, as for declination.",
        unit="rad",
        limits=(-2 * math.pi, 2 * math.pi),
    )
    heading_is_bearing: bool = declare(
        False, "Heading inputs count clockwise from north, not counter-clockwise from east."
    )
    wheelbase: float = declare(
        0.0,
        "Turns an Ackermann steering angle into a yaw rate; 0 leaves it unused.",
        unit="m",
        limits=(0.0, 100.0),
    )

    # Filter
    model: str = declare(
        "auto",
        "auto is inertial with a six-axis IMU, vehicle with a yaw rate, else pv.",
        choices=("auto", "pv", "vehicle", "inertial"),
    )
    propagation: str = declare(
        "auto", "auto is discrete for pv and hybrid for vehicle.", choices=("auto", "discrete", "hybrid")
    )
    filter_form: str = declare(
        "sqrt_qr",
        "The algebra of the measurement update. The bank mixes and predicts square-root factors whatever the "
        "form. With speed_update textbook, the form also holds and predicts the covariance.",
        choices=FILTER_FORMS,
    )
    speed_update: str = declare(
        "robust",
        "textbook runs the published four-state pv filter exactly, with nothing added.",
        choices=("robust", "textbook"),
    )
    history: float = declare(
        5.0, "How late a measurement may be and still be applied at its stamp.", unit="s", limits=(0.5, 60.0)
    )

    # Noise: that of sound driving, on which the regimes build
    fix_sigma: float = _noise(3.0, "m", 1000.0, "Error per axis of a fix that states none.")
    fix_sigma_scale: float = _noise(1.0, "", 1000.0, "Multiplies the sigma that a fix states.")
    fix_correlation_time: float = declare(
        20.0,
        "How long a fix's error lasts; up to four times that in some regimes.",
        unit="s",
        limits=(1.0, 3600.0),
        live=True,
    )
    pose_sigma: float = _noise(0.1, "m", 1000.0, "Error per axis of a localiser that states none.")
    speed_sigma: float = _noise(0.02, "m/s", 100.0, "Noise of one speed sample.")
    gyro_sigma: float = _noise(0.002, "rad/s", 10.0, "Noise of one gyro sample.")
    wheel_yaw_rate_sigma: float = _noise(
        0.01, "rad/s", 10.0, "Noise of one yaw rate from wheels or steering."
    )
    velocity_sigma: float = _noise(0.2, "m/s", 100.0, "Error per axis of a velocity that states none.")
    heading_sigma: float = _noise(0.1, "rad", 10.0, "Error of a heading that states none.")
    position_drift: float = _noise(0.04, "m/√m", 10.0, "Position error of wheels that grip, after one metre.")
    yaw_drift: float = _noise(0.001, "rad/√s", 10.0, "Yaw error beyond the sensor's noise, after one second.")
    velocity_drift: float = _noise(
        0.03, "m/s/√s", 10.0, "Velocity error beyond the accelerometer's noise, after one second."
    )
    acceleration_psd: float = _noise(
        4.0, "m²/s³", 1000.0, "Spectral density of unmeasured acceleration in a manoeuvre."
    )
    adapt_noise: bool = declare(
        True, "Weigh all regimes; false takes the fixes as stated and the wheels to grip.", live=True
    )
    outlier_probability: float = declare(
        0.99, "Share of sound fixes that get their full weight; 1 trusts all.", limits=(0.5, 1.0), live=True
    )

    # Calibration: starting values, and how far the filter may expect to move them
    odometer_scale: float = declare(
        1.0, "Speed reading over true speed; 3.6 for km/h.", limits=(0.01, 1000.0)
    )
    odometer_scale_sigma: float = declare(
        0.03, "How far off odometer_scale may be, as a share of it.", limits=(1e-6, 0.5)
    )
    gyro_bias: float = declare(0.0, "The gyro's reading at rest.", unit="rad/s", limits=(-1.0, 1.0))
    gyro_bias_sigma: float = declare(0.005, "How far off gyro_bias may be.", unit="rad/s", limits=(1e-6, 1.0))
    fix_latency: float = declare(
        0.0,
        "How much later fixes are stamped than the speed; negative if that is late.",
        unit="s",
        limits=(-1.0, 3.0),
    )
    fix_latency_sigma: float = declare(
        0.5, "How far off fix_latency may be, at most; 0 stops it being learnt.", unit="s", limits=(0.0, 3.0)
    )

    def __post_init__(self) -> None:
        for name, parameter in PARAMETERS.items():
            object.__setattr__(self, name, parameter.check(name, getattr(self, name)))
        self._check_together()

    def updated(self, values: Mapping[str, Any]) -> "Settings":
        """A copy with `values` in place. A wrong name or value raises SettingsError."""
        for name in values:
            if name not in PARAMETERS:
                near = difflib.get_close_matches(str(name), PARAMETERS, n=1)
                raise SettingsError(
                    f"unknown parameter {name!r}" + (f"; did you mean {near[0]}?" if near else "")
                )
        return replace(self, **values)

    def speed_scale(self, has_wheels: bool) -> float:
        """odometer_scale is the wheels', or that of a sole odometry."""
        return self.odometer_scale if has_wheels or len(self.odom_topics) < 2 else 1.0

    def _check_together(self) -> None:
        if not (self.fix_topics or self.pose_topics):
            raise SettingsError("fix_topics must name a topic, or else pose_topics: kf_nav needs a position")
        if self.datum and not (abs(self.datum[0]) <= 90 and abs(self.datum[1]) <= 180):
            raise SettingsError(
                f"datum must be a latitude and a longitude in degrees, not {list(self.datum)}"
            )
        frames = {"map_frame": self.map_frame, "odom_frame": self.odom_frame, "base_frame": self.base_frame}
        if not all(frames.values()) or len(set(frames.values())) < len(frames):
            raise SettingsError(
                f"map_frame, odom_frame and base_frame must be three different names: {frames}"
            )
        anchors = [name for name in (self.earth_frame, self.utm_frame) if name]
        if len({*anchors, *frames.values()}) < len(anchors) + len(frames):
            raise SettingsError(f"earth_frame and utm_frame must each be a name of its own, not {anchors}")
        if self.speed_update == "textbook" and self.model not in ("pv", "auto"):
            raise SettingsError("speed_update: textbook is the published pv filter; set model to pv or auto")
        if self.filter_form == "steady_state" and self.speed_update != "textbook":
            raise SettingsError(
                "filter_form: steady_state needs a linear model with constant noise, and the default filter "
                "is nonlinear and has regimes. It applies with speed_update: textbook, to evenly spaced "
                "fixes with no speed input"
            )


PARAMETERS: dict[str, Parameter] = {field.name: field.metadata["parameter"] for field in fields(Settings)}
