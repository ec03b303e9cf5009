"""A log's rows in time order."""

from bisect import insort
from collections.abc import Iterator
from itertools import chain, islice, pairwise
from operator import itemgetter
from typing import TypeVar

from kf_nav.core.measurements import SECOND
from kf_nav.files.errors import InputError
from kf_nav.offline.recording import Source

_DISORDER = 5 * SECOND  # Rows may be this far out of order. More is a second run, or a wrong time.
_STAMP_AND_NUMBER = itemgetter(0, 1)

Row = TypeVar("Row")
Stamped = tuple[int, int, Row]  # after its stamp and its number


def in_order(rows: Iterator[Stamped[Row]], source: Source, unit: str = "line") -> Iterator[Stamped[Row]]:
    """`unit` is what the numbers count."""
    first = list(islice(rows, 100))
    rows, steps = chain(first, rows), [after[0] - before[0] for before, after in pairwise(first)]
    if sum(step < 0 for step in steps) > 0.9 * sum(step != 0 for step in steps):  # Newest first.
        rows = reversed(list(rows))
    waiting: list[Stamped[Row]] = []
    newest = -(2**63)
    for row in _without_strays(rows, source, unit):
        stamp, line, _ = row
        if stamp > newest:
            newest = stamp
        elif stamp < newest - _DISORDER:
            raise InputError(
                f"{source.path}, {unit} {line}: time goes back by {(newest - stamp) / SECOND:.1f} s. If the "
                "file holds several runs, split it there; otherwise sort it by time"
            )
        insort(waiting, row, key=_STAMP_AND_NUMBER)
        while waiting[0][0] < newest - _DISORDER:
            yield waiting.pop(0)
    yield from waiting


def _without_strays(rows: Iterator[Stamped[Row]], source: Source, unit: str) -> Iterator[Stamped[Row]]:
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
            source.bad_row(f"{unit} {row[1]}", "a time far from its neighbours'")
