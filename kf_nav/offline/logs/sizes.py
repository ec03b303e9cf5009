"""Catches the units and mix-ups that show in the size of a table's numbers."""

import math
from collections.abc import Iterator
from itertools import pairwise
from statistics import median

from kf_nav.core.measurements import SECOND
from kf_nav.files.errors import InputError
from kf_nav.offline.logs.cells import Cells
from kf_nav.offline.logs.columns import words_of
from kf_nav.offline.logs.quantities import GEODETIC, LOCAL
from kf_nav.offline.logs.table import Row

_FASTEST_TURN = 6.0  # rad/s; no ground vehicle keeps this up.
# Speeds further apart than this are no odometry: a receiver's, and even those in a file of their own.
_SPARSE = 2.5 * SECOND, 5 * SECOND
_LEG, _TOO_FAST = 30.0, 1.6  # m; and a speed's distance over the fixes', less than any other unit gives
_METRES_PER_DEGREE = 111_200.0

Timed = list[tuple[int, Row]]


def settle(cells: Cells, sample: Timed) -> Iterator[tuple[str, str]]:
    """Give each column its unit and its part, or leave it out. Yields the code and text of each warning."""
    for quantity in GEODETIC:
        _check_degrees(cells, quantity)
    _check_metres(cells)
    for quantity in ("heading", "course"):
        _settle_angle(cells, quantity)
    for quantity in ("sigma_east", "sigma_north"):
        if 0 < median(cells.sample(quantity) or [0]) < 3e-4:
            cells.leave_out(quantity, "is too small for metres")
    for quantity in ("sigma_h", "sigma_v"):
        if _is_error_flag(cells, quantity):
            cells.leave_out(quantity, "holds only 0 or 1, so it is a flag")
    for quantity in ("gyro", "yaw_rate"):
        sizes = list(map(abs, cells.sample(quantity)))
        if (
            sum(size > _FASTEST_TURN for size in sizes) > 0.01 * len(sizes)
            and not cells.columns[quantity].unit
        ):
            text = f"column {cells.columns.pop(quantity)} reaches {max(sizes):.0f}, too much for rad/s"
            yield "yaw_rate_unit", f"{text}, so it is left out. It may be in degrees."
    _settle_speed(cells, sample)
    if (speed := cells.columns.get("ground_speed")) and not speed.unit and (ratio := _excess(cells, sample)):
        del cells.columns["ground_speed"]
        text = f"column {speed} disagrees with the fixes by a factor of about {ratio:.2g}"
        yield "speed_unit", f"{text}, so it is left out. It is read as m/s."


def _is_error_flag(cells: Cells, quantity: str) -> bool:
    """An `error` may be a distance, or say whether there is one."""
    source = cells.columns.get(quantity)
    if not source or source.unit or quantity in cells.named:
        return False
    is_error = bool({"error", "err"}.intersection(words_of(source.name)))
    return is_error and set(cells.sample(quantity)) in ({0}, {0, 1})


def _check_degrees(cells: Cells, quantity: str) -> None:
    sizes, limit = list(map(abs, cells.sample(quantity))), 90 if quantity == "lat" else 360
    beyond = [size for size in sizes if size > limit]
    if len(beyond) <= 0.5 * len(sizes):
        return
    if all(size < 100 * limit and size % 100 < 60 for size in beyond):
        remedy = "If it is degrees and minutes, ddmm.mmm, give --unit lat=ddmm --unit lon=ddmm. Else choose"
    else:
        remedy = "If it is in units of 1e-7 degrees, give --unit lat=1e-7deg --unit lon=1e-7deg. Else choose"
    raise InputError(
        f"{cells.table.path}: {beyond[0]:.10g} in column {cells.columns[quantity]} is no {quantity} in "
        f"decimal degrees. {remedy} the column with --column {quantity}=NAME"
    )


def _check_metres(cells: Cells) -> None:
    """A map's X and Y may be degrees. In metres they would creep by under a millimetre, and never go far."""
    columns = [
        cells.columns[axis] for axis in LOCAL if axis in cells.columns and not cells.columns[axis].unit
    ]
    if len(columns) < 2 or "qw" in cells.columns or "east" in cells.named:
        return
    x, y = map(cells.reader, LOCAL)

    def places(rows: Iterator[Row]) -> Iterator[complex]:
        return (
            place
            for row in rows
            if 0 < math.hypot((place := complex(x(row), y(row))).real, place.imag) < 1e99
        )

    first = list(places(iter(cells.table.sample)))
    steps = [abs(after - before) for before, after in pairwise(first) if after != before]
    if not (steps and median(steps) < 1e-3 and 1 < abs(first[0]) < math.hypot(180, 90)):
        return
    if all(abs(place - first[0]) < 1 for place in places(cells.table.rows())):
        east, north = columns
        raise InputError(
            f"{cells.table.path}: {east} and {north} look like degrees, since they change by less than 1. "
            f"Give --column lon={east} --column lat={north}. If they are metres, give --unit east=m"
        )


def _settle_angle(cells: Cells, quantity: str) -> None:
    """Without a unit, only sizes beyond a turn in radians show one. A course is in degrees by custom."""
    if not (source := cells.columns.get(quantity)):
        return
    values, is_named = cells.sample(quantity), quantity in cells.named
    largest = max(map(abs, values), default=0.0)
    is_gear = words_of(source.name) == ("direction",) and not source.unit and largest <= 7
    if largest > 720 or (not is_named and (len(set(values)) < 2 or is_gear)):
        cells.leave_out(quantity, "holds no angle that changes")
    elif source.unit or largest > 7 or quantity == "course":
        cells.columns[quantity] = source._replace(unit=source.unit or "deg")
    elif is_named:
        cells.columns[quantity] = source._replace(unit="rad", factor=math.degrees(1))
    else:
        cells.leave_out(quantity, f"has no unit. Give --unit {quantity}=deg or rad")


def _settle_speed(cells: Cells, sample: Timed) -> None:
    """A phone's speed, or one that comes seldom, is no odometry. With a course it is a velocity."""
    if "speed" not in cells.columns:
        return
    columns, speed = cells.columns, cells.reader("speed")
    stamps = [stamp for stamp, row in sample if not math.isnan(speed(row))]
    step = median([abs(after - before) for before, after in pairwise(stamps)] or [0])
    words = {
        word
        for each in ("speed", "course", "sigma_h")
        if each in columns
        for word in words_of(columns[each].name)
    }
    is_free = "course" in columns and not columns.keys() & {"ground_speed", "v_east"}
    is_signed = any(value < 0 and value != -1 for value in cells.sample("speed"))
    is_wheels = "speed" in cells.named or words & {"wheel", "odom", "vehicle", "can"}
    is_phones = words & {"bearing", "direction", "accuracy"} and not is_wheels
    if is_free and not is_signed and (is_phones or step > _SPARSE[0]):
        columns["ground_speed"] = columns.pop("speed")
    elif step > _SPARSE[0 if "lat" in columns and not is_wheels else 1]:
        cells.leave_out("speed", f"has a value only every {step / SECOND:.0f} s, too seldom for an odometry")


def _excess(cells: Cells, sample: Timed) -> float:
    """The receiver's speed over that of its fixes, if it is too high even on the straighter legs; else 0."""
    lat, lon, speed = map(cells.reader, (*GEODETIC, "ground_speed"))
    points = [(stamp, lat(row), lon(row), speed(row)) for stamp, row in sample]
    points = [
        point for point in points if abs(point[1]) <= 90 and abs(point[2]) <= 360 and 0 <= point[3] < 1e6
    ]
    ratios, way, start = [], 0.0, points[0] if points else (0, 0.0, 0.0, 0.0)
    for before, after in pairwise(points):
        way += abs(after[0] - before[0]) / SECOND * (before[3] + after[3]) / 2
        east = (after[2] - start[2]) * math.cos(math.radians(start[1]))
        if (chord := _METRES_PER_DEGREE * math.hypot(east, after[1] - start[1])) > _LEG:
            ratios.append(way / chord)
            way, start = 0.0, after
    return median(ratios) if len(ratios) > 2 and sorted(ratios)[len(ratios) // 4] > _TOO_FAST else 0.0
