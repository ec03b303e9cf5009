"""Settles on one column for each quantity, and reads its cells."""

import math
from collections.abc import Callable, Collection, Mapping

import numpy as np

from kf_nav.files.errors import InputError
from kf_nav.offline.logs.columns import AIDING, OTHER_AXES, Column, Found, column, is_plain
from kf_nav.offline.logs.table import Row, Table

Cell = Callable[[Row], float]

_NEEDED = ("lat", "lon", "east", "north")
_LENIENT = ("status", "sigma_v", "ground_speed", *AIDING, *OTHER_AXES)
_FLAGS = {"x": "east", "y": "north"}
_SIDES = {"lat": {"N": 1, "S": -1}, "lon": {"E": 1, "W": -1}}
_CHOOSE = "Choose each with --column QUANTITY=NAME or QUANTITY=NUMBER; QUANTITY= leaves one out"


class Cells:
    """An optional quantity that is unclear is left out, unless a flag has `named` its column."""

    def __init__(self, table: Table, found: Found, units: Mapping[str, str], named: Collection[str]) -> None:
        self.table, self._named = table, named
        self.columns: dict[str, Column] = {}
        self.left_out: dict[str, str] = {}  # the reason for each quantity
        ambiguous = []
        for quantity, positions in found.items():
            is_needed, flag = quantity in (*_NEEDED, *named), quantity.removeprefix("ground_")
            try:
                if len(positions) == 1 or (flag == "speed" and self._agree(positions, units)):
                    source = column(table, _FLAGS.get(flag, flag), positions[0], units)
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
        is_meant = quantity in (*_NEEDED, *self._named) or is_plain(
            _FLAGS.get(quantity, quantity), source.name
        )
        return self._reader(quantity, source, is_meant)

    def sample(self, quantity: str) -> list[float]:
        return [value for value in map(self.reader(quantity), self.table.sample) if not math.isnan(value)]

    def _agree(self, speeds: list[int], units: Mapping[str, str]) -> bool:
        """Loggers may write one speed in two units."""
        readers = (self._reader("speed", column(self.table, "speed", at, units), False) for at in speeds)
        first, *others = (list(map(read, self.table.sample)) for read in readers)
        return bool(np.allclose(others, first, 0.002, 0.02, equal_nan=True))

    def _refuse_text(self, quantity: str, source: Column) -> None:
        """A column with no number in it. A status in words only says nothing."""
        if quantity != "status" and all(
            map(math.isnan, map(self._reader(quantity, source, False), self.table.sample))
        ):
            list(map(self._reader(quantity, source, True), self.table.sample))

    def _reader(self, quantity: str, source: Column, is_strict: bool) -> Cell:
        position, name, _, factor = source
        signs, number = _SIDES.get(quantity, {}), self.table.number

        def read(row: Row) -> float:
            cell = row[1][position]
            try:
                return number(cell) * factor
            except ValueError:
                letter = "".join(filter(str.isalpha, cell))
                try:
                    return number(cell.strip(" °" + "".join(signs))) * factor * signs.get(letter, 1)
                except ValueError:
                    if not is_strict:
                        return math.nan
                    raise InputError(
                        f"{self.table.path}, line {row[0]}: {cell[:80]!r} in column '{name}' is not a number"
                    ) from None

        beside = (
            {cell.strip() for _, row in self.table.sample for cell in row[position + 1 : position + 2]}
            if signs
            else set()
        )
        if beside - {""} and beside <= {"", *signs}:  # The hemisphere has a column of its own.
            return lambda row: math.copysign(
                value := read(row), signs.get(row[1][position + 1].strip(), value)
            )
        return read
