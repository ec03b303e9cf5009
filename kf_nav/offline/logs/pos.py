"""The solutions that RTKLIB writes: .pos files, and the same rows without a header."""

import math
import re
from collections.abc import Iterator
from decimal import Decimal
from functools import cache, partial

import numpy as np
from pyproj import Transformer

from kf_nav.core.measurements import SECOND
from kf_nav.files.text import open_text
from kf_nav.offline.logs.formats import POS_HEADER
from kf_nav.offline.logs.order import Stamped
from kf_nav.offline.logs.receiver import Receiver, Solution
from kf_nav.offline.logs.zones import GPS_EPOCH, WEEK, day_start, from_gps

_SEPARATORS = re.compile(r'[\s,;|"\0\x1a]+')
_TIME = re.compile(
    r"\W*(?:(\d{4})[/-](\d\d)[/-](\d\d)[ T,;\t]+(\d\d?):(\d\d):|(\d{3,4})[\s,;|\"]+)(\d{1,6}(?:\.\d*)?)"
)
_USUAL = [
    "latitude",
    "longitude",
    "height",
    "Q",
    "ns",
    "sdn",
    "sde",
    "sdu",
    "sdne",
    "sdeu",
    "sdun",
    "age",
    "ratio",
]
_VELOCITY_COLUMNS = 9
_DMS = [f"{axis}{part}" for axis in ("latitude", "longitude") for part in ("", "'", '"')]


class PosLog(Receiver):
    FORMAT = "RTKLIB"

    def _solutions(self) -> Iterator[Stamped[Solution]]:
        clock, names, size = "", _USUAL, self.path.stat().st_size
        with open_text(self.path, may_be_binary=True) as file:
            for number, line in enumerate(iter(partial(file.readline, 1 << 16), ""), 1):
                self.progress = file.buffer.tell() / size
                if header := POS_HEADER.match(line):
                    clock = header[1]
                    names = re.findall(r"([A-Za-z][\w-]*)(?:\([^)]*\))?", line[header.end(1) :])
                    names = _DMS + names[2:] if "latitude(d'" in line else names
                elif not line.lstrip('\ufeff" ').startswith(("%", "#")) and any(map(str.isalnum, line)):
                    try:
                        stamp, solution = _row(line, clock, names)
                    except (ValueError, ArithmeticError, KeyError):
                        self.skipped["lines that are damaged or hold other text"] += 1
                        self.bad_row(f"line {number}", "no readable solution")
                        continue
                    self.origins["fix"] = {f"solution in {clock or 'GPST'}"}
                    yield stamp, number, solution
        if not clock:
            self.remarks = [
                f"{self.name} has no header, so its times are read as GPS time, RTKLIB's default."
            ]


def _row(line: str, clock: str, names: list[str]) -> tuple[int, Solution]:
    if not (time := _TIME.match(line)):
        raise ValueError(line)
    if time[1]:
        year, month, day, hour, minute = map(int, time.groups()[:5])
        stamp = day_start(year, month, day) + (hour * 3600 + minute * 60) * SECOND
    else:
        stamp = GPS_EPOCH + int(time[6]) * WEEK
    stamp += round(Decimal(time[7]) * SECOND)
    numbers = [float(cell) for cell in _SEPARATORS.split(line[time.end() :]) if cell]
    if not clock and len(numbers) == len(names) + _VELOCITY_COLUMNS:
        numbers = numbers[: len(names)]
    elif "ratio" in names and len(numbers) == names.index("ratio") + 1:
        names = names[: len(numbers)]  # RTKLIB names a baseline's velocity, and never writes it.
    row = dict(zip(names, numbers, strict=True))
    stamp = stamp if clock == "UTC" else stamp - 9 * 3600 * SECOND if clock == "JST" else from_gps(stamp)
    return stamp, _solution(row) if 1 <= row["Q"] <= 6 else Solution()  # 7 is dead reckoning.


def _solution(row: dict[str, float]) -> Solution:
    def square(name: str) -> float:
        """A covariance is written as its root, with its sign."""
        return row.get(name, 0.0) * abs(row.get(name, 0.0))

    if "x-ecef" in row:
        lat, lon, height = _from_ecef().transform(row["x-ecef"], row["y-ecef"], row["z-ecef"])
        matrix = np.array(
            [[square(f"sd{pair}") for pair in each.split()] for each in ("x xy zx", "xy y yz", "zx yz z")]
        )
        (s, c), (sin, cos) = ((math.sin(angle), math.cos(angle)) for angle in map(math.radians, (lat, lon)))
        axes = np.array([(-sin, cos, 0), (-s * cos, -s * sin, c), (c * cos, c * sin, s)])
        (ee, en, _), (_, nn, _), (_, _, uu) = np.einsum("ij,jk,lk->il", axes, matrix, axes).tolist()
        return Solution((lat, lon), height, math.nan, (ee, en, nn), uu or None)
    if is_local := "e-baseline" in row:
        place, height = (row["e-baseline"], row["n-baseline"]), row["u-baseline"]
    else:
        lat, lon = (
            math.copysign(
                abs(row[axis]) + row.get(f"{axis}'", 0) / 60 + row.get(f'{axis}"', 0) / 3600, row[axis]
            )
            for axis in ("latitude", "longitude")
        )
        place, height = (lat, lon), row["height"]
    covariance = square("sde"), square("sden" if is_local else "sdne"), square("sdn")
    solution = Solution(place, height, math.nan, covariance, square("sdu") or None, is_local=is_local)
    if variance := max(square("sdvn"), square("sdve")):  # Where no velocity is estimated, all is zero.
        return solution._replace(velocity=complex(row["ve"], row["vn"]), var_velocity=variance)
    return solution


@cache
def _from_ecef() -> Transformer:
    return Transformer.from_crs("EPSG:4978", "EPSG:4979")
