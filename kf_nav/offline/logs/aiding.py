"""A CSV log's heading, and its receiver's velocity."""

import math

from kf_nav.core.measurements import Heading, Lever, Measurement, Velocity
from kf_nav.core.settings import Settings
from kf_nav.offline.logs.cells import Cells
from kf_nav.offline.logs.columns import Column, words_of
from kf_nav.offline.logs.positions import Read
from kf_nav.offline.logs.statuses import void_reader
from kf_nav.offline.logs.table import Row


def is_bearing(heading: Column, settings: Settings) -> bool:
    """By the header's own words; else a heading in degrees is one, as on any compass; else by the setting."""
    words = set(words_of(heading.name))
    if words & {"east", "enu", "ccw", "counterclockwise", "anticlockwise", "counter"}:
        return False
    is_usual = heading.unit == "deg" and "yaw" not in words
    return (
        bool(words & {"north", "ned", "cw", "clockwise", "bearing"})
        or is_usual
        or settings.heading_is_bearing
    )


def heading_reader(source: str, cells: Cells, settings: Settings) -> Read:
    degrees, as_bearing = cells.reader("heading"), is_bearing(cells.columns["heading"], settings)

    def read(stamp: int, row: Row) -> Measurement | None:
        if not abs(angle := degrees(row)) <= 720:
            return None
        return Heading(
            stamp, source, math.radians(90 - angle if as_bearing else angle) + settings.heading_offset
        )

    return read


def velocity_reader(source: str, cells: Cells, lever: Lever) -> Read:
    """From east and north, or from a speed and a course in degrees. Phones give a negative one for none."""
    is_polar = "course" in cells.columns
    void = void_reader(cells.table, cells.statuses)
    first, second = map(cells.reader, ("ground_speed", "course") if is_polar else ("v_east", "v_north"))

    def read(stamp: int, row: Row) -> Measurement | None:
        if void(row):
            return None
        east, north = speed, course = first(row), second(row)
        if is_polar and not (speed >= 0 and -180 <= course <= 360 and course != -1):
            return Velocity(stamp, source, 0.0, 0.0, None, lever) if speed == 0 else None
        if is_polar:
            east, north = speed * math.sin(math.radians(course)), speed * math.cos(math.radians(course))
        return None if math.isnan(east + north) else Velocity(stamp, source, east, north, None, lever)

    return read
