"""A log's time column as exact nanoseconds: numbers in any unit, dates, or times of day."""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from functools import lru_cache, partial
from itertools import pairwise
from statistics import median, median_high

from dateutil import parser

from kf_nav.core.measurements import SECOND
from kf_nav.files.errors import InputError
from kf_nav.offline.logs.columns import Column, Found, column, is_plain
from kf_nav.offline.logs.table import MISSING, Row, Table
from kf_nav.offline.logs.zones import DAY, UnknownZone, in_zone, near, split_zone, zone_in

_CLOCK = re.compile(r"(?<!\d)\d{1,2}:\d\d:(\d\d)(?:([.,:])(\d+))?")
_MINUTES = re.compile(r"(\d{1,4}):([0-5]\d)(?:[.,](\d+))?")
_DAY_AND_MONTH = re.compile(r"(?<![\d:./-])(\d{1,2})([./-])(\d{1,2})\2\d{2,4}")
_DIGIT, _NOT_ZERO = re.compile(r"\d"), re.compile("[1-9]")
_DRIVE_FILES = ("fix", "speed", "odometry", "gyro", "truth")
_FIRST_DATE, _LAST_DATE = 10 * 365 * DAY, 130 * 365 * DAY
_LIMIT = 2**63 - DAY
_HOUR = 3600 * SECOND


class TimeColumn:
    """Reads each row's stamp. `certain` is false where nothing but habit says that the unit is seconds."""

    def __init__(
        self,
        table: Table,
        column: Column,
        date: Column | None = None,
        nanosec: Column | None = None,
        zone: Column | str | None = None,
    ) -> None:
        """`zone` is for times that name none: a flag's, or the column that holds it."""
        self.column, self.rows_a_second = column, 0  # The latter only where a stamp stands for several rows.
        self._table, self._nanosec, self._zone = table, nanosec, zone
        self._date = (
            date if date and any(_NOT_ZERO.search(row[date.position]) for _, row in table.sample) else None
        )
        self._where, self._own_zone = f"{table.path}: column {column}", zone_in(column.name)
        cells = [row[column.position].strip() for _, row in table.sample]
        cells = [cell for cell in cells if _DIGIT.search(cell)]
        self._is_numeric = not cells or not cells[0][0].isalpha()
        self._parse: Callable[[list[str]], int]
        self._period = 0  # after which the clock starts over
        if cells and self._has_only_minutes(cells):
            self._parse, self.unit, self.certain, self._period = self._parse_minutes, "mm:ss", True, _HOUR
        elif cells and ":" in cells[0]:
            self._day_first = self._date_order()
            self._parse, self.unit, self.certain = self._parse_text, "date and time", True
            self._period = DAY if _CLOCK.match(cells[0]) and not self._date else 0
            # After a colon, milliseconds may lack their leading zeros.
            clocks = filter(None, map(_CLOCK.search, cells))
            self._is_unpadded = len({len(clock[3]) for clock in clocks if clock[2] == ":"}) > 1
        else:
            self._scale, self.unit, self.certain = self._find_unit(cells)
            if self._scale != SECOND or any(re.search(r"^\d+[.,]0*[1-9]\d*$", cell) for cell in cells):
                self._nanosec = None  # It belongs to another column, of whole seconds.
            self._parse, self._period = self._parse_number, DAY * (self.unit == "hhmmss")

    def reader(self) -> Callable[[int, list[str]], int | None]:
        """A function for one pass over the rows, which gives None for a row with no time."""
        previous: int | None = None

        def read(line: int, row: list[str]) -> int | None:
            nonlocal previous
            cell, period = row[self.column.position], self._period
            if not _DIGIT.search(cell):  # Empty, or a footer.
                return None
            try:
                stamp = self._parse(row)
                if abs(stamp) > _LIMIT:
                    raise OverflowError
            except (ValueError, ArithmeticError) as error:
                if self._is_numeric and cell.lstrip()[0].isalpha():  # A footer.
                    return None
                raise self._refusal(line, row, error) from None
            if self._date and self.unit == "date and time" and abs(stamp) < 2 * DAY:  # This row has no date.
                if previous is None:
                    return None
                period = DAY
            previous = near(stamp, previous, period) if period and previous is not None else stamp
            return previous

        return read

    def timed_sample(self) -> list[tuple[int, Row]]:
        read = self.reader()
        return [(stamp, row) for row in self._table.sample if (stamp := read(*row)) is not None]

    def sample(self) -> list[int]:
        return [stamp for stamp, _ in self.timed_sample()]

    def check_resolution(self, may_spread: bool = False) -> None:
        """Refuse a clock that is too coarse to tell the rows apart, unless it counts whole seconds."""
        stamps = self.sample()
        steps = [abs(after - before) / SECOND for before, after in pairwise(stamps) if after != before]
        if (
            len(stamps) <= 10
            or len(steps) >= 0.6 * len(stamps)
            or not self._rows_differ_within_a_stamp(steps)
        ):
            return
        if not (may_spread and len(steps) > 1 and median(steps) == 1):
            raise InputError(
                f"{self._where} is too coarse: {len(stamps)} rows share {len(steps) + 1} times. Save it with "
                "its fractions of a second, or choose another with --column time=NAME"
            )
        self.rows_a_second = median_high(Counter(stamps).values())

    def check_unit(self) -> None:
        """Refuse a unit that was only assumed if the steps between rows speak against it."""
        stamps = self.sample()
        steps = [abs(after - before) / SECOND for before, after in pairwise(stamps) if after != before]
        if self.column.unit or self.unit in ("date and time", "mm:ss") or not steps:
            return
        of_a_drive = self.column.name == "t" and self._table.path.stem in _DRIVE_FILES
        is_unix = 1e9 < stamps[0] / SECOND < 2.2e9  # 2001 to 2039
        if not 2e-4 < median(steps) < (3600 if self.certain else 61 if of_a_drive or is_unix else 5):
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
        return round(value * self._scale) + (
            int(self._table.number(row[self._nanosec.position] or "0")) if self._nanosec else 0
        )

    def _text(self, row: list[str]) -> str:
        text = row[self.column.position].strip()
        date = row[self._date.position] if self._date else ""
        return f"{date} {text}" if _NOT_ZERO.search(date) and _CLOCK.match(text) else text

    def _has_only_minutes(self, cells: list[str]) -> bool:
        """As a spreadsheet saves times with fractions. Without those, 12:30 may be hours and minutes."""
        times = [time for time in map(_MINUTES.fullmatch, cells) if time]
        is_sure = self.column.unit == "mm:ss" or any(time[3] or int(time[1]) > 24 for time in times)
        return bool(_MINUTES.fullmatch(cells[0])) and is_sure

    def _parse_minutes(self, row: list[str]) -> int:
        if not (time := _MINUTES.fullmatch(row[self.column.position].strip())):
            raise ValueError(row)
        return (int(time[1]) * 60 + int(time[2])) * SECOND + int((time[3] or "").ljust(9, "0")[:9])

    def _refusal(self, line: int, row: list[str], error: Exception) -> InputError:
        cell = row[self.column.position][:80]
        if isinstance(error, UnknownZone):
            problem = (
                f"is in the time zone {str(error)[:80]!r}, which is unknown or has several meanings. Give "
                "it as in --unit timezone=UTC+8 or timezone=Europe/London"
            )
        elif self.unit == "date and time" and _MINUTES.search(cell) and not _CLOCK.search(cell):
            problem = "has no seconds. Save it with them. For minutes and seconds, give --unit time=mm:ss"
        elif self.unit == "date and time":
            problem = f"cannot be read as a date and time ({self._text(row)[:80]!r})"
        else:
            problem = f"is not a time in {self.unit}"
        return InputError(f"{self._where}, line {line}: {cell!r} {problem}")

    def _parse_text(self, row: list[str]) -> int:
        """dateutil is slow and stops at microseconds, so it is given only the whole minute."""
        text = self._text(row)
        clock = _CLOCK.search(text)
        if not clock:
            raise ValueError(text)
        flag, zone = (self._zone, "") if isinstance(self._zone, str) else ("", self._own_zone)
        if (
            isinstance(self._zone, Column)
            and not zone
            and row[self._zone.position].strip().lower() not in MISSING
        ):
            zone = row[self._zone.position].strip()
        minute = _minute(text[: clock.start(1)], text[clock.end() :], self._day_first, flag, zone)
        fraction = (clock[3] or "").zfill(3 if self._is_unpadded else 0)
        return minute + int(clock[1]) * SECOND + int(fraction.ljust(9, "0")[:9])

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
def _minute(before: str, after: str, day_first: bool, flag: str, zone: str) -> int:
    """The stamp of the minute whose seconds stand between two texts. With no zone at all, it is UTC."""
    own, rest = split_zone(after)
    moment = parser.parse(
        f"{before}00 {rest}", default=datetime(1970, 1, 1), dayfirst=day_first, ignoretz=True
    )
    try:
        return in_zone(moment, own or flag or zone or "UTC")
    except UnknownZone:
        if not flag:
            raise
        return in_zone(moment, flag)


def time_of(table: Table, found: Found, units: Mapping[str, str]) -> TimeColumn:
    """Headers that only have the word in them come into it where those with a usual name fail."""
    date, nanosec, zone = (
        column(table, part, found[part][0], {}) if len(found.get(part, ())) == 1 else None
        for part in ("date", "nanosec", "timezone")
    )
    clock = partial(TimeColumn, table, date=date, nanosec=nanosec, zone=units.get("timezone") or zone)
    if not (positions := found.get("time") or found.get("date")):
        raise InputError(f"{table.path} has no time column among {table.listing}. Give --column time=NAME")
    columns = [column(table, "time", at, units) for at in positions]
    plain = [each for each in columns if is_plain("time", each.name)] or columns[: len(columns) == 1]
    others = [each for each in columns if each not in plain and _never_turns(table, each)][:20]
    first = plain or others or columns[:1]
    for choices in filter(None, (first, others if plain else [])):
        with suppress(InputError):
            return _finest(table, choices, clock, may_spread=False)
    return _finest(table, first, clock, may_spread=True)


def _never_turns(table: Table, source: Column) -> bool:
    """Whether it runs one way, unlike a lap's time or a constant."""
    try:
        stamps = TimeColumn(table, source).sample()
    except InputError:
        return False
    steps = [after > before for before, after in pairwise(stamps) if after != before]
    return bool(steps) and not 0.02 < sum(steps) / len(steps) < 0.98


def _finest(
    table: Table, columns: list[Column], clock: Callable[[Column], TimeColumn], may_spread: bool
) -> TimeColumn:
    """Of several time columns, the finest of the surest kind, provided that none as fine disagrees."""
    readable, refusal = [], None
    for source in columns:
        try:
            time = clock(source)
            time.check_resolution(may_spread)
            time.check_unit()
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
            # PlotJuggler writes each topic's stamp only in that topic's rows.
            full = [pair for pair in rivals if len(pair[1]) >= 0.9 * max(len(each) for _, each in rivals)]
            return max(full, key=lambda pair: ("header" in pair[0].column.name, len(set(pair[1]))))[0]
    names = " and ".join(str(time.column) for time, _ in rivals)
    raise InputError(f"{table.path}: the times in {names} disagree. Choose one with --column time=NAME")
