"""One CSV file as a stream of measurements."""

import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import groupby
from statistics import median_low

from kf_nav.core.measurements import NO_LEVER, Fix, GeoFix, Gyro, Measurement, Odometer, Unusable
from kf_nav.core.results import Finding
from kf_nav.core.settings import Settings
from kf_nav.files.errors import InputError
from kf_nav.messages.attitude import is_measured
from kf_nav.messages.frames import ON_BASE
from kf_nav.messages.pose_odometry import PoseOdometry
from kf_nav.messages.reader import stated_mountings
from kf_nav.offline.logs.aiding import Read, heading_reader, is_bearing, velocity_reader
from kf_nav.offline.logs.cells import Cell, Cells
from kf_nav.offline.logs.columns import OTHER_AXES, Column, Found, is_plain
from kf_nav.offline.logs.order import Stamped, in_order
from kf_nav.offline.logs.roles import POSE, ROLE_QUANTITIES, complete_roles
from kf_nav.offline.logs.table import Row, Table
from kf_nav.offline.logs.times import TIME_PARTS, time_of
from kf_nav.offline.recording import Input, Source

_FASTEST_TURN = 6.0  # rad/s; no ground vehicle keeps this up.


class Log(Source):
    def __init__(
        self,
        table: Table,
        name: str,
        found: Found,
        flags: tuple[Collection[str], Mapping[str, str]],
        settings: Settings,
        warn: Callable[[Finding], None],
    ) -> None:
        """`found` is what to read. `flags` are the quantities whose columns the user named, and the units."""
        super().__init__(table.path, name, warn)
        self.table, self._settings, (named, units) = table, settings, flags
        self._lever = stated_mountings(settings)[1] or NO_LEVER
        values = {quantity: positions for quantity, positions in found.items() if quantity not in TIME_PARTS}
        self._cells = Cells(table, values, units, named)
        self._columns, self._reader, self._time = (
            self._cells.columns,
            self._cells.reader,
            time_of(table, found, units),
        )
        self.start = median_low(stamps) if (stamps := self._time.sample()[:3]) else None
        self._check_sizes()
        for quantity in {"heading", "course"} & self._columns.keys():
            self._settle_angle(quantity, quantity in named)
        roles = complete_roles(self._columns)
        self._sources = {role: name if len(roles) == 1 else f"{name}:{role}" for role in roles}
        self.inputs = [Input(role, self._sources[role], self._describe(roles[role])) for role in roles]
        self._explain(found)

    def _explain(self, found: Found) -> None:
        """To lose what plainly is the wheels or the IMU, or all that a file has, is worth a warning."""
        name, motion = self.name, (*ROLE_QUANTITIES["odom"], *ROLE_QUANTITIES["imu"])
        for quantity, reason in self._cells.left_out.items():
            text = f"{name}: {quantity.replace('ground_', 'ground ')} is left out: {reason}."
            if not self.inputs or (
                quantity in motion
                and quantity not in POSE
                and is_plain(quantity, self.table.header[found[quantity][0]])
            ):
                self.warn(Finding("unused_input", name, text))
            else:
                self.notes.append(text)
        if len(found.get("time", ())) > 1:
            self.notes.append(
                f"{name} has several clocks, and {self._time.column} is taken. --column time=NAME takes "
                "another."
            )
        if "heading" in self._columns:
            way = (
                "clockwise from north"
                if is_bearing(self._columns["heading"], self._settings)
                else "counter-clockwise from east"
            )
            self.notes.append(
                f"{name}: {self._columns['heading']} is taken as {way}. --column heading= leaves it out."
            )

    def __iter__(self) -> Iterator[Measurement]:
        readers = {
            "fix": self._fix_reader,
            "odom": self._pose_reader if "x" in self._columns else self._odometer_reader,
            "imu": self._gyro_reader,
            "velocity": self._velocity_reader,
            "heading": self._heading_reader,
        }
        active = [readers[role](source) for role, source in self._sources.items()]
        for stamp, line, row in in_order(self._stamped(), self):
            for read in active:
                if measurement := read(stamp, (line, row)):
                    yield measurement
        if self.table.cut_line:
            message = f"{self.name} is cut short in line {self.table.cut_line}, which is left out."
            self.warn(Finding("damaged_recording", self.name, message))

    def _stamped(self) -> Iterator[Stamped[list[str]]]:
        read, table = self._time.reader(), self.table
        for line, cells in table.rows():
            self.progress = table.progress
            if (stamp := read(line, cells)) is None:
                self.bad_row(f"line {line}", "no time")
            else:
                yield stamp, line, cells

    def _fix_reader(self, source: str) -> Read:
        geodetic = "lat" in self._columns
        first, second = map(self._reader, ("lat", "lon") if geodetic else ("east", "north"))
        altitude, sigma, vertical, status = map(self._reader, ("alt", "sigma_h", "sigma_v", "status"))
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
                return GeoFix(stamp, source, *position, up, covariance, self._lever, var_up)
            return Fix(stamp, source, *position, covariance, self._lever, up, var_up)

        return read

    def _odometer_reader(self, source: str) -> Read:
        speed, yaw_rate = self._reader("speed"), self._reader("yaw_rate")

        def read(stamp: int, row: Row) -> Measurement | None:
            value, rate = speed(row), yaw_rate(row)
            return (
                None
                if math.isnan(value)
                else Odometer(stamp, source, value, None if math.isnan(rate) else rate)
            )

        return read

    def _pose_reader(self, source: str) -> Read:
        odometry, cells = PoseOdometry(source), [*map(self._reader, POSE)]

        def read(stamp: int, row: Row) -> Measurement | None:
            x, y, z, qx, qy, qz, qw = (cell(row) for cell in cells)
            if math.isnan(x) and math.isnan(qw):
                return None
            return odometry.add(stamp, (x, y, 0.0 if math.isnan(z) else z), (qx, qy, qz, qw))

        return read

    def _gyro_reader(self, source: str) -> Read:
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

    def _velocity_reader(self, source: str) -> Read:
        is_polar = "course" in self._columns
        first, second = map(self._reader, ("ground_speed", "course") if is_polar else ("v_east", "v_north"))
        return velocity_reader(source, first, second, is_polar, self._lever)

    def _heading_reader(self, source: str) -> Read:
        as_bearing = is_bearing(self._columns["heading"], self._settings)
        return heading_reader(source, self._reader("heading"), as_bearing, self._settings)

    def _settle_angle(self, quantity: str, is_named: bool) -> None:
        """Without a unit, only sizes beyond a turn in radians show one. A course is in degrees by custom."""
        values, source = self._cells.sample(quantity), self._columns.pop(quantity)
        largest = max(map(abs, values), default=0.0)
        if largest > 720 or (not is_named and len(set(values)) < 2):
            self._cells.left_out[quantity] = f"{source} holds no angle that changes"
        elif source.unit or largest > 7 or quantity == "course":
            self._columns[quantity] = source._replace(unit=source.unit or "deg")
        elif is_named:
            self._columns[quantity] = source._replace(unit="rad", factor=math.degrees(1))
        else:
            self._cells.left_out[quantity] = f"{source} has no unit. Give --unit {quantity}=deg or rad"

    def _mostly_repeats(self, first: Cell, second: Cell) -> bool:
        """Whether the logger writes each fix over several rows. A stop makes only one long run."""
        runs = [len(list(run)) for _, run in groupby((first(row), second(row)) for row in self.table.sample)]
        return len(runs) >= 10 and sum(length > 1 for length in runs) > 0.8 * len(runs)

    def _check_sizes(self) -> None:
        """Catch the units and mix-ups that show in the size of the numbers."""
        for quantity, limit in (
            ("lat", 90),
            ("lon", 360),
            ("gyro", _FASTEST_TURN),
            ("yaw_rate", _FASTEST_TURN),
        ):
            sizes = list(map(abs, self._cells.sample(quantity)))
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
                self.warn(Finding("yaw_rate_unit", self.name, message))

    def _describe(self, quantities: list[str]) -> str:
        used: list[Column] = [self._time.column._replace(unit=self._time.unit)]
        used += [self._columns[quantity] for quantity in quantities]
        return ", ".join(
            f"{it.name} [{it.unit}]" if it.unit and not re.search(rf"\[|\({it.unit}\)", it.name) else it.name
            for it in used
        )
