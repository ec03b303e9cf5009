"""Headers in which a quantity is one word among others, as in `Vehicle Latitude (deg)` or `posLatitude`."""

import re
from functools import lru_cache

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")
_GLUED = re.compile(r"(latitude|longitude|altitude|timestamp|velocity|accuracy|heading|speed)")

_ACCURACY = "accuracy error err std stdev stddev sd sigma uncertainty precision"
# What makes a column something else than a measurement of the word in it.
_OTHER = (
    "cov covariance var variance target goal home origin ref reference desired cmd command commanded "
    "setpoint sp delta diff offset min max minimum maximum avg average mean limit valid validity flag gt "
    "truth waypoint wp dest destination bias count age correction hemisphere indicator source unit units "
    "previous prev"
)
_PUSH, _GYRO = "acc accel acceleration accelerometer", "gyro gyr gyroscope angular rotation"
_RATE, _SPEED = "rate rates", "speed velocity vel"
_NO_PLACE = f"{_PUSH} {_RATE} {_SPEED} {_ACCURACY} g force slip jerk dir direction mag magnetic"
_NO_SPEED = (
    f"{_ACCURACY} {_GYRO} acc engine wind air fan motor rpm yaw turn steering left right front rear water"
)

# For each quantity: the ways to say it, each a list of groups that must all have a word; and the words that
# must not be there.
_SAYINGS: dict[str, tuple[list[list[str]], str]] = {
    "time": (
        [["time timestamp stamp datetime utc epoch clock elapsed"]],
        f"{_ACCURACY} zone lap sector duration step interval remaining",
    ),
    "date": ([["date"]], "time"),
    "lat": ([["lat latitude"]], f"{_NO_PLACE} lon long lng longitude south"),
    "lon": ([["lon long lng longitude"]], f"{_NO_PLACE} lat latitude west"),
    "alt": (
        [["alt altitude height elevation hmsl"]],
        f"{_NO_PLACE} gain loss ride relative geoid satellite angle",
    ),
    "east": ([["easting"], ["pos position utm local", "x east"]], f"{_NO_PLACE} lon long longitude deg"),
    "north": ([["northing"], ["pos position utm local", "y north"]], f"{_NO_PLACE} lat latitude deg"),
    "sigma_h": (
        [["hacc eph"], ["horizontal horiz h position pos gps gnss location", _ACCURACY]],
        f"{_SPEED} vertical v alt altitude heading course bearing time x y z dilution dop hdop",
    ),
    "sigma_v": ([["vacc epv"], ["vertical vert v alt altitude", _ACCURACY]], f"{_SPEED} dilution dop vdop"),
    "status": ([["fix", "type quality"]], ""),
    "speed": ([[_SPEED], ["sog"]], f"{_NO_SPEED} vertical lateral climb north east down up n e d y z"),
    "v_east": ([[_SPEED, "east e"]], _NO_SPEED),
    "v_north": ([[_SPEED, "north n"]], _NO_SPEED),
    "course": ([["course cog bearing"]], f"{_ACCURACY} {_RATE} acc wind to"),
    "heading": ([["heading hdg"]], f"{_ACCURACY} {_RATE} acc wind mag magnetic compass x y z motion"),
    "yaw_rate": ([["yaw turn heading", f"{_RATE} {_SPEED}"]], f"{_ACCURACY} {_PUSH}"),
    **{
        name: ([[_GYRO, axis]], f"{_ACCURACY} {_PUSH} vector angle")
        for name, axis in (("gyro", "z"), ("gyro_x", "x"), ("gyro_y", "y"))
    },
    **{f"accel_{axis}": ([[_PUSH, axis]], f"{_ACCURACY} {_GYRO} user gravity") for axis in "xyz"},
}


@lru_cache(20_000)
def words_of(header: str) -> tuple[str, ...]:
    return tuple(part for word in _WORD.findall(header) for part in _GLUED.split(word.lower()) if part)


def says(quantity: str, header: str) -> bool:
    """A remark in brackets never says it, but may speak against it, as `(target)` does."""
    ways, against = _SAYINGS.get(quantity, ([], ""))
    words = set(words_of(re.sub(r"[\[(].*?[\])]", " ", header[:200])))
    return (
        any(all(words.intersection(group.split()) for group in way) for way in ways)
        and words.isdisjoint(against.split() + ["timestamp"] * (quantity != "time"))
        and set(words_of(header[:200])).isdisjoint(_OTHER.split())
    )
