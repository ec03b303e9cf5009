"""The quantities that a column or a message's field can hold: their units, and what people call them."""

import math
from typing import NamedTuple

# Each unit's size in the first of its kind, and its other spellings, in lower case and without punctuation.
Units = dict[str, tuple[float, str]]


class Quantity(NamedTuple):
    units: Units
    names: str  # the usual ones, in lower case and without punctuation
    # Failing those, it may be one word among others, as in `Vehicle Latitude (deg)`. Ways to say it are
    # parted by |, and each needs one word from each of its groups, which are parted by +.
    ways: str = ""
    against: str = ""  # words that must not be there


_DEGREE = math.pi / 180
_TIME = {
    "s": (1.0, "sec secs second seconds"),
    "ms": (1e-3, "msec millis milliseconds"),
    "us": (1e-6, "usec micros microseconds"),
    "ns": (1e-9, "nsec nanos nanoseconds"),
    "min": (60.0, "minutes"),
    "h": (3600.0, "hours"),
    "days": (86400.0, ""),
    **dict.fromkeys(("hhmmss", "mm:ss", "dmy", "mdy"), (1.0, "")),
}
_ANGLE = {"deg": (1.0, "degree degrees dd"), "rad": (1 / _DEGREE, "radians"), "1e-7deg": (1e-7, "e7 dege7")}
_DDMM = " ".join(degrees + "m" * minutes for degrees in ("dd", "ddd") for minutes in range(2, 10))
_COORDINATE = _ANGLE | {"ddmm": (1.0, f"nmea {_DDMM}")}
_LENGTH = {
    "m": (1.0, "meter meters metre metres"),
    "cm": (0.01, ""),
    "mm": (0.001, ""),
    "km": (1000.0, ""),
    "ft": (0.3048, "feet"),
}
_AREA = {"m2": (1.0, "m²"), "cm2": (1e-4, "cm²"), "mm2": (1e-6, "mm²")}
_SPEED = {
    "m/s": (1.0, "mps ms1 msec"),
    "km/h": (1 / 3.6, "kph kmph kmhr"),
    "mph": (0.44704, "mih"),
    "knots": (1852 / 3600, "kn kt kts knot"),
    "cm/s": (0.01, ""),
    "mm/s": (0.001, ""),
    "ft/s": (0.3048, "fps"),
}
_RATE = {"rad/s": (1.0, "radps radsec rads1"), "deg/s": (_DEGREE, "dps degps degsec degs1")}
_FORCE = {
    "m/s2": (1.0, "ms² mps2 mps² mss msec2"),
    "g": (9.80665, "gs"),
    "mg": (0.00980665, "millig"),
    "cm/s2": (0.01, "cms²"),
    "ft/s2": (0.3048, "fts²"),
}

# What makes a column something else than a measurement of the word in it.
OTHER = (
    "target goal home origin ref reference desired cmd command commanded setpoint sp delta diff offset min "
    "max minimum maximum avg average mean limit flag gt truth waypoint wp dest destination bias count age "
    "correction hemisphere indicator source unit units previous prev cov covariance var variance valid "
    "validity"
)
FLAG_WORDS = {"status", "flags", "code", "bits", "mode", "type", "quality", "ok", "fault", "alarm", "warning"}
RARE_NAMES = {"tx", "ty", "tz", "spd", "direction"}  # They give way to a quantity's other usual names.
PUSH_WORDS, GYRO_WORDS = "acc accel acceleration accelerometer", "gyro gyr gyroscope angular rotation"
_SIGMA, _VARIANCE = "accuracy std stdev stddev sd sigma deviation uncertainty", "cov covariance var variance"
_ACCURACY, _RATES, _FAST = f"{_SIGMA} error err precision", "rate rates", "speed velocity vel"
_EAST, _NORTH = "east easting e x lon longitude", "north northing n y lat latitude"
_MOTION = f"{PUSH_WORDS} {_RATES} {_FAST} g force slip jerk dir direction mag magnetic"
_NO_PLACE = f"{_MOTION} {_ACCURACY}"
_NO_SPREAD = f"{_MOTION} {GYRO_WORDS} v twist orientation quat q odom deg degrees rad"
_NOT_THE_BODY = "engine wind air water fan motor rpm steering left right front rear"
_NO_SPEED = f"{_ACCURACY} {GYRO_WORDS} {_NOT_THE_BODY} acc unc uncert yaw turn"
_DOP = "dilution dop int"  # The eph of MAVLink's GPS_RAW_INT is one too.
_NO_ANGLE = f"{_ACCURACY} {_RATES} acc wind"


def _gyro(axis: str, more: str = "") -> Quantity:
    names = "gyro{0} gyr{0} g{0} w{0} {0}gyro gyroscope{0} angularvelocity{0} omega{0} " + more
    return Quantity(
        _RATE, names.format(axis), f"{GYRO_WORDS} + {axis}", f"{_ACCURACY} {PUSH_WORDS} vector angle odom"
    )


def _accelerometer(axis: str) -> Quantity:
    names = "accel{0} acc{0} a{0} {0}acc {0}accel accelerometer{0} acceleration{0} linearacceleration{0}"
    against = f"{_ACCURACY} {GYRO_WORDS} user gravity"
    return Quantity(_FORCE, names.format(axis), f"{PUSH_WORDS} + {axis}", against)


def _variance(entry: int, in_pose: int, axes: str, words: str = "", against: str = "") -> Quantity:
    """An entry of NavSatFix's matrix or of a pose's, or one that is named for its axes."""
    names = [
        f"{stem}{entry}" for stem in ("cov", "covariance", "poscov", "positioncov", "positioncovariance")
    ]
    names += [f"{stem}{each}" for stem in ("cov", "var", "covariance", "poscov") for each in axes.split()]
    ways = f"position + covariance + {entry}" + (f" | {_VARIANCE} + {words}" if words else "")
    return Quantity(_AREA, " ".join([*names, f"posecovariance{in_pose}"]), ways, f"{_NO_SPREAD} {against}")


QUANTITIES = {
    "time": Quantity(
        _TIME,
        "t time timestamp stamp ts datetime utc utctime timeutc timestamputc unixtime unixtimestamp epoch "
        "elapsed elapsedtime sec secs seconds millis micros headerstamp headerstampsec stampsec itow tow "
        "secondsofweek gpst",
        "time timestamp stamp datetime utc epoch clock elapsed",
        f"{_ACCURACY} zone lap sector duration step interval remaining nanosec nsec nsecs",
    ),
    "nanosec": Quantity({}, "nanosec nsec nsecs headerstampnanosec headerstampnsecs stampnanosec"),
    "date": Quantity({}, "date utcdate", "date", "time"),
    "timezone": Quantity({}, "timezone utcoffset"),
    "lat": Quantity(_COORDINATE, "lat latitude", "lat latitude", f"{_NO_PLACE} lon long lng longitude"),
    "lon": Quantity(
        _COORDINATE, "lon long lng longitude", "lon long lng longitude", f"{_NO_PLACE} lat latitude"
    ),
    "alt": Quantity(
        _LENGTH,
        "alt altitude height elevation ele",
        "alt altitude height elevation hmsl",
        f"{_NO_PLACE} gain loss ride relative geoid geoidal satellite angle",
    ),
    "msl": Quantity(_LENGTH, "altitudeabovemeansealevel", "msl hmsl amsl", _NO_PLACE),
    "geoid": Quantity(
        _LENGTH, "geoid geoidheight geoidsep geosep undulation", "geoid geoidal + separation sep undulation"
    ),
    "east": Quantity(
        _LENGTH,
        "east easting x tx posx positionx utmx utmeast utmeasting",
        "easting | pos position utm local + x east",
        f"{_NO_PLACE} lon long longitude deg",
    ),
    "north": Quantity(
        _LENGTH,
        "north northing y ty posy positiony utmy utmnorth utmnorthing",
        "northing | pos position utm local + y north",
        f"{_NO_PLACE} lat latitude deg",
    ),
    "z": Quantity(_LENGTH, "z tz posz positionz", "pos position + z", _NO_PLACE),
    **{
        f"q{axis}": Quantity({}, f"q{axis} quat{axis} quaternion{axis}", f"orientation + {axis}", _NO_PLACE)
        for axis in "xyzw"
    },
    "sigma_h": Quantity(
        _LENGTH,
        "sigmah sigma hacc eph accuracy horizontalaccuracy",
        f"hacc eph | horizontal horiz h position pos gps gnss location + {_ACCURACY}",
        f"{_FAST} {_EAST} {_NORTH} z vertical v alt altitude heading course bearing time {_DOP} hdop",
    ),
    "sigma_v": Quantity(
        _LENGTH,
        "sigmav vacc epv verticalaccuracy sdu",
        f"vacc epv | vertical vert v alt altitude up height hgt + {_ACCURACY}",
        f"{_FAST} {_DOP} vdop",
    ),
    "sigma_east": Quantity(_LENGTH, "sde sdx sigmaeast", f"{_SIGMA} + {_EAST}", f"{_NO_SPREAD} {_NORTH}"),
    "sigma_north": Quantity(_LENGTH, "sdn sdy sigmanorth", f"{_SIGMA} + {_NORTH}", f"{_NO_SPREAD} {_EAST}"),
    "var_east": _variance(0, 0, "east ee xx 00", _EAST, _NORTH),
    "var_north": _variance(4, 7, "north nn yy 11", _NORTH, _EAST),
    "cov_east_north": _variance(1, 1, "eastnorth en ne xy 01"),
    "var_up": _variance(8, 14, "up uu zz z 22", "up alt altitude height vertical"),
    "covariance": Quantity(
        _AREA, "covariance cov variance poscov positioncov positioncovariance positionvariance posecovariance"
    ),
    "status": Quantity(
        {},
        "status statusstatus fix fixtype fixquality quality qual valid validity isvalid hasfix fixok posmode",
        "fix + type quality status mode valid ok | position pos + valid status",
        "covariance service",
    ),
    "speed": Quantity(
        _SPEED,
        "speed v vel velocity groundspeed wheelspeed vehiclespeed odomspeed forwardspeed sog spd "
        "twisttwistlinearx",
        f"{_FAST} sog | odom odometry + twist + linear + x",
        f"{_NO_SPEED} vertical lateral climb north east down up n e d u y z",  # U is up, or uncertainty.
    ),
    "v_east": Quantity(_SPEED, "veast ve vele veleast", f"{_FAST} + east e", _NO_SPEED),
    "v_north": Quantity(_SPEED, "vnorth vn veln velnorth", f"{_FAST} + north n", _NO_SPEED),
    "course": Quantity(
        _ANGLE, "course cog bearing courseoverground direction gcrs", "course cog bearing", f"{_NO_ANGLE} to"
    ),
    "heading": Quantity(
        _ANGLE, "heading hdg trueheading", "heading hdg", f"{_NO_ANGLE} mag magnetic compass x y z motion"
    ),
    "yaw_rate": Quantity(
        _RATE,
        "yawrate turnrate omega angularvelocity wheelyawrate twisttwistangularz",
        f"yaw turn heading + {_RATES} {_FAST} | odom odometry + twist + angular + z",
        f"{_ACCURACY} {PUSH_WORDS}",
    ),
    "gyro": _gyro("z", "gyro gyroyawrate"),
    **{f"gyro_{axis}": _gyro(axis) for axis in "xy"},
    **{f"accel_{axis}": _accelerometer(axis) for axis in "xyz"},
}

TIME_PARTS = ("time", "date", "nanosec", "timezone")
GEODETIC, LOCAL, QUATERNION = ("lat", "lon"), ("east", "north"), ("qx", "qy", "qz", "qw")
POSE = (*LOCAL, "z", *QUATERNION)
PER_AXIS = ("sigma_east", "sigma_north", "var_east", "var_north", "cov_east_north", "var_up", "covariance")
OTHER_AXES = ("gyro_x", "gyro_y", "accel_x", "accel_y", "accel_z")  # With `gyro`, they are a whole IMU.
AIDING = ("v_east", "v_north", "course", "heading")
