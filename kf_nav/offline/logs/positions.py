"""A table's fixes: their position, their stated accuracy, and whether the receiver had a fix at all."""

import math
import re
from collections.abc import Callable, Collection
from itertools import groupby

from kf_nav.core.measurements import Covariance, Fix, GeoFix, Lever, Measurement, Unusable
from kf_nav.offline.logs.cells import Cells
from kf_nav.offline.logs.columns import words_of
from kf_nav.offline.logs.quantities import GEODETIC, LOCAL
from kf_nav.offline.logs.statuses import void_reader
from kf_nav.offline.logs.table import Row
from kf_nav.offline.recording import Geoid

Read = Callable[[int, Row], Measurement | None]
Accuracy = tuple[Covariance | None, float | None]  # and the altitude's variance

_NUMBER = re.compile(r"(?<![\w.])[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


def numbers_in(cell: str) -> list[float]:
    """Of an array in one cell, as Python or numpy prints it."""
    return list(map(float, _NUMBER.findall(cell)))


def accuracy_reader(
    present: Collection[str],
    reader: Callable[[str], Callable[[Row], float]],
    matrix: Callable[[Row], list[float]],
) -> Callable[[Row], Accuracy]:
    """From one sigma, from a sigma or a variance for each axis, or from a whole `matrix`."""
    sigma, vertical, cross, var_up = map(reader, ("sigma_h", "sigma_v", "cov_east_north", "var_up"))
    kinds = [kind for kind in ("var", "sigma") if {f"{kind}_east", f"{kind}_north"} <= set(present)]
    east, north = (reader(f"{kinds[0] if kinds else 'var'}_{axis}") for axis in LOCAL)

    def read(row: Row) -> Accuracy:
        up = error * error if (error := vertical(row)) > 0 else var_up(row)
        covariance = None
        if not math.isnan(error := sigma(row)):
            covariance = error * abs(error), 0.0, error * abs(error)
        elif kinds and not math.isnan((ee := east(row)) + (nn := north(row))):
            ee, nn = (ee, nn) if kinds[0] == "var" else (ee * abs(ee), nn * abs(nn))
            covariance = ee, 0.0 if math.isnan(en := cross(row)) else en, nn
        elif "covariance" in present and len(entries := matrix(row)) in (1, 4, 9, 36):
            size = math.isqrt(len(entries))
            covariance = entries[0], entries[1] if size > 1 else 0.0, entries[size + 1 if size > 1 else 0]
            up = entries[2 * size + 2] if size > 2 else up
        return covariance, up if up > 0 else None

    return read


def fix_reader(source: str, cells: Cells, has_other_sensors: bool, lever: Lever, geoid: Geoid) -> Read:
    is_geodetic, table = "lat" in cells.columns, cells.table
    first, second = map(cells.reader, GEODETIC if is_geodetic else LOCAL)
    void = void_reader(table, cells.statuses)
    altitude = _altitude_reader(cells, geoid)

    def matrix(row: Row) -> list[float]:
        position, _, _, factor = cells.columns["covariance"]
        try:
            return [table.number(row[1][position]) * factor]
        except ValueError:
            return [entry * factor for entry in numbers_in(row[1][position])]

    accuracy = accuracy_reader(cells.columns, cells.reader, matrix)
    # A logger may write each fix over several rows. A stop makes only one long run.
    runs = [len(list(run)) for _, run in groupby((first(row), second(row)) for row in table.sample)]
    is_held = has_other_sensors or (len(runs) >= 10 and sum(length > 1 for length in runs) > 0.8 * len(runs))
    previous = None

    def read(stamp: int, row: Row) -> Measurement | None:
        nonlocal previous
        position = first(row), second(row)
        if (math.isnan(position[0]) and math.isnan(position[1])) or (is_held and position == previous):
            return None
        previous = position
        if void(row):
            return Unusable(stamp, source, "no fix")
        (covariance, var_up), up = accuracy(row), altitude(stamp, row)
        if is_geodetic:
            return GeoFix(stamp, source, *position, up, covariance, lever, var_up)
        return Fix(stamp, source, *position, covariance, lever, up, var_up)

    return read


def has_android_heights(cells: Cells) -> bool:
    """GPSLogger writes a geoid separation beside heights that have no need of it."""
    names = {name.lower() for name in cells.table.header}
    return names >= {"elevation", "provider", "geoidheight"} and bool(cells.sample("geoid"))


def _altitude_reader(cells: Cells, geoid: Geoid) -> Callable[[int, Row], float]:
    """Beside a geoid separation, an altitude is above sea level as in NMEA, unless its header differs."""
    altitude, separation, above_sea = map(cells.reader, ("alt", "geoid", "msl"))
    if "alt" not in cells.columns or not cells.columns.keys() & {"geoid", "msl"}:
        return lambda _, row: altitude(row)
    words = words_of(cells.columns["alt"].name)
    says_so = any(word.startswith(("ellips", "hae", "wgs")) for word in words)
    is_ellipsoidal = says_so or "msl" in cells.columns or has_android_heights(cells)
    last = next(iter(cells.sample("geoid")), 0.0)

    def read(stamp: int, row: Row) -> float:
        nonlocal last
        height = altitude(row)
        if geoid.add(stamp, stated := height - above_sea(row) if "msl" in cells.columns else separation(row)):
            last = stated
        return height if is_ellipsoidal else height + last

    return read
