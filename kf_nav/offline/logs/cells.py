"""Settles on one column for each quantity, and reads its cells."""

import math
from collections.abc import Callable, Collection, Mapping

import numpy as np

from kf_nav.files.errors import InputError
from kf_nav.offline.logs.columns import Column, Found, column, is_plain
from kf_nav.offline.logs.coordinates import degrees_reader
from kf_nav.offline.logs.quantities import AIDING, GEODETIC, LOCAL, OTHER_AXES, PER_AXIS, TIME_PARTS
from kf_nav.offline.logs.table import Row, Table

Cell = Callable[[Row], float]

_NEEDED = (*GEODETIC, *LOCAL)
_LENIENT = ("sigma_v", "ground_speed", "geoid", "msl", *PER_AXIS, *AIDING, *OTHER_AXES)
_IN_WORDS = ("status", "covariance")  # Their cells need not be one number.
_CHOOSE = "Choose each with --column QUANTITY=NAME or QUANTITY=NUMBER; QUANTITY= leaves one out"


class Cells:
    """An optional quantity that is unclear is left out, unless a flag has `named` its column."""

    def __init__(self, table: Table, found: Found, units: Mapping[str, str], named: Collection[str]) -> None:
        self.table, self.named = table, named
        self.columns: dict[str, Column] = {}
        self.left_out: dict[str, str] = {}  # the reason for each quantity
        self.statuses = found.get("status", [])  # Any one of them can mark a row as void.
        ambiguous = []
        for quantity, positions in found.items():
            if quantity in TIME_PARTS:
                continue
            is_needed, flag = quantity in (*_NEEDED, *named), quantity.removeprefix("ground_")
            try:
                if (
                    len(positions) == 1
                    or flag == "status"
                    or (flag == "speed" and self._agree(positions, units))
                ):
                    source = column(table, flag, positions[0], units)
                    self._refuse_text(quantity, source)
                    self.columns[quantity] = source
                    continue
            except InputError as error:
                if is_needed:
                    raise
                self.left_out[quantity] = str(error).removeprefix(str(table.path))[2:]
                continue
            names = " or ".join(f"'{table.header[at]}' (column {at + 1})" for at in positions[:8])
            self.left_out[quantity] = f"it may be {names}. Choose with --column {flag}=NAME"
            ambiguous += [f"  {quantity}: {names}"] * is_needed
        if ambiguous:
            raise InputError("\n".join([f"{table.path} has ambiguous columns:", *ambiguous, _CHOOSE]))

    def reader(self, quantity: str) -> Cell:
        """A function from a row to the quantity in SI units or degrees; NaN where there is none.

        Text is an error only in a column that the user surely means, and that the result rests on.
        """
        if quantity not in self.columns:
            return lambda row: math.nan
        source = self.columns[quantity]
        if quantity in _LENIENT:
            return self._reader(quantity, source, False)
        is_meant = quantity in (*_NEEDED, *self.named) or is_plain(quantity, source.name)
        return self._reader(quantity, source, is_meant)

    def sample(self, quantity: str) -> list[float]:
        return [value for value in map(self.reader(quantity), self.table.sample) if not math.isnan(value)]

    def leave_out(self, quantity: str, reason: str) -> None:
        self.left_out[quantity] = f"{self.columns.pop(quantity)} {reason}"

    def _agree(self, speeds: list[int], units: Mapping[str, str]) -> bool:
        """Loggers may write one speed in two units."""
        readers = (self._reader("speed", column(self.table, "speed", at, units), False) for at in speeds)
        first, *others = (list(map(read, self.table.sample)) for read in readers)
        return bool(np.allclose(others, first, 0.002, 0.02, equal_nan=True))

    def _refuse_text(self, quantity: str, source: Column) -> None:
        """A column with no number in it."""
        values = map(self._reader(quantity, source, False), self.table.sample)
        if quantity not in _IN_WORDS and all(map(math.isnan, values)):
            list(map(self._reader(quantity, source, True), self.table.sample))

    def _reader(self, quantity: str, source: Column, is_strict: bool) -> Cell:
        (position, _, unit, factor), number = source, self.table.number
        degrees = degrees_reader(self.table, quantity, source) if quantity in GEODETIC else None

        def read(row: Row) -> float:
            try:
                return degrees(row[1]) if degrees else number(row[1][position].rstrip("°")) * factor
            except ValueError:
                if not is_strict:
                    return math.nan
                raise self.table.not_a_number(row, position, " in ddmm.mmm" * (unit == "ddmm")) from None

        return read
