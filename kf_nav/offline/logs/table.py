"""The layout of a CSV file: its separator, its header, its rows and how it spells numbers."""

import csv
import math
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice, takewhile
from pathlib import Path
from typing import Any, TextIO

from kf_nav.files.errors import InputError
from kf_nav.files.text import open_text
from kf_nav.offline.logs.layouts import implied_header

SAMPLE_ROWS = 3000  # Spelling and units are judged on this many, so that a long file is never held whole.
LONGEST_LINE, MOST_COLUMNS = 1_000_000, 10_000
_SAMPLE_CELLS = 1_000_000
_MOST_SUBHEADERS = 4
MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_SEPARATORS = ("\t", ";", ",", "|", " ")
_NUMERIC = re.compile(r"[-+−]?[\d.,]*\d([eE][-+]?\d+)?")
_TIME_OF_DAY = re.compile(r"\d:\d\d:\d\d|^\d+:\d\d")
_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)")
_WORD_FIRST = re.compile(r"\W*[^\W\d]")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}

Row = tuple[int, list[str]]  # The line's number, and its cells.


class Table:
    """A file's header and rows, without its title lines, comments, empty rows and repeated headers."""

    def __init__(self, path: Path, knows: Callable[[str], bool]) -> None:
        """`knows` tells the name of a usable column from the words of a title."""
        self.path = path
        self.progress = 0.0
        self.cut_line: int | None = None  # a last row that ends early
        with open_text(path) as file:
            lines, size = [], 0
            for line in islice(self._lines(file), 200):
                lines.append(line)
                if (size := size + len(line)) > 2 * LONGEST_LINE:
                    break
        if not any(map(str.strip, lines)):
            raise InputError(f"{path} is empty")
        layouts = [(*self._find_header(lines, separator, knows), separator) for separator in _SEPARATORS]
        _, self._header_line, self.header, self._separator = max(layouts, key=lambda layout: layout[0])
        self._imply_header(lines, knows)
        if len(self.header) > MOST_COLUMNS:
            raise InputError(f"{path} has {len(self.header):,} columns, over the limit of {MOST_COLUMNS:,}")
        self.sample = list(islice(self.rows(), min(SAMPLE_ROWS, _SAMPLE_CELLS // len(self.header))))
        self.subheaders: list[list[str]] = []  # rows of units, types or sources under the names
        for number, cells in takewhile(_is_subheader, self.sample[:_MOST_SUBHEADERS]):
            self._header_line = number
            self.subheaders.append(cells)
        del self.sample[: len(self.subheaders)]
        self._decimal_comma = self._has_decimal_comma()

    @property
    def listing(self) -> str:
        """The header, for a message."""
        return textwrap.shorten(", ".join(self.header)[:2000], 1000) or "no header"

    def rows(self) -> Iterator[Row]:
        """Rows as wide as the header."""
        width = len(self.header)
        size = self.path.stat().st_size or 1
        with open_text(self.path) as file:
            reader = _reader(islice(self._lines(file), self._header_line, None), self._separator)
            short: Row | None = None  # held back until it is known not to be the last
            try:
                for cells in reader:
                    line = self._header_line + reader.line_num
                    if not line % 1024:
                        self.progress = file.buffer.tell() / size
                    if cells and _SPREADSHEET_ERROR.fullmatch(cells[0]):  # It only looks like a comment.
                        cells[0] = ""
                    if not any(map(str.strip, cells)) or cells[0].startswith("#") or self._is_header(cells):
                        continue
                    if short:
                        yield short
                        short = None
                    if len(cells) != width and _is_remark(cells):
                        yield line, [""] * width
                    elif len(cells) < width:
                        short = line, cells + [""] * (width - len(cells))
                    elif len(cells) > width and any(map(str.strip, cells[width:])):
                        raise self._too_wide(line, cells)
                    else:
                        yield line, cells
            except csv.Error as error:
                line = self._header_line + reader.line_num
                raise InputError(f"{self.path}, line {line}: {error}; is a quote left open?") from None
            if short and _ends_with_newline(self.path):
                yield short
            elif short:
                self.cut_line = short[0]

    def plain(self, cell: str) -> str:
        """The cell's number as Python spells it, or "nan" if it is empty."""
        text = re.sub(r"[\s'’]", "", cell).replace("−", "-")
        if text.lower() in MISSING:
            return "nan"
        decimal, grouping = ",." if self._decimal_comma else ".,"
        whole, point, fraction = text.partition(decimal)
        if _GROUPED[grouping].fullmatch(whole) and (point or grouping == "," or whole.count(".") > 1):
            whole = whole.replace(grouping, "")
        return whole + "." + fraction if point else whole

    def number(self, cell: str) -> float:
        """NaN for an empty cell. Raises ValueError for text."""
        try:
            return float(cell) if cell else math.nan
        except ValueError:
            return float(self.plain(cell))

    def not_a_number(self, row: Row, position: int, more: str = "") -> InputError:
        cell, name = row[1][position][:80], self.header[position]
        return InputError(f"{self.path}, line {row[0]}: {cell!r} in column '{name}' is not a number{more}")

    def _too_wide(self, line: int, cells: list[str]) -> InputError:
        """Decimal commas cut each number into two whole ones."""
        text = f"{self.path}, line {line} has {len(cells)} values, but there are {len(self.header)} columns"
        is_cut = self._separator == "," and len(cells) <= 2 * len(self.header) + 1
        if (
            is_cut
            and sum(map(str.isdigit, cells)) > 1
            and not any(re.fullmatch(r"-?\d*\.\d+", it) for it in cells)
        ):
            return InputError(f"{text}. With decimal commas, the separator must be a semicolon or a tab")
        return InputError(f"{text} ({self.listing}). Each row must have the header's columns")

    def _imply_header(self, lines: list[str], knows: Callable[[str], bool]) -> None:
        """A layout that needs no header goes before a line that only passed for one, such as a comment."""
        data = [(at, line) for at, line in enumerate(lines) if line.lstrip('" ')[:1].isdigit()][:9]
        for separator in _SEPARATORS if data else ():
            with suppress(csv.Error):
                rows = [_names(next(_reader([line], separator))) for _, line in data]
                if header := implied_header(rows):
                    is_real = self._header_line and self.header[0] != "1" and len(self.header) == len(header)
                    is_comment = lines[self._header_line - 1].startswith(("#", "%"))
                    if not is_real or (is_comment and sum(map(knows, self.header)) < 5):
                        self._header_line, self.header, self._separator = data[0][0], header, separator
                    return

    def _lines(self, file: TextIO) -> Iterator[str]:
        for number, line in enumerate(iter(partial(file.readline, LONGEST_LINE + 1), ""), 1):
            if len(line) > LONGEST_LINE and line[-1] != "\0":  # A power loss can leave any number of zeros.
                raise InputError(
                    f"{self.path}, line {number} is over the limit of {LONGEST_LINE:,} characters and "
                    f"{MOST_COLUMNS:,} columns"
                )
            yield line

    def _has_decimal_comma(self) -> bool:
        """A lone 1,234 proves nothing: the mark is one that some cell uses where it cannot be grouping."""
        cells = [cell.strip() for _, row in self.sample for cell in row if _NUMERIC.fullmatch(cell.strip())]
        if not any("," in cell for cell in cells):
            return False
        for mark in ",.":
            last = (cell for cell in cells if cell.count(mark) == 1 and re.search(rf"\{mark}[^.,]+$", cell))
            if any(not _GROUPED[mark].fullmatch(cell) for cell in last):
                return mark == ","
        return self._separator != ","

    def _is_header(self, cells: list[str]) -> bool:
        first = cells[0].strip("\ufeff ")
        return first == self.header[0] and _names(cells) == self.header

    @staticmethod
    def _find_header(
        lines: list[str], separator: str, knows: Callable[[str], bool]
    ) -> tuple[tuple[int, ...], int, list[str]]:
        """How well `separator` fits, the header's line, and its names. With none, columns are numbered."""
        best: tuple[tuple[int, ...], int, list[str]] = ((0, 0, 0, 0), len(lines), [""])
        numeric_rows = 0
        for line, text in enumerate(lines, 1):
            try:
                names = _names(next(_reader([text.lstrip("#% ")], separator), []))
            except csv.Error:  # a cell too long to be a name
                continue
            numbers = sum(bool(_NUMERIC.match(name)) for name in names)
            if len(names) < 2 or numeric_rows > 20:
                continue
            if 2 * numbers < sum(map(bool, names)):
                known = sum(map(knows, names[:200]))
                fit = (known > 0, separator != " ", known, len(names))
                if fit > best[0] and (fit[0] or not numeric_rows):
                    best = fit, line, names
            else:
                numeric_rows += 1
                if not any(best[0]):
                    best = (
                        (0, separator != " ", 0, len(names)),
                        line - 1,
                        [str(i + 1) for i in range(len(names))],
                    )
        return best


def _is_subheader(row: Row) -> bool:
    """A row of data has a time, which is a number or a time of day. A label may start with a digit."""
    _, cells = row
    return not any(_NUMERIC.fullmatch("".join(cell.split())) or _TIME_OF_DAY.search(cell) for cell in cells)


def _is_remark(cells: list[str]) -> bool:
    """A line of prose among the rows, such as a total at the end."""
    return bool(_WORD_FIRST.match(cells[0])) and sum(bool(_NUMERIC.fullmatch(it.strip())) for it in cells) < 2


def _names(cells: list[str]) -> list[str]:
    names = [" ".join(cell.strip("\ufeff").split()) for cell in cells]
    while names and not names[-1]:
        names.pop()
    return names


def _reader(lines: Iterable[str], separator: str) -> Any:
    padding = "\0\x1a \n" if separator == " " else "\0\x1a"
    clean = (line.strip(padding).replace("\0", "\ufffd") for line in lines)
    return csv.reader(clean, delimiter=separator, skipinitialspace=True)


def _ends_with_newline(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 8192))
        return file.read().rstrip(b"\0").endswith((b"\n", b"\r"))
