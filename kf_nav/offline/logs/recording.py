"""Tables and the logs of receivers, or a folder of them, as one recording."""

import heapq
from collections.abc import Iterator, Mapping
from importlib import import_module
from operator import itemgetter
from pathlib import Path

from kf_nav.core.measurements import SECOND, Fix, GeoFix
from kf_nav.core.results import Finding
from kf_nav.core.settings import Settings
from kf_nav.files.errors import InputError
from kf_nav.offline.logs.columns import Found, candidates, canonical, is_known, named_positions
from kf_nav.offline.logs.folder import Files
from kf_nav.offline.logs.formats import GPX, NMEA, POS, TABLE, UBX, kind_of, unread
from kf_nav.offline.logs.imu_files import ImuFiles, Vectors, force_files, sensor_of
from kf_nav.offline.logs.log import Log
from kf_nav.offline.logs.quantities import GEODETIC, LOCAL, TIME_PARTS
from kf_nav.offline.logs.receiver import Receiver
from kf_nav.offline.logs.roles import ROLE_QUANTITIES, assign_quantities, has_fixes
from kf_nav.offline.logs.statuses import refuse_if_all_void
from kf_nav.offline.logs.table import Table
from kf_nav.offline.recording import Arrival, Recording

# Each is imported when it is needed, since its library may be missing.
_RECEIVERS = {NMEA: "nmea.NmeaLog", GPX: "gpx.GpxLog", POS: "pos.PosLog", UBX: "ubx.UbxLog"}
_ADVICE = {
    "speed_unit": "In a CSV log, give its unit with --unit speed=km/h, mph or knots.",
    "accelerometer_unusable": "In a CSV log, give a missing unit with --unit accel=g.",
    "yaw_rate_unit": "In a CSV log, give --unit yaw_rate=deg/s.",
    "heading_wrong": "In a log, --column heading= leaves it out.",
}


class LogRecording(Recording):
    def __init__(
        self, files: Files, settings: Settings, columns: Mapping[str, str], units: Mapping[str, str]
    ) -> None:
        super().__init__()
        files.describe(self)
        self._files, self._settings, self.advice = files, settings, _ADVICE
        self._columns, self._units = canonical(columns, "--column"), canonical(units, "--unit")
        _check_named_columns(files.tables, self._columns)
        found = {table: candidates(table, self._columns) for table in files.tables}
        imu = self._take_imu_files(found)
        is_local = any("east" in each and not each.keys() & {"speed", "qw"} for each in found.values())
        has_receiver = any(file in files.named or not is_local for file in files.receivers)
        assign_quantities(found, self._columns, settings, has_receiver, files.named)
        left_out = {quantity for quantity, header in self._columns.items() if not header}
        receivers = [
            _receiver(files.receivers[file])(file, files.name(file), settings, left_out, self.warn)
            for file in self._choose_fixes(found)
        ]
        logs: list[Receiver | Log | ImuFiles] = [*receivers, *self._table_logs(found), *imu]
        self._logs = [log for log in logs if log.inputs]
        for log in self._logs:
            log.geoid = self.geoid
        self.inputs = [
            one for role in ROLE_QUANTITIES for log in self._logs for one in log.inputs if one.role == role
        ]
        if (
            found
            and settings.odom_topics
            and all(one.role not in ("odom", "velocity") for one in self.inputs)
        ):
            self.notes.append("No speed is read. If a column holds one, give --column speed=NAME.")
        self._own_notes = self.notes
        self._gather_notes()
        self._check_clocks()

    def __iter__(self) -> Iterator[Arrival]:
        return refuse_if_all_void(self._arrivals(), self.inputs, self._files.tables, self._columns)

    def _arrivals(self) -> Iterator[Arrival]:
        for measurement in heapq.merge(*self._logs, key=itemgetter(0)):
            self.progress = self._logs[0].progress
            yield measurement, None
        self._gather_notes()

    def _gather_notes(self) -> None:
        self.notes = [note for log in self._logs for note in log.notes] + self._own_notes

    def _take_imu_files(self, found: dict[Table, Found]) -> list[ImuFiles]:
        """Take them out of `found`, unless the gyro's can stand alone."""
        tables = [table for table in found if sensor_of(table)]
        gyro = next((table for table in tables if sensor_of(table) == "gyro"), None)
        is_named = any(self._columns.get(quantity) for quantity in (*ROLE_QUANTITIES["imu"], "yaw_rate"))
        if not gyro or is_named or (len(tables) == len(found) and not self._files.receivers):
            return []
        sensors = {table: Vectors(table, found[table], self._units, self.warn) for table in tables}
        forces = [] if "accel_x" in self._columns else force_files(list(sensors.values()))
        if "gyro" in found[gyro] and not forces and not self._files.phone:
            return []
        for table in tables if self._files.phone else (gyro, *(each.table for each in forces)):
            del found[table]
        is_wanted = self._settings.imu_topics and "gyro" not in self._columns
        return [ImuFiles(sensors[gyro], forces, self._files.phone, self._settings)] if is_wanted else []

    def _table_logs(self, found: dict[Table, Found]) -> Iterator[Log]:
        for table, quantities in found.items():
            name, columns = self._files.name(table.path), self._columns
            if quantities.keys() - set(TIME_PARTS):
                named = [quantity for quantity in columns if named_positions(table.header, columns[quantity])]
                yield Log(table, name, quantities, (named, self._units), self._settings, self.warn)
                continue
            held = candidates(table, columns).keys()
            if held & {"speed", "yaw_rate", "gyro"} or ("qw" in held and not self._settings.odom_topics):
                continue  # It is switched off.
            if held >= set(LOCAL):
                reason = (
                    "it has x and y, but the fixes are in degrees. To use it as an odometry, it needs "
                    "qx, qy, qz and qw, and a name such as odometry.csv."
                )
            else:
                reason = (
                    f"none of its columns ({table.listing}) is known as a position, speed or yaw rate. Name "
                    "one with --column, as in --column speed=NAME."
                )
            self.warn(Finding("unused_input", name, f"{name} is left out: {reason}"))

    def _check_clocks(self) -> None:
        starts = sorted((log.start, log.name) for log in self._logs if log.start is not None)
        if starts and (lead := (starts[-1][0] - starts[0][0]) / SECOND) > 1800:
            message = (
                f"{starts[-1][1]} starts {lead:.0f} s after {starts[0][1]}. All files need the same clock: "
                "check their time zones, and what each counts from."
            )
            self.warn(Finding("clock_mismatch", starts[0][1], message))

    def _choose_fixes(self, found: dict[Table, Found]) -> list[Path]:
        """Each file that the user names is a receiver; in a folder, a second track may be a reference.

        Returns the receivers' logs to read. Those in a folder give way to a table's positions.
        """
        receivers, named = self._files.receivers, self._files.named
        tables = [table for table in found if has_fixes(found[table])]
        if not tables and not receivers:
            listing = "".join(f"\n  {table.path}: {table.listing}" for table in self._files.tables)
            raise InputError(
                f"there is no position fix: no columns for lat and lon, or for east and north, in{listing}\n"
                "Name them with --column lat=NAME --column lon=NAME"
            )
        if not receivers and not any(table.sample for table in tables):
            raise InputError(f"there is no position fix: {tables[0].path} has a header but no rows")
        usual = [file for file, kind in receivers.items() if kind in (NMEA, GPX)]
        computed = [file for file, kind in receivers.items() if kind == POS]
        best = [table.path for table in tables] or usual or computed or list(receivers)
        in_folder = [file for file in best if file not in named]
        kept = in_folder if len(in_folder) < 2 else [file for file in in_folder if file.stem.lower() == "fix"]
        if in_folder and not kept:
            names = " and ".join(map(str, in_folder))
            raise InputError(f"{names} each hold positions. Name the files to use in place of their folder")
        others = [file for file in dict.fromkeys((*in_folder, *receivers)) if file not in (*named, *kept)]
        for table in tables:
            if table.path in others:
                del found[table]
        for file in others:
            rival = [*kept, *named][0].name
            message = f"{file.name} is left out in favour of {rival}. To use both, name the files."
            self.warn(Finding("unused_input", file.name, message))
        return [file for file in receivers if file not in others]


def _receiver(kind: str) -> type[Receiver]:
    module, name = _RECEIVERS[kind].split(".")
    return getattr(import_module(f"{__package__}.{module}"), name)


def _check_named_columns(tables: list[Table], columns: Mapping[str, str]) -> None:
    for quantity, name in columns.items():
        if name and not any(named_positions(table.header, name) for table in tables):
            listing = "".join(f"\n  {table.path}: {table.listing}" for table in tables) or " a CSV file"
            raise InputError(f"--column {quantity}={name}: there is no such column in{listing}")


def read_truth(path: Path, units: Mapping[str, str]) -> list[GeoFix | Fix]:
    """The positions in a log of any format."""
    log: Receiver | Log
    if (kind := kind_of(path)) != TABLE:
        log = _receiver(kind)(path, path.name, Settings(), (), lambda _: None)
    elif refusal := unread(path):
        raise refusal
    else:
        found = candidates(table := Table(path, is_known), {})
        if not (pair := next((pair for pair in (GEODETIC, LOCAL) if set(pair) <= found.keys()), None)):
            raise InputError(f"{path} has no columns for lat and lon, or for east and north")
        wanted = {quantity: found[quantity] for quantity in (*TIME_PARTS, *pair) if quantity in found}
        log = Log(table, path.name, wanted, (pair, canonical(units, "--unit")), Settings(), lambda _: None)
    return [fix for fix in log if isinstance(fix, GeoFix | Fix)]
