"""NMEA, GPX and CSV files, or a folder of them, as one recording."""

import heapq
import os
from collections.abc import Iterator, Mapping, Sequence
from operator import itemgetter
from pathlib import Path

from kf_nav.core.measurements import SECOND, Fix, GeoFix, Measurement
from kf_nav.core.results import Finding
from kf_nav.core.settings import Settings
from kf_nav.files.errors import InputError
from kf_nav.offline.logs.columns import Found, candidates, canonical, is_known, named_positions
from kf_nav.offline.logs.formats import CSV, GPX, NMEA, is_own_gpx, kind_of, refuse_unread
from kf_nav.offline.logs.gpx import GpxLog
from kf_nav.offline.logs.log import Log
from kf_nav.offline.logs.nmea import NmeaLog
from kf_nav.offline.logs.roles import ROLE_QUANTITIES, assign_quantities
from kf_nav.offline.logs.table import Table
from kf_nav.offline.logs.times import TIME_PARTS
from kf_nav.offline.recording import Recording, Source


class LogRecording(Recording):
    def __init__(
        self, paths: Sequence[Path], settings: Settings, columns: Mapping[str, str], units: Mapping[str, str]
    ) -> None:
        super().__init__()
        columns, units = canonical(columns, "--column"), canonical(units, "--unit")
        if rate := units.get("yaw_rate") or units.get("gyro"):
            units = dict.fromkeys(("yaw_rate", "gyro", "gyro_x", "gyro_y"), rate) | units
        kinds = {file: kind for path in dict.fromkeys(paths) for file, kind in self._files(path)}
        tables = [table for file in kinds if kinds[file] == CSV and (table := self._table(file, paths))]
        receivers = [file for file in kinds if kinds[file] != CSV]
        if not tables and not receivers:
            raise InputError(
                f"{paths[0]} holds no bag (.mcap, .db3, .bag) and no NMEA, GPX or CSV log with anything in it"
            )
        _check_named_columns(tables, columns)
        found = {table: candidates(table, columns) for table in tables}
        is_local = any(
            "east" in quantities and not quantities.keys() & {"speed", "qw"} for quantities in found.values()
        )
        assign_quantities(found, columns, settings, any(file in paths or not is_local for file in receivers))
        receivers = self._choose_fixes(found, receivers, paths)
        self.files += [*receivers, *(table.path for table in tables)]

        def name(file: Path) -> str:
            return file.name if sum(other.name == file.name for other in kinds) == 1 else str(file)

        self._logs: list[Source] = []
        for file in receivers:
            if kinds[file] == NMEA:
                left_out = {quantity for quantity, header in columns.items() if not header}
                self._logs.append(NmeaLog(file, name(file), settings, left_out, self.warn))
            else:
                self._logs.append(GpxLog(file, name(file), settings, self.warn))
        for table, quantities in found.items():
            named = [
                quantity for quantity, header in columns.items() if named_positions(table.header, header)
            ]
            if quantities.keys() - set(TIME_PARTS):
                self._logs.append(
                    Log(table, name(table.path), quantities, (named, units), settings, self.warn)
                )
            elif not candidates(table, columns).keys() & {
                "speed",
                "yaw_rate",
                "gyro",
                "qw",
            }:  # else switched off
                message = (
                    f"{name(table.path)} is left out: none of its columns ({table.listing}) is known as a "
                    "position, speed or yaw rate. Name one with --column, as in --column speed=NAME."
                )
                self.warn(Finding("unused_input", name(table.path), message))
        self._logs = [log for log in self._logs if log.inputs]
        self.inputs = [
            one for role in ROLE_QUANTITIES for log in self._logs for one in log.inputs if one.role == role
        ]
        self._lacks_speed = bool(tables and settings.odom_topics) and all(
            one.role not in ("odom", "velocity") for one in self.inputs
        )
        self._gather_notes()
        self.advice = {
            "speed_unit": "In a CSV log, --unit speed=km/h, mph or knots does the same.",
            "accelerometer_unusable": "In a CSV log, --unit accel=g gives a unit that the header lacks.",
            "yaw_rate_unit": "In a CSV log, give --unit yaw_rate=deg/s.",
            "heading_wrong": "In a log, --column heading= leaves it out.",
        }
        self._check_clocks()

    def __iter__(self) -> Iterator[tuple[Measurement, None]]:
        for measurement in heapq.merge(*self._logs, key=itemgetter(0)):
            self.progress = self._logs[0].progress
            yield measurement, None
        self._gather_notes()

    def _gather_notes(self) -> None:
        self.notes = [note for log in self._logs for note in log.notes]
        if self._lacks_speed:
            self.notes.append("No speed is read. If a column holds one, give --column speed=NAME.")

    def _check_clocks(self) -> None:
        starts = sorted((log.start, log.name) for log in self._logs if log.start is not None)
        if starts and (lead := (starts[-1][0] - starts[0][0]) / SECOND) > 1800:
            message = (
                f"{starts[-1][1]} starts {lead:.0f} s after {starts[0][1]}. All files need the same clock: "
                "check their time zones, and what each counts from."
            )
            self.warn(Finding("clock_mismatch", starts[0][1], message))

    def _files(self, path: Path) -> Iterator[tuple[Path, str]]:
        """A file, or a folder's logs but for its truth, each with its kind."""
        is_folder = path.is_dir()
        for file in sorted(path.iterdir()) if is_folder else [path]:
            is_table = file.suffix.lower() in (".csv", ".tsv")
            if is_folder and (
                file.name.startswith(".") or not (is_table or (file.is_file() and os.access(file, os.R_OK)))
            ):
                continue
            if "truth" in file.stem.lower() and (is_folder or (is_table and file.stem.lower() == "truth")):
                self.truth = file if is_table else self.truth
                self.files += [file] * is_table
            elif is_folder and is_table and not file.stat().st_size:
                self.warn(Finding("unused_input", file.name, f"{file.name} is empty, and is left out."))
            elif (kind := kind_of(file)) != CSV:
                if not (is_folder and kind == GPX and is_own_gpx(file)):
                    yield file, kind
            elif is_table or not is_folder:
                refuse_unread(file)
                yield file, CSV

    @staticmethod
    def _table(file: Path, paths: Sequence[Path]) -> Table | None:
        table = Table(file, is_known)
        if not {"v_east", "cov_east_north", "var_yaw"} <= set(table.header):
            return table
        if file in paths:
            raise InputError(f"{file} is kf_nav's own output, not a recording of sensors")
        return None

    def _choose_fixes(
        self, found: dict[Table, Found], receivers: list[Path], paths: Sequence[Path]
    ) -> list[Path]:
        """Each file that the user names is a receiver; in a folder, a second track may be a reference.

        Returns the NMEA and GPX files to read. Those in a folder give way to a CSV file's positions.
        """
        tables = [table for table in found if found[table].keys() & {"lat", "east"}]
        if not tables and not receivers:
            listing = "".join(f"\n  {table.path}: {table.listing}" for table in found)
            raise InputError(
                f"there is no position fix: no columns for lat and lon, or for east and north, in{listing}\n"
                "Name them with --column lat=NAME --column lon=NAME"
            )
        if not receivers and not any(table.sample for table in tables):
            raise InputError(f"there is no position fix: {tables[0].path} has a header but no rows")
        in_folder = [file for file in [table.path for table in tables] or receivers if file not in paths]
        kept = in_folder if len(in_folder) < 2 else [file for file in in_folder if file.stem.lower() == "fix"]
        if in_folder and not kept:
            names = " and ".join(map(str, in_folder))
            raise InputError(f"{names} each hold positions. Name the files to use in place of their folder")
        others = [file for file in dict.fromkeys((*in_folder, *receivers)) if file not in (*paths, *kept)]
        for table in tables:
            if table.path in others:
                del found[table]
        for file in others:
            rival = [*kept, *paths][0].name
            message = f"{file.name} is left out in favour of {rival}. To use both, name the files."
            self.warn(Finding("unused_input", file.name, message))
        return [file for file in receivers if file not in others]


def _check_named_columns(tables: list[Table], columns: Mapping[str, str]) -> None:
    for quantity, name in columns.items():
        if name and not any(named_positions(table.header, name) for table in tables):
            listing = "".join(f"\n  {table.path}: {table.listing}" for table in tables) or " a CSV file"
            raise InputError(f"--column {quantity}={name}: there is no such column in{listing}")


def read_truth(path: Path, units: Mapping[str, str]) -> list[GeoFix | Fix]:
    table = Table(path, is_known)
    found = candidates(table, {})
    pair = next((pair for pair in (("lat", "lon"), ("east", "north")) if set(pair) <= found.keys()), None)
    if pair is None:
        raise InputError(f"{path} has no columns for lat and lon, or for east and north")
    wanted = {quantity: found[quantity] for quantity in (*TIME_PARTS, *pair) if quantity in found}
    log = Log(table, path.name, wanted, ((), canonical(units, "--unit")), Settings(), lambda _: None)
    return [fix for fix in log if isinstance(fix, GeoFix | Fix)]
