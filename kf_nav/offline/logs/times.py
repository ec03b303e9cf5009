"""A log's time column as exact nanoseconds: numbers in any unit, dates, or times of day."""

import re
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import datetime, timezone
from decimal import Decimal
from functools import lru_cache
from itertools import pairwise
from statistics import median

from dateutil import parser

from kf_nav.core.measurements import SECOND
from kf_nav.files.errors import InputError
from kf_nav.offline.logs.columns import Column, Found, column, is_plain
from kf_nav.offline.logs.table import Table

TIME_PARTS = ("time", "date", "nanosec")

_CLOCK = re.compile(r"(?<!\d)\d{1,2}:\d\d:(\d\d)(?:[.,](\d+))?")
_DAY_AND_MONTH = re.compile(r"(?<![\d:./-])(\d{1,2})([./-])(\d{1,2})\2\d{2,4}")
_DRIVE_FILES = ("fix", "speed", "odometry", "gyro", "truth")
_DIGIT = re.compile(r"\d")
_DAY = 86400 * SECOND
_FIRST_DATE, _LAST_DATE = 10 * 365 * _DAY, 130 * 365 * _DAY
_LIMIT = 2**63 - _DAY


class TimeColumn:
    """Reads each row's stamp. `certain` is false where nothing but habit says that the unit is seconds."""

    def __init__(self, table: Table, column: Column, date: Column | None, nanosec: Column | None) -> None:
        self.column = column
        self._table, self._date, self._nanosec = table, date, nanosec
        self._where = f"{table.path}: column {column}"
        cells = [row[column.position] for _, row in table.sample]
        cells = [cell for cell in cells if _DIGIT.search(cell)]
        self._parse: Callable[[list[str]], int]
        if cells and ":" in cells[0]:
            self._day_first = self._date_order()
            self._parse, self.unit, self.certain = self._parse_text, "date and time", True
        else:
            self._scale, self.unit, self.certain = self._find_unit(cells)
            self._parse = self._parse_number
        self._time_of_day = self.unit == "hhmmss" or bool(
            cells and not date and _CLOCK.match(cells[0].strip())
        )

    def reader(self) -> Callable[[int, list[str]], int | None]:
        """A function for one pass over the rows, which gives None for a row with no time."""
        previous: int | None = None

        def read(line: int, row: list[str]) -> int | None:
            nonlocal previous
            cell = row[self.column.position]
            if not _DIGIT.search(cell):  # Empty, or a footer.
                return None
            try:
                stamp = self._parse(row)
                if abs(stamp) > _LIMIT:
                    raise OverflowError
            except (ValueError, ArithmeticError):
                raise InputError(
                    f"{self._where}, line {line}: {cell!r} is not a time in {self.unit}"
                ) from None
            if self._time_of_day and previous is not None:  # Midnight.
                stamp += round((previous - stamp) / _DAY) * _DAY
            previous = stamp
            return stamp

        return read

    def sample(self) -> list[int]:
        read = self.reader()
        return [stamp for line, row in self._table.sample if (stamp := read(line, row)) is not None]

    def check(self) -> None:
        """Refuse a unit that was only assumed if the steps between rows speak against it."""
        stamps = self.sample()
        steps = [abs(after - before) / SECOND for before, after in pairwise(stamps) if after != before]
        if len(stamps) > 10 and len(steps) < 0.6 * len(stamps) and self._rows_differ_within_a_stamp(steps):
            raise InputError(
                f"{self._where} is too coarse: {len(stamps)} rows share {len(steps) + 1} times. Save it with "
                "its fractions of a second, or choose another with --column time=NAME"
            )
        if self.column.unit or self.unit == "date and time" or not steps:
            return
        of_a_drive = self.column.name == "t" and self._table.path.stem in _DRIVE_FILES
        if not 2e-4 < median(steps) < (3600 if self.certain else 61 if of_a_drive else 5):
            raise InputError(
                f"{self._where} has no unit, and in {self.unit} its rows would be {median(steps):.3g} s "
                "apart. Give --unit time=s, ms, us, ns or days, or put the unit in the header as in t [s]"
            )
        seconds = [stamp / SECOND for stamp in stamps]
        if max(seconds) < 240000 and all(value % 100 < 60 for value in seconds):
            minutes = [
                (before, after) for before, after in pairwise(seconds) if before // 100 != after // 100
            ]
            if minutes and all(before % 100 >= 58 and after % 100 <= 2 for before, after in minutes):
                raise InputError(
                    f"{self._where} looks like a time of day. Give --unit time=hhmmss, or time=s"
                )

    def _rows_differ_within_a_stamp(self, steps: list[float]) -> bool:
        """One row for each sensor may share a stamp; several values of one column may not."""
        if steps and min(steps) < 1:
            return False
        position = self.column.position
        filled = [(row[position], [bool(cell) for cell in row], row) for _, row in self._table.sample]
        clashes = sum(one[:2] == other[:2] and one[2] != other[2] for one, other in pairwise(filled))
        return clashes > 0.3 * len(filled)

    def _find_unit(self, cells: list[str]) -> tuple[int, str, bool]:
        """Nanoseconds per unit. A date between 1980 and 2100 shows its unit by its size."""
        if self.column.unit:
            return round(self.column.factor * SECOND), self.column.unit, True
        try:
            size = median(self._table.number(cell) for cell in cells[:25]) if cells else 0.0
        except ValueError:
            size = 0.0  # Reading names the line.
        for unit, scale in (("ms", 10**6), ("us", 10**3), ("ns", 1)):
            if _FIRST_DATE < size * scale < _LAST_DATE:
                return scale, unit, True
        return SECOND, "s", False

    def _parse_number(self, row: list[str]) -> int:
        cell = row[self.column.position]
        try:
            value = Decimal(cell)
        except ArithmeticError:
            value = Decimal(self._table.plain(cell))
        if value.adjusted() > 20:
            raise OverflowError
        if self.unit == "hhmmss":
            value = value // 10000 * 3600 + value // 100 % 100 * 60 + value % 100
        return round(value * self._scale) + (int(row[self._nanosec.position] or 0) if self._nanosec else 0)

    def _text(self, row: list[str]) -> str:
        text = row[self.column.position].strip()
        return f"{row[self._date.position]} {text}" if self._date and _CLOCK.match(text) else text

    def _parse_text(self, row: list[str]) -> int:
        """dateutil is slow and stops at microseconds, so it is given only the whole minute."""
        text = self._text(row)
        clock = _CLOCK.search(text)
        if not clock:
            raise ValueError(text)
        minute = _epoch(f"{text[: clock.start(1)]}00{text[clock.end() :]}", self._day_first)
        return (minute + int(clock[1])) * SECOND + int((clock[2] or "").ljust(9, "0")[:9])

    def _date_order(self) -> bool:
        """Whether the day comes before the month."""
        texts = (self._text(row) for _, row in self._table.sample)
        dates = [date for text in texts if (date := _DAY_AND_MONTH.search(text))]
        if not dates or self.column.unit in ("dmy", "mdy"):
            return bool(dates) and self.column.unit == "dmy"
        if dates[0][2] == "." or any(int(date[1]) > 12 for date in dates):
            return True
        if any(int(date[3]) > 12 for date in dates) or all(int(date[1]) == int(date[3]) for date in dates):
            return False
        raise InputError(
            f"{self._where}: {dates[0][0]} may have the day or the month first. Give --unit time=dmy or "
            "time=mdy"
        )


@lru_cache(maxsize=16)
def _epoch(text: str, day_first: bool) -> int:
    """Seconds since 1970. A time with no zone is UTC, whatever this machine's zone is."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        moment = parser.parse(text, default=datetime(1970, 1, 1), dayfirst=day_first)
    return round((moment if moment.tzinfo else moment.replace(tzinfo=timezone.utc)).timestamp())


def time_of(table: Table, found: Found, units: Mapping[str, str]) -> TimeColumn:
    """Headers that only have the word in them come into it where those with a usual name fail."""
    date, nanosec = (
        column(table, part, found[part][0], units) if len(found.get(part, ())) == 1 else None
        for part in TIME_PARTS[1:]
    )
    if not (positions := found.get("time") or found.get("date")):
        raise InputError(f"{table.path} has no time column among {table.listing}. Give --column time=NAME")
    columns = [column(table, "time", at, units) for at in positions]
    plain = [each for each in columns if is_plain("time", each.name)] or columns[: len(columns) == 1]
    others = [each for each in columns if each not in plain and _never_turns(table, each)][:20]
    try:
        return _finest(table, plain or others or columns[:1], date, nanosec)
    except InputError as error:
        with suppress(InputError):
            if plain and others:
                return _finest(table, others, date, nanosec)
        raise error from None


def _never_turns(table: Table, source: Column) -> bool:
    """Whether it runs one way, unlike a lap's time or a constant."""
    try:
        stamps = TimeColumn(table, source, None, None).sample()
    except InputError:
        return False
    steps = [after > before for before, after in pairwise(stamps) if after != before]
    return bool(steps) and not 0.02 < sum(steps) / len(steps) < 0.98


def _finest(table: Table, columns: list[Column], date: Column | None, nanosec: Column | None) -> TimeColumn:
    """Of several time columns, the finest of the surest kind, provided that none as fine disagrees."""
    readable, refusal = [], None
    for source in columns:
        try:
            time = TimeColumn(table, source, date, nanosec)
            time.check()
            readable.append((time, time.sample()))
        except InputError as error:
            refusal = refusal or error
    if refusal and not readable:
        raise refusal
    filled = [(time, stamps) for time, stamps in readable if stamps] or readable
    dated = [(time, stamps) for time, stamps in filled if stamps and stamps[0] > _FIRST_DATE]
    best = dated or [(time, stamps) for time, stamps in filled if time.certain] or filled
    finest = max(len(set(stamps)) for _, stamps in best)
    for rivals in (best, [(time, stamps) for time, stamps in best if len(set(stamps)) > 0.9 * finest]):
        spans = [(stamps[-1] - stamps[0]) / SECOND for _, stamps in rivals if stamps] or [0.0]
        if max(spans) - min(spans) <= 2 + 0.01 * max(spans):
            # `rostopic echo -p` writes the time of receipt first, and then the header's stamp.
            return max(rivals, key=lambda pair: ("header" in pair[0].column.name, len(set(pair[1]))))[0]
    names = " and ".join(str(time.column) for time, _ in rivals)
    raise InputError(f"{table.path}: the times in {names} disagree. Choose one with --column time=NAME")
