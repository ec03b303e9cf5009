"""One CSV file as a stream of measurements."""

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import groupby, product

from kf_nav.core.measurements import NO_LEVER, Fix, GeoFix, Gyro, Measurement, Odometer, Unusable
from kf_nav.core.results import Finding
from kf_nav.core.settings import Settings
from kf_nav.files.errors import InputError
from kf_nav.messages.attitude import is_measured
from kf_nav.messages.frames import ON_BASE
from kf_nav.messages.reader import stated_mountings
from kf_nav.offline.logs.columns import OTHER_AXES, Column, column
from kf_nav.offline.logs.order import in_order
from kf_nav.offline.logs.table import Row, Table
from kf_nav.offline.logs.times import TimeColumn, choose_time
from kf_nav.offline.recording import Input

ROLE_QUANTITIES = {
    "fix": ("lat", "lon", "east", "north", "alt", "sigma_h", "sigma_v", "status"),
    "odom": ("speed", "yaw_rate"),
    "imu": ("gyro", *OTHER_AXES),
}
_FASTEST_TURN = 6.0  # rad/s; no ground vehicle keeps this up.


class Log:
    def __init__(
        self,
        table: Table,
        name: str,
        found: Mapping[str, list[int]],
        units: Mapping[str, str],
        settings: Settings,
        warn: Callable[[Finding], None],
    ) -> None:
        """`found` holds the candidate columns of the quantities that are to be read from this file."""
        self.table, self.name, self._settings, self._warn = table, name, settings, warn
        axes = {quantity: found[quantity] for quantity in OTHER_AXES if quantity in found}
        found = {quantity: positions for quantity, positions in found.items() if quantity not in axes}
        self._refuse_ambiguity(found)
        self._columns = {quantity: column(table, quantity, found[quantity][0], units) for quantity in found}
        date, nanosec = self._columns.get("date"), self._columns.get("nanosec")
        if "time" not in found and not date:
            raise InputError(
                f"{table.path} has no time column among {', '.join(table.header)}. Give --column time=NAME"
            )
        positions = found.get("time") or found["date"]
        self.time = choose_time(
            table, [TimeColumn(table, column(table, "time", at, units), date, nanosec) for at in positions]
        )
        self._check_sizes()
        if "gyro" in self._columns and len(axes) == len(OTHER_AXES):
            self._add_axes(axes, units)
        roles = {role: [q for q in names if q in self._columns] for role, names in ROLE_QUANTITIES.items()}
        roles = {role: quantities for role, quantities in roles.items() if quantities}
        self._sources = {role: name if len(roles) == 1 else f"{name}:{role}" for role in roles}
        self.inputs = [Input(role, self._sources[role], self._describe(roles[role])) for role in roles]

    def __iter__(self) -> Iterator[Measurement]:
        readers = {"fix": self._fix_reader, "odom": self._odometer_reader, "imu": self._gyro_reader}
        active = [readers[role](source) for role, source in self._sources.items()]
        for stamp, line, row in in_order(self.table, self.time, self._bad_row):
            for read in active:
                if measurement := read(stamp, (line, row)):
                    yield measurement
        if self.table.cut_line:
            message = f"{self.name} is cut short in line {self.table.cut_line}, which is left out."
            self._warn(Finding("damaged_recording", self.name, message))

    def _fix_reader(self, source: str) -> Callable[[int, Row], Measurement | None]:
        geodetic = "lat" in self._columns
        first, second = map(self._reader, ("lat", "lon") if geodetic else ("east", "north"))
        altitude, sigma, vertical, status = map(self._reader, ("alt", "sigma_h", "sigma_v", "status"))
        lever = stated_mountings(self._settings)[1] or NO_LEVER
        # NavSatStatus counts 0 as a fix; NMEA's quality and u-blox's fix type do not.
        zero_is_a_fix = "status" in str(self._columns.get("status")).lower()
        held = len(self._sources) > 1 or self._mostly_repeats(first, second)
        previous = None

        def read(stamp: int, row: Row) -> Measurement | None:
            nonlocal previous
            position = first(row), second(row)
            if (math.isnan(position[0]) and math.isnan(position[1])) or (held and position == previous):
                return None
            previous = position
            if (state := status(row)) < 0 or (state == 0 and not zero_is_a_fix):
                return Unusable(stamp, source, "no fix")
            error = sigma(row)
            covariance = None if math.isnan(error) else (error * abs(error), 0.0, error * abs(error))
            up, error = altitude(row), vertical(row)
            var_up = error * error if error > 0 else None
            if geodetic:
                return GeoFix(stamp, source, *position, up, covariance, lever, var_up)
            return Fix(stamp, source, *position, covariance, lever, up, var_up)

        return read

    def _odometer_reader(self, source: str) -> Callable[[int, Row], Measurement | None]:
        speed, yaw_rate = self._reader("speed"), self._reader("yaw_rate")

        def read(stamp: int, row: Row) -> Measurement | None:
            value, rate = speed(row), yaw_rate(row)
            return (
                None
                if math.isnan(value)
                else Odometer(stamp, source, value, None if math.isnan(rate) else rate)
            )

        return read

    def _gyro_reader(self, source: str) -> Callable[[int, Row], Measurement | None]:
        yaw_rate = self._reader("gyro")
        if OTHER_AXES[0] not in self._columns:
            return lambda stamp, row: None if math.isnan(rate := yaw_rate(row)) else Gyro(stamp, source, rate)
        mounting, has_force = stated_mountings(self._settings)[0] or ON_BASE, False
        roll_rate, pitch_rate, x, y, z = map(self._reader, OTHER_AXES)

        def read(stamp: int, row: Row) -> Measurement | None:
            nonlocal has_force
            if math.isnan(rate := yaw_rate(row)):
                return None
            rates, force = (roll_rate(row), pitch_rate(row), rate), (x(row), y(row), z(row))
            has_force = has_force or is_measured(force)
            return mounting.gyro(stamp, source, rates, force if has_force and any(force) else None)

        return read

    def _add_axes(self, found: Mapping[str, list[int]], units: Mapping[str, str]) -> None:
        """The rest of an IMU. The log is still of use without it, so a fault here only leaves it out."""
        try:
            self._refuse_ambiguity(found)
            self._columns |= {name: column(self.table, name, found[name][0], units) for name in OTHER_AXES}
            for name, row in product(OTHER_AXES, self.table.sample):
                self._reader(name)(row)
        except InputError as error:
            self._columns = {name: it for name, it in self._columns.items() if name not in OTHER_AXES}
            self._warn(Finding("unused_input", self.name, f"Only the yaw rate of the IMU is read: {error}."))

    def _reader(self, quantity: str) -> Callable[[Row], float]:
        """A function from a row to the quantity in SI units or degrees; NaN where there is none."""
        if quantity not in self._columns:
            return lambda row: math.nan
        position, name, _, factor = self._columns[quantity]
        signs = {"lat": {"N": 1, "S": -1}, "lon": {"E": 1, "W": -1}}.get(quantity, {})
        number = self.table.number

        def read(row: Row) -> float:
            cell = row[1][position]
            try:
                return number(cell) * factor
            except ValueError:
                letter = "".join(filter(str.isalpha, cell))
                try:
                    return number(cell.strip(" °" + "".join(signs))) * factor * signs.get(letter, 1)
                except ValueError:
                    if quantity in ("status", "sigma_v"):
                        return math.nan
                    raise InputError(
                        f"{self.table.path}, line {row[0]}: {cell!r} in column '{name}' is not a number"
                    ) from None

        return read

    def _mostly_repeats(self, first: Callable[[Row], float], second: Callable[[Row], float]) -> bool:
        """Whether the logger writes each fix over several rows. A stop makes only one long run."""
        runs = [len(list(run)) for _, run in groupby((first(row), second(row)) for row in self.table.sample)]
        return len(runs) >= 10 and sum(length > 1 for length in runs) > 0.8 * len(runs)

    def _bad_row(self, line: int, problem: str) -> None:
        message = f"{self.name}: line {line} has {problem}; such rows are left out."
        self._warn(Finding("bad_row", self.name, message))

    def _refuse_ambiguity(self, found: Mapping[str, list[int]]) -> None:
        lines = [
            f"  {quantity}: "
            + " or ".join(f"'{self.table.header[at]}' (column {at + 1})" for at in positions)
            for quantity, positions in found.items()
            if len(positions) > 1 and quantity != "time"
        ]
        if lines:
            raise InputError(
                "\n".join([f"{self.table.path} has ambiguous columns:", *lines])
                + "\nChoose each with --column QUANTITY=NAME or QUANTITY=NUMBER; QUANTITY= leaves one out"
            )

    def _check_sizes(self) -> None:
        """Catch the units and mix-ups that show in the size of the numbers."""
        for quantity, limit in (
            ("lat", 90),
            ("lon", 360),
            ("gyro", _FASTEST_TURN),
            ("yaw_rate", _FASTEST_TURN),
        ):
            sizes = [
                abs(value)
                for value in map(self._reader(quantity), self.table.sample)
                if not math.isnan(value)
            ]
            beyond = [size for size in sizes if size > limit]
            if quantity in ("lat", "lon") and len(beyond) > 0.5 * len(sizes):
                raise InputError(
                    f"{self.table.path}: {beyond[0]:.10g} in column {self._columns[quantity]} is no "
                    f"{quantity} in decimal degrees. Choose the column with --column {quantity}=NAME, or "
                    f"give --unit {quantity}=1e-7deg"
                )
            if (
                limit == _FASTEST_TURN
                and len(beyond) > 0.01 * len(sizes)
                and not self._columns[quantity].unit
            ):
                message = (
                    f"{self.name}: column {self._columns.pop(quantity)} reaches {max(beyond):.0f}, too "
                    "much for rad/s, so it is left out. It may be in degrees."
                )
                self._warn(Finding("yaw_rate_unit", self.name, message))

    def _describe(self, quantities: list[str]) -> str:
        used: list[Column] = [self.time.column._replace(unit=self.time.unit)]
        used += [self._columns[quantity] for quantity in quantities]
        return ", ".join(
            f"{it.name} [{it.unit}]" if it.unit and "[" not in it.name else it.name for it in used
        )
