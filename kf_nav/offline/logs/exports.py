"""ROS messages that were exported as CSV, read as the bag that they came from.

PlotJuggler writes a column for each field of each topic. `rostopic echo -p` and `ros2 topic echo --csv`
write a file for each topic, whose name stands for the topic's.
"""

import heapq
import math
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise
from operator import itemgetter
from types import SimpleNamespace
from typing import Any, NamedTuple

from kf_nav.core.measurements import SECOND
from kf_nav.core.results import Finding
from kf_nav.core.settings import PARAMETERS, Settings
from kf_nav.files.errors import InputError
from kf_nav.messages.converter import ROLES
from kf_nav.offline.bags.reader import Bag, Topic
from kf_nav.offline.bags.recording import BagRecording
from kf_nav.offline.logs.columns import Column, candidates
from kf_nav.offline.logs.folder import Files
from kf_nav.offline.logs.layouts import HEADER, MESSAGES
from kf_nav.offline.logs.positions import numbers_in
from kf_nav.offline.logs.quantities import TIME_PARTS
from kf_nav.offline.logs.rows import TimedRows
from kf_nav.offline.logs.statuses import refuse_if_all_void
from kf_nav.offline.logs.table import Row, Table
from kf_nav.offline.logs.times import TimeColumn

_FIX, (_SECONDS, _NANOSECONDS, _) = ROLES["fix"][0], HEADER
_KEYS = [key for keys, _ in MESSAGES.values() for key in keys]
_EXTRA = re.compile(r"[_%]*time|.*\b(seq|roll|pitch|yaw)(_deg)?|.*covariance_?|(unnamed:_0)?")
_MOST_CLASHES = 0.3  # the share of fixes that may repeat a stamp at another place
_READ_ENTRIES = (0, 1, 4, 7, 8, 14, 35)  # The readers look at no other entry of a covariance.


class _Series(NamedTuple):
    """One topic in a table."""

    table: Table
    prefix: str  # empty if the table has no other
    type: str
    fields: dict[str, int]  # the column of each

    @property
    def key(self) -> int:
        """A column that is filled in each row with a message."""
        return self.fields[MESSAGES[self.type][0][0]]

    def stamps(self) -> TimeColumn | None:
        if _SECONDS not in self.fields:
            return None
        seconds, rest = (self.fields.get(field) for field in (_SECONDS, _NANOSECONDS))
        return _time(self.table, seconds or 0, rest)


def exported_bag(files: Files, settings: Settings) -> BagRecording | None:
    """None unless the files are exports with a usable NavSatFix and clock, and hold nothing else of use."""
    series = {table: _series(table) for table in files.tables}
    others = [table for table in series if not series[table]]
    if files.receivers or any(candidates(table, {}).keys() - set(TIME_PARTS) for table in others):
        return None
    if not any(each.type == _FIX and _is_readable(each) for found in series.values() for each in found):
        return None
    if not (clocks := _clocks({table: found for table, found in series.items() if found})):
        return None
    export = _Export(files, series, clocks)
    for role in ("fix", "odom", "imu"):  # A file that the user names is used, whatever its name suggests.
        fitting = {topic.name: each for topic, each in export.series.items() if each.type == ROLES[role][0]}
        named = [name for name, each in fitting.items() if not each.prefix and each.table.path in files.named]
        named = named or (list(fitting) if role == "fix" and len(fitting) == 1 else [])
        if named and getattr(settings, f"{role}_topics") == PARAMETERS[f"{role}_topics"].default:
            settings = replace(settings, **{f"{role}_topics": tuple(named)})  # type: ignore[arg-type]
    recording = _ExportRecording(export, settings, files.tables)
    recording.notes += [f"{table.path.name} holds no message that is read." for table in others]
    files.describe(recording)
    return recording


class _ExportRecording(BagRecording):
    def __init__(self, export: Bag, settings: Settings, tables: list[Table]) -> None:
        super().__init__(export, settings)
        self._tables = tables

    def __iter__(self) -> Iterator[Any]:
        return refuse_if_all_void(super().__iter__(), self.inputs, self._tables, {})


class _Export(Bag):
    """Its messages are rows. The counts of its topics are estimates."""

    def __init__(
        self, files: Files, series_of: dict[Table, list[_Series]], clocks: dict[Table, TimeColumn]
    ) -> None:
        super().__init__([])
        self.paths = files.named
        self.series: dict[Topic, _Series] = {}
        self._rows = {
            table: TimedRows(table, files.name(table.path), time, self._warn)
            for table, time in clocks.items()
        }
        series = [each for found in series_of.values() for each in found]
        scales = {  # from its sample to the whole file
            table: table.path.stat().st_size / (1 + sum(len(",".join(row)) for _, row in table.sample))
            for table in series_of
        }
        for each in series:
            table, name = each.table, files.name(each.table.path)
            topic = Topic("/" + (each.prefix or name.removesuffix(table.path.suffix)).strip("/"), each.type)
            while topic in self.series:
                topic = topic._replace(name=f"/{table.path.stem}{topic.name}")
            self.series[topic] = each
            self.topics[topic] = 1 + round(
                scales[table] * sum(bool(row[each.key]) for _, row in table.sample)
            )

    def messages(self, topics: Collection[Topic]) -> Iterator[Any]:
        return heapq.merge(*(self._of(table, topics) for table in self._rows), key=itemgetter(1))

    def listing(self) -> str:
        return "The exported topics:" + "".join(f"\n  {name}  {kind}" for name, kind in sorted(self.topics))

    def decoder(self, topic: Topic) -> Callable[[Any], Any]:
        return _decoder(self.series[topic])

    def _of(self, table: Table, topics: Collection[Topic]) -> Iterator[tuple[Topic, int, tuple[int, Row]]]:
        keys = [
            (topic, each.key)
            for topic, each in self.series.items()
            if topic in topics and each.table is table
        ]
        for time, row in self._rows[table].rows() if keys else ():
            yield from ((topic, time, (time, row)) for topic, key in keys if row[1][key].strip())

    def _warn(self, finding: Finding) -> None:
        if all(finding[:2] != each[:2] for each in self.findings):
            self.findings.append(finding)


def _is_readable(series: _Series) -> bool:
    """Whether its first rows are messages with stamps of their own. A zero stamp is the time of receipt."""
    rows = [(line, cells) for line, cells in series.table.sample if cells[series.key].strip()]
    fixes = []
    try:
        decode = _decoder(series)
        for row in rows:
            message = decode((0, row))
            stamp = message.header.stamp.sec * SECOND + message.header.stamp.nanosec
            fixes.append((stamp, (message.latitude, message.longitude)))
    except InputError:
        return False
    clashes = sum(0 < stamp == later and place != other for (stamp, place), (later, other) in pairwise(fixes))
    return clashes <= _MOST_CLASHES * len(fixes)


def _clocks(series_of: dict[Table, list[_Series]]) -> dict[Table, TimeColumn] | None:
    """What orders each table's rows: the times of receipt if all tables have them, else a topic's stamps."""
    receipts = {table: _usable(table, partial(_receipts, table)) for table in series_of}
    stamps = {
        table: None if others else _usable(table, first.stamps)
        for table, (first, *others) in series_of.items()
    }
    # A date of receipt may be in local time, which can step back.
    has_dates = any(time and time.unit == "date and time" for time in receipts.values())
    all_stamped = all(time and 0 not in time.sample() for time in stamps.values())
    by_receipt = all(receipts.values()) and not (has_dates and all_stamped)
    clocks = {}
    for table in series_of:
        time = receipts[table] if by_receipt else stamps[table] or receipts[table]
        if not time:
            return None
        clocks[table] = time
    return clocks


def _usable(table: Table, clock: Callable[[], TimeColumn | None]) -> TimeColumn | None:
    """The clock, if it can be read and tells the rows apart."""
    with suppress(InputError):
        if (time := clock()) and (time.sample() or not table.sample):
            time.check_resolution()
            return time
    return None


def _receipts(table: Table) -> TimeColumn | None:
    position = _receipt_column(table)
    return None if position is None else _time(table, position)


def _receipt_column(table: Table) -> int | None:
    return next((at for at, name in enumerate(table.header) if name.lower().strip("_% ") == "time"), None)


def _is_rostopics(table: Table) -> bool:
    return any(name.lower().startswith(("field.", "field ")) for name in table.header)


def _time(table: Table, position: int, nanoseconds: int | None = None) -> TimeColumn:
    unit, factor = ("ns", 1e-9) if _is_rostopics(table) and nanoseconds is None else ("", 1.0)
    rest = None if nanoseconds is None else Column(nanoseconds, "", "", 1.0)
    return TimeColumn(table, Column(position, table.header[position], unit, factor), nanosec=rest)


def _path(name: str) -> str:
    """A field's name as in MESSAGES. The tools differ in their separators and in how they index arrays."""
    path = re.sub(r"^field\.|^\.", "", name.lower()).replace("/", ".").replace(" ", "_")
    path = re.sub(r"header\.stamp(\.secs?)?$", _SECONDS, re.sub(r"\.nsecs?$", ".nanosec", path))
    if entry := re.search(r"covariance[._]?\[?(\d{1,2})(?:;(\d))?\]?$", path):
        size = 3 if path[: entry.start()].endswith("_") else 6
        index = int(entry[1]) * size + int(entry[2]) if entry[2] else int(entry[1])
        return f"{path[: entry.start()]}covariance{index}"
    return path


def _series(table: Table) -> list[_Series]:
    paths = {_path(name): at for at, name in enumerate(table.header)}
    stamped = [path.removesuffix(_SECONDS) for path in paths if path.endswith(_SECONDS)]
    if not (stamped or "__time" in table.header or _is_rostopics(table)):
        return []
    keyed = [path.removesuffix(key) for key in _KEYS for path in paths if f".{path}".endswith(f".{key}")]
    found = []
    for prefix in dict.fromkeys([*stamped, *keyed]):
        for kind, (keys, names) in MESSAGES.items():
            if all(prefix + key in paths for key in keys):
                names = [*HEADER, *names, *(name.removesuffix("0") for name in names)]
                fields = {name: paths.pop(prefix + name) for name in names if prefix + name in paths}
                topic = table.header[fields[keys[0]]].removeprefix("field.").lstrip(".")[: len(prefix)]
                found.append(_Series(table, topic.replace(".", "/"), kind, fields))
                break
    # A lone message with more fields is of another type, and is better read by the names of its columns.
    is_foreign = any(not each.prefix for each in found) and not all(_EXTRA.fullmatch(path) for path in paths)
    is_timed = _receipt_column(table) is not None or (len(found) == 1 and _SECONDS in found[0].fields)
    return found if is_timed and not is_foreign else []


def _decoder(series: _Series) -> Callable[[tuple[int, Row]], Any]:
    """A function from a timed row to a message, which lasts until its next call. Missing fields are zero."""
    message, stamps = SimpleNamespace(), series.stamps()
    numbers: list[tuple[Any, Any, int]] = []  # where each goes, and its column
    texts, matrices = numbers.copy(), numbers.copy()
    for field in dict.fromkeys([*HEADER, *MESSAGES[series.type][1]]):
        *parents, name = field.split(".")
        node = message
        for part in parents:
            node = vars(node).setdefault(part, SimpleNamespace())
        owner = vars(node)
        places = texts if name.endswith("frame_id") else [] if "stamp" in parents else numbers
        if entry := re.fullmatch(r"(.*covariance)(\d+)", name):
            matrix = owner.setdefault(entry[1], [0.0] * 36)
            if field.removesuffix("0") in series.fields.keys() - {field} and entry[2] == "0":
                matrices.append((matrix, slice(None), series.fields[field.removesuffix("0")]))
            elif field in series.fields and int(entry[2]) in _READ_ENTRIES:
                numbers.append((matrix, int(entry[2]), series.fields[field]))
            continue
        owner[name] = "" if places is texts else math.nan if name == "altitude" else 0
        if field in series.fields:
            places.append((owner, name, series.fields[field]))
    number, read_stamp, stamp = series.table.number, stamps and stamps.reader(), message.header.stamp

    def decode(timed: tuple[int, Row]) -> Any:
        time, row = timed
        line, cells = row
        for owner, key, at in numbers:
            try:
                owner[key] = number(cells[at])
            except ValueError:
                raise series.table.not_a_number(row, at) from None
        for owner, key, at in texts:
            owner[key] = cells[at].strip()
        for owner, key, at in matrices:
            owner[key] = [*numbers_in(cells[at]), *[0.0] * 36]
        stamp.sec, stamp.nanosec = divmod((read_stamp(line, cells) or 0) if read_stamp else time, SECOND)
        return message

    return decode
