"""Whether a table's status columns say that the receiver had no fix."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache

from kf_nav.core.measurements import Unusable
from kf_nav.files.errors import InputError
from kf_nav.offline.logs.columns import candidates
from kf_nav.offline.logs.table import Row, Table
from kf_nav.offline.recording import Arrival, Input

_VOID = re.compile(
    r"v|n|f|no|none|false|falsch|faux|falso|bad|estimated|(gps|gnss|status|fix|type)*"
    r"(void|invalid|notvalid|no(gps|gnss|fix|signal|solution|position)|lost|searching|acquiring|unavailable"
    r"|notavailable|deadreckoning|timeonly).*"
)
_MODE_LETTERS = {"A", "D", "R"}  # NMEA's, among which F is RTK float and not false


@lru_cache(1000)
def is_void(name: str, value: float | str, counts_dimensions: bool = False) -> bool:
    """Whether a status says that there is no fix. Where 3 is a 3D fix, 1 is none."""
    if isinstance(value, str):
        return bool(_VOID.fullmatch(re.sub("[^a-z]", "", value.lower())))
    name = name.lower()
    if value == 0:  # NavSatStatus counts it as a fix; NMEA's quality and u-blox's fix type do not.
        return counts_dimensions or "status" not in name
    return value < 0 or (value == 1 and counts_dimensions) or (value == 6 and "qual" in name)


def void_reader(table: Table, positions: Iterable[int]) -> Callable[[Row], bool]:
    """Any one of these columns can mark a row as void."""
    readers = [_column_reader(table, position) for position in positions]
    return lambda row: any(read(row) for read in readers)


def _column_reader(table: Table, position: int) -> Callable[[Row], bool]:
    def value(row: Row) -> float | str:
        _, cells = row
        cell = cells[position]
        try:
            return cell if cell.isalpha() else table.number(cell)
        except ValueError:
            return cell

    name = table.header[position].lower()
    values = set(map(value, table.sample))
    counts_dimensions = 3 in values and "qual" not in name and bool(re.search("fix|gps|gnss", name))
    has_modes = "T" not in values and bool(values & _MODE_LETTERS or re.search("mode|type|qual", name))

    def read(row: Row) -> bool:
        status = value(row)
        if has_modes and status == "F":
            return False
        return is_void(name, status, counts_dimensions)

    return read


def refuse_if_all_void(
    arrivals: Iterator[Arrival], inputs: list[Input], tables: list[Table], columns: Mapping[str, str]
) -> Iterator[Arrival]:
    """Pass the arrivals on. If they end without a position and a status column is why, name it."""
    sources = {one.source for one in inputs if one.role in ("fix", "pose")}
    is_marked = False
    for arrival in arrivals:
        yield arrival
        measurement, _ = arrival
        if measurement.source not in sources:
            continue
        if not isinstance(measurement, Unusable):
            yield from arrivals
            return
        is_marked = is_marked or measurement.reason == "no fix"
    for table in tables if is_marked else ():
        found = candidates(table, columns)
        for position in found.get("status", ()) if found.keys() & {"lat", "east"} else ():
            if row := next(filter(_column_reader(table, position), table.sample), None):
                line, cells = row
                raise InputError(
                    f"there is no position fix: every row of {table.path} is marked as having none, as by "
                    f"{cells[position][:80]!r} in column '{table.header[position]}', line {line}. If the "
                    "positions are good all the same, leave the status out with --column status="
                )
