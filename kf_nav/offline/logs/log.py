"""One table as a stream of measurements."""

import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping

from kf_nav.core.measurements import NO_LEVER, Gyro, Measurement, Odometer
from kf_nav.core.results import Finding
from kf_nav.core.settings import Settings
from kf_nav.messages.attitude import is_measured
from kf_nav.messages.frames import ON_BASE, Mounting
from kf_nav.messages.pose_odometry import PoseOdometry
from kf_nav.messages.reader import stated_mountings
from kf_nav.offline.logs.aiding import heading_reader, is_bearing, velocity_reader
from kf_nav.offline.logs.cells import Cells
from kf_nav.offline.logs.columns import Found, is_plain
from kf_nav.offline.logs.positions import Read, fix_reader, has_android_heights
from kf_nav.offline.logs.quantities import OTHER_AXES, POSE
from kf_nav.offline.logs.receiver import ANDROID_HEIGHTS
from kf_nav.offline.logs.roles import ROLE_QUANTITIES, complete_roles
from kf_nav.offline.logs.rows import TimedRows
from kf_nav.offline.logs.sizes import settle
from kf_nav.offline.logs.table import Row, Table
from kf_nav.offline.logs.times import time_of
from kf_nav.offline.recording import Input

_CAMERA = Mounting(forward=(0.0, 0.0, 1.0), up=(0.0, -1.0, 0.0), left=(-1.0, 0.0, 0.0))


class Log(TimedRows):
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
        self._settings, (named, units) = settings, flags
        self._cells = cells = Cells(table, found, units, named)
        super().__init__(table, name, time_of(table, found, units), warn)
        self._columns, self._reader = cells.columns, cells.reader
        self._lever = stated_mountings(settings)[1] or NO_LEVER
        for code, text in settle(cells, self.time.timed_sample()):
            warn(Finding(code, name, f"{name}: {text}"))
        roles = complete_roles(self._columns)
        self._sources = {role: name if len(roles) == 1 else f"{name}:{role}" for role in roles}
        self.inputs = [Input(role, self._sources[role], self._describe(roles[role])) for role in roles]
        self._mounting = self._pose_mounting() if "qw" in self._columns else ON_BASE
        self._explain(found)

    def __iter__(self) -> Iterator[Measurement]:
        active = [self._role_reader(role, source) for role, source in self._sources.items()]
        for stamp, row in self.rows():
            for read in active:
                if measurement := read(stamp, row):
                    yield measurement

    def _explain(self, found: Found) -> None:
        """To lose what plainly is the wheels or the IMU, or all that a file has, is worth a warning."""
        name, motion = self.name, ("speed", "yaw_rate", *ROLE_QUANTITIES["imu"])
        for quantity, reason in self._cells.left_out.items():
            text = f"{name}: {quantity.replace('ground_', 'ground ')} is left out: {reason}."
            is_motion = quantity in motion and is_plain(quantity, self.table.header[found[quantity][0]])
            if not self.inputs or (is_motion and "too seldom" not in reason):
                self.warn(Finding("unused_input", name, text))
            else:
                self.notes.append(text)
        if len(found.get("time", ())) > 1:
            self.notes.append(
                f"{name} has several clocks, and {self.time.column} is taken. --column time=NAME takes "
                "another."
            )
        if heading := self._columns.get("heading"):
            way = (
                "clockwise from north"
                if is_bearing(heading, self._settings)
                else "counter-clockwise from east"
            )
            self.notes.append(f"{name}: {heading} is read as {way}. --column heading= leaves it out.")
        if has_android_heights(self._cells):
            self.notes.append(f"{name}: {ANDROID_HEIGHTS}")
        if self._mounting is _CAMERA:
            self.notes.append(f"{name} moves along its z axis, so it is read as a camera: z forward, y down.")

    def _role_reader(self, role: str, source: str) -> Read:
        if role == "fix":
            return fix_reader(source, self._cells, len(self._sources) > 1, self._lever, self.geoid)
        if role == "odom":
            return (
                self._pose_reader(source, self._mounting)
                if "qw" in self._columns
                else self._speed_reader(source)
            )
        if role == "imu":
            return self._gyro_reader(source)
        if role == "velocity":
            return velocity_reader(source, self._cells, self._lever)
        return heading_reader(source, self._cells, self._settings)

    def _speed_reader(self, source: str) -> Read:
        speed, yaw_rate = self._reader("speed"), self._reader("yaw_rate")

        def read(stamp: int, row: Row) -> Measurement | None:
            if math.isnan(value := speed(row)):
                return None
            return Odometer(stamp, source, value, None if math.isnan(rate := yaw_rate(row)) else rate)

        return read

    def _pose_reader(self, source: str, mounting: Mounting) -> Read:
        odometry, cells = PoseOdometry(source), [*map(self._reader, POSE)]

        def read(stamp: int, row: Row) -> Measurement | None:
            x, y, z, qx, qy, qz, qw = (cell(row) for cell in cells)
            if math.isnan(x) and math.isnan(qw):
                return None
            return odometry.add(stamp, (x, y, 0.0 if math.isnan(z) else z), (qx, qy, qz, qw), mounting)

        return read

    def _pose_mounting(self) -> Mounting:
        """Visual odometry often gives a camera's pose. No ground vehicle drives along its own up axis."""

        def way(mounting: Mounting) -> float:
            read = self._pose_reader("", mounting)
            steps = (read(stamp, row) for stamp, row in self.time.timed_sample())
            return abs(sum(step.speed * step.span for step in steps if isinstance(step, Odometer)))

        return _CAMERA if way(_CAMERA) > 1 + 3 * way(ON_BASE) else ON_BASE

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

    def _describe(self, quantities: list[str]) -> str:
        used = [self.time.column._replace(unit=self.time.unit), *(self._columns[each] for each in quantities)]
        return ", ".join(
            f"{it.name} [{it.unit}]" if it.unit and not re.search(rf"\[|\({it.unit}\)", it.name) else it.name
            for it in used
        )
