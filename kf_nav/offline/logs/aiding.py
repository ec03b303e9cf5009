"""A CSV log's heading, and its receiver's velocity."""

import math
from collections.abc import Callable

from kf_nav.core.measurements import Heading, Lever, Measurement, Velocity
from kf_nav.core.settings import Settings
from kf_nav.offline.logs.cells import Cell
from kf_nav.offline.logs.columns import Column
from kf_nav.offline.logs.table import Row
from kf_nav.offline.logs.words import words_of

Read = Callable[[int, Row], Measurement | None]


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


def heading_reader(source: str, degrees: Cell, as_bearing: bool, settings: Settings) -> Read:
    def read(stamp: int, row: Row) -> Measurement | None:
        if not abs(angle := degrees(row)) <= 720:
            return None
        return Heading(
            stamp, source, math.radians(90 - angle if as_bearing else angle) + settings.heading_offset
        )

    return read


def velocity_reader(source: str, first: Cell, second: Cell, is_polar: bool, lever: Lever) -> Read:
    """From east and north, or from a speed and a course in degrees. Phones give a negative one for none."""

    def read(stamp: int, row: Row) -> Measurement | None:
        east, north = speed, course = first(row), second(row)
        if is_polar and not (speed >= 0 and -180 <= course <= 360 and course != -1):
            return Velocity(stamp, source, 0.0, 0.0, None, lever) if speed == 0 else None
        if is_polar:
            east, north = speed * math.sin(math.radians(course)), speed * math.cos(math.radians(course))
        return None if math.isnan(east + north) else Velocity(stamp, source, east, north, None, lever)

    return read
