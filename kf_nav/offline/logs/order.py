"""A log's rows in time order."""

import pickle
import sqlite3
import weakref
from bisect import insort
from collections.abc import Iterable, Iterator
from itertools import chain, islice, pairwise
from operator import itemgetter
from typing import Generic, TypeVar

from kf_nav.core.measurements import SECOND
from kf_nav.files.errors import InputError
from kf_nav.offline.recording import Source

_DISORDER = 5 * SECOND  # Rows may be this far out of order. More is a second run, or a wrong time.
_MOST_WAITING = 20_000  # A clock that stands still must not fill the memory.
_STAMP = itemgetter(0)

Row = TypeVar("Row")
Stamped = tuple[int, int, Row]  # after its stamp and its number


class Spool(Generic[Row]):
    """Rows that wait in a temporary database, so that putting them in order takes no memory."""

    def __init__(self) -> None:
        self._store, self._count = sqlite3.connect("", check_same_thread=False), 0
        weakref.finalize(self, self._store.close)
        self._store.execute("CREATE TABLE rows (key, number, row, PRIMARY KEY (key, number)) WITHOUT ROWID")

    def add(self, rows: Iterable[Stamped[Row]], key: int = 0) -> None:
        """They come back by their key, and then in the order given."""
        values = ((key, number, pickle.dumps(row)) for number, row in enumerate(rows, self._count))
        try:
            self._count += self._store.executemany("INSERT INTO rows VALUES (?, ?, ?)", values).rowcount
        except sqlite3.Error as error:
            raise InputError(f"cannot sort the log in the temporary folder: {error}") from None

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Stamped[Row]]:
        return self._select("key, number")

    def __reversed__(self) -> Iterator[Stamped[Row]]:
        return self._select("key DESC, number DESC")

    def _select(self, order: str) -> Iterator[Stamped[Row]]:
        for (row,) in self._store.execute(f"SELECT row FROM rows ORDER BY {order}"):
            yield pickle.loads(row)


def in_order(rows: Iterator[Stamped[Row]], source: Source, unit: str = "line") -> Iterator[Stamped[Row]]:
    """`unit` is what the numbers count."""
    first = list(islice(rows, 100))
    rows, steps = chain(first, rows), [after[0] - before[0] for before, after in pairwise(first)]
    if sum(step < 0 for step in steps) > 0.9 * sum(step != 0 for step in steps):  # Newest first.
        spool: Spool[Row] = Spool()
        spool.add(rows)
        rows = reversed(spool)
    waiting: list[Stamped[Row]] = []
    newest = -(2**63)
    for row in _without_strays(rows, source, unit):
        stamp, line, _ = row
        if stamp > newest:
            newest = stamp
        elif stamp < newest - _DISORDER:
            raise InputError(
                f"{source.path}, {unit} {line}: time goes back by {(newest - stamp) / SECOND:.1f} s. If the "
                "file holds several runs, split it there. Otherwise sort it by time"
            )
        insort(waiting, row, key=_STAMP)
        while waiting[0][0] < newest - _DISORDER or len(waiting) > _MOST_WAITING:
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
