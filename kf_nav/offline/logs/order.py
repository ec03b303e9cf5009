"""A log's rows in time order."""

import heapq
from collections.abc import Callable, Iterator
from itertools import chain, pairwise

from kf_nav.core.measurements import SECOND
from kf_nav.files.errors import InputError
from kf_nav.offline.logs.table import Table
from kf_nav.offline.logs.times import TimeColumn

_DISORDER = 5 * SECOND  # Rows may be this far out of order. More is a second run, or a wrong time.

Stamped = tuple[int, int, list[str]]  # stamp, line, cells
Complain = Callable[[int, str], None]  # of a line


def in_order(table: Table, time: TimeColumn, complain: Complain) -> Iterator[Stamped]:
    rows = _stamped(table, time, complain)
    steps = [after - before for before, after in pairwise(time.sample())]
    if sum(step < 0 for step in steps) > 0.9 * sum(step != 0 for step in steps):  # Newest first.
        rows = reversed(list(rows))
    waiting: list[Stamped] = []
    newest = -(2**63)
    for row in _without_strays(rows, complain):
        stamp, line, _ = row
        if stamp > newest:
            newest = stamp
        elif stamp < newest - _DISORDER:
            raise InputError(
                f"{table.path}, line {line}: time goes back by {(newest - stamp) / SECOND:.1f} s. If the "
                "file holds several runs, split it there; otherwise sort it by time"
            )
        heapq.heappush(waiting, row)
        while waiting[0][0] < newest - _DISORDER:
            yield heapq.heappop(waiting)
    yield from sorted(waiting)


def _stamped(table: Table, time: TimeColumn, complain: Complain) -> Iterator[Stamped]:
    read = time.reader()
    for line, cells in table.rows():
        if (stamp := read(line, cells)) is None:
            complain(line, "no time")
        else:
            yield stamp, line, cells


def _without_strays(rows: Iterator[Stamped], complain: Complain) -> Iterator[Stamped]:
    """Leave out a row that lies far before or far after two neighbours which are themselves in order."""
    before: int | None = None
    for row, following in pairwise(chain(rows, [None])):
        assert row
        low = before if before is not None else following[0] - 3600 * SECOND if following else row[0]
        high = following[0] if following else low + 3600 * SECOND
        if low - _DISORDER <= row[0] <= high + _DISORDER or high < low - _DISORDER:
            before = row[0]
            yield row
        else:
            complain(row[1], "a time far from its neighbours'")
