"""A table's rows with their stamps, in time order."""

from collections.abc import Callable, Iterator
from itertools import groupby, islice
from operator import itemgetter
from statistics import median_low

from kf_nav.core.measurements import SECOND
from kf_nav.core.results import Finding
from kf_nav.offline.logs.order import Stamped, in_order
from kf_nav.offline.logs.table import SAMPLE_ROWS, Row, Table
from kf_nav.offline.logs.times import TimeColumn
from kf_nav.offline.recording import Source


class TimedRows(Source):
    def __init__(self, table: Table, name: str, time: TimeColumn, warn: Callable[[Finding], None]) -> None:
        super().__init__(table.path, name, warn)
        self.table, self.time = table, time
        self.start = median_low(stamps) if (stamps := time.sample()[:3]) else None
        if time.rows_a_second:
            self.notes.append(
                f"{name} has about {time.rows_a_second} rows for each whole second of {time.column}, so they "
                "are spread evenly over it."
            )

    def rows(self) -> Iterator[tuple[int, Row]]:
        rows = ((stamp, (line, cells)) for stamp, line, cells in in_order(self._stamped(), self))
        yield from _spread(rows, self.time.rows_a_second) if self.time.rows_a_second else rows
        if self.table.cut_line:
            message = f"{self.name} is cut short in line {self.table.cut_line}, which is left out."
            self.warn(Finding("damaged_recording", self.name, message))

    def _stamped(self) -> Iterator[Stamped[list[str]]]:
        read, table = self.time.reader(), self.table
        for line, cells in table.rows():
            self.progress = table.progress
            if (stamp := read(line, cells)) is None:
                self.bad_row(f"line {line}", "no time")
            else:
                yield stamp, line, cells


def _spread(rows: Iterator[tuple[int, Row]], usual: int) -> Iterator[tuple[int, Row]]:
    """The log may start in the middle of a second, and end or pause in the middle of one."""
    previous = None
    groups = groupby(rows, itemgetter(0))
    ahead = ((stamp, [row for _, row in islice(group, SAMPLE_ROWS)]) for stamp, group in groups)
    current = next(ahead, None)
    while current:
        (stamp, group), current = current, next(ahead, None)
        is_first, is_last = previous != stamp - SECOND, not current or current[0] != stamp + SECOND
        slots = max(len(group), usual) if is_first or is_last else len(group)
        for slot, row in enumerate(group, slots - len(group) if is_first else 0):
            yield stamp + slot * SECOND // slots, row
        previous = stamp
