"""Latitude and longitude as people write them: with minutes and seconds, and a hemisphere in any place."""

import math
import re
from collections.abc import Callable
from statistics import median

from kf_nav.offline.logs.columns import Column, words_of
from kf_nav.offline.logs.table import Table

_SIDES = {"lat": ({"n", "north"}, {"s", "south"}), "lon": ({"e", "east"}, {"w", "west"})}  # + and −
_LETTERS = re.compile(r"([a-z]*)\s*(.*?)[\s°º'′’\"″”]*([a-z]*)")
_PART = r"([0-5]?\d(?:[.,]\d+)?)"
_SEXAGESIMAL = re.compile(rf"([-+−]?)(\d{{1,3}})[\s°º:]+{_PART}(?:[\s'′’:]+{_PART})?")
_OF_A_SIDE = {
    "ns",
    "ew",
    "hemisphere",
    "hemi",
    "dir",
    "direction",
    "ref",
    "lat",
    "lon",
    "latitude",
    "longitude",
}


def from_ddmm(value: float) -> float:
    """As NMEA writes it: 4806.5 is 48° 6.5′. Raises ValueError for more than 60 minutes."""
    degrees, minutes = divmod(abs(value), 100)
    if minutes > 60:
        raise ValueError(value)
    return math.copysign(degrees + minutes / 60, value)


def degrees_reader(table: Table, quantity: str, source: Column) -> Callable[[list[str]], float]:
    """A function from a row to degrees north or east, which raises ValueError for text."""
    positive, negative = _SIDES[quantity]

    def in_degrees(value: float) -> float:
        return from_ddmm(value) if source.unit == "ddmm" else value * source.factor

    def own(row: list[str]) -> tuple[float, str]:
        """With the side that the cell names."""
        cell = row[source.position]
        try:
            return in_degrees(float(cell)), ""
        except ValueError:
            parts = _LETTERS.fullmatch(cell[:100].strip().lower())
        if not parts or (side := parts[1] + parts[3]) not in {"", *positive, *negative} or not parts[2]:
            return in_degrees(table.number(cell)), ""
        if source.factor == 1 and (angle := _SEXAGESIMAL.fullmatch(parts[2])):
            degrees, minutes, seconds = (
                float((part or "0").replace(",", ".")) for part in angle.groups()[1:]
            )
            return (degrees + minutes / 60 + seconds / 3600) * (1 if angle[1] in "+" else -1), side
        return in_degrees(table.number(parts[2])), side

    beside = _side_column(table, source.position, positive | negative)
    is_mirrored = beside is None and _counts_the_other_way(table, source, positive, negative)

    def read(row: list[str]) -> float:
        value, side = own(row)
        if side := side or (row[beside].strip().lower() if beside is not None else ""):
            return -abs(value) if side in negative else value
        return -value if is_mirrored else value

    return read


def _side_column(table: Table, position: int, sides: set[str]) -> int | None:
    """The next one, or the nearest that is named for it, if it holds only hemispheres."""
    for at in sorted(range(len(table.header)), key=lambda at: abs(at - position - 0.1))[1:20]:
        words = set(words_of(table.header[at]))
        if at == position + 1 or words & _OF_A_SIDE or len(words & sides) > 1:
            cells = {row[at].strip().lower() for _, row in table.sample} - {""}
            if cells and cells <= sides:
                return at
    return None


def _counts_the_other_way(table: Table, source: Column, positive: set[str], negative: set[str]) -> bool:
    """Under `Longitude (°W)`, both 11.5 and -11.5 are meant to be in the west."""
    header = " ".join([source.name, *(row[source.position] for row in table.subheaders)])
    words = set(words_of(re.sub("(?i)deg(rees?)?", " ", header)))
    if not words & negative or words & {*positive, "m", "neg", "negative", "minus"}:
        return False
    signs = [row[source.position].lstrip().startswith(("-", "−")) for _, row in table.sample]
    return not re.search(r"[(\[ ]-\s?[WS]|[WS]-[)\]]", header) and median(signs or [0]) < 0.5
