"""CSV files, or a folder of them, as one recording."""

import heapq
from collections.abc import Iterator, Mapping, Sequence
from operator import itemgetter
from pathlib import Path
from statistics import median_low

from kf_nav.core.measurements import SECOND, Fix, GeoFix, Measurement
from kf_nav.core.results import Finding
from kf_nav.core.settings import Settings
from kf_nav.files.errors import InputError
from kf_nav.offline.logs.columns import candidates, canonical, is_known, named_positions
from kf_nav.offline.logs.log import ROLE_QUANTITIES, Log
from kf_nav.offline.logs.table import Table
from kf_nav.offline.recording import Recording

Found = dict[str, list[int]]  # For each quantity, the columns that may hold it.


class LogRecording(Recording):
    def __init__(
        self, paths: Sequence[Path], settings: Settings, columns: Mapping[str, str], units: Mapping[str, str]
    ) -> None:
        super().__init__()
        columns, units = canonical(columns, "--column"), canonical(units, "--unit")
        if rate := units.get("yaw_rate") or units.get("gyro"):
            units = dict.fromkeys(("yaw_rate", "gyro", "gyro_x", "gyro_y"), rate) | units
        tables = [table for path in dict.fromkeys(paths) for table in self._tables(path)]
        _check_named_columns(tables, columns)
        found = {table: candidates(table, columns) for table in tables}
        _assign_quantities(found, columns, settings)
        self._choose_fixes(found, paths)
        self._logs = []
        for table, quantities in found.items():
            unique = sum(other.path.name == table.path.name for other in tables) == 1
            name = table.path.name if unique else str(table.path)
            if any(quantity in quantities for names in ROLE_QUANTITIES.values() for quantity in names):
                self._logs.append(Log(table, name, quantities, units, settings, self.warn))
            elif not candidates(table, columns).keys() & {"speed", "yaw_rate", "gyro"}:  # else switched off
                message = (
                    f"{name} is left out: none of its columns ({', '.join(table.header)}) is known as a "
                    "position, speed or yaw rate. Name one with --column, as in --column speed=NAME."
                )
                self.warn(Finding("unused_input", name, message))
        inputs = [one for log in self._logs for one in log.inputs]
        self.inputs = [one for role in ROLE_QUANTITIES for one in inputs if one.role == role]
        if settings.odom_topics and all(one.role != "odom" for one in inputs):
            self.notes.append("No speed is read. If a column holds one, give --column speed=NAME.")
        self.advice = {
            "speed_unit": "In a CSV log, --unit speed=km/h, mph or knots does the same.",
            "accelerometer_unusable": "In a CSV log, --unit accel=g gives a unit that the header lacks.",
            "yaw_rate_unit": "In a CSV log, give --unit yaw_rate=deg/s.",
        }
        self._check_clocks()

    def __iter__(self) -> Iterator[tuple[Measurement, None]]:
        for measurement in heapq.merge(*self._logs, key=itemgetter(0)):
            self.progress = self._logs[0].table.progress
            yield measurement, None

    def _check_clocks(self) -> None:
        starts = sorted(
            (median_low(stamps), log.name) for log in self._logs if (stamps := log.time.sample()[:3])
        )
        if starts and (lead := (starts[-1][0] - starts[0][0]) / SECOND) > 1800:
            message = (
                f"{starts[-1][1]} starts {lead:.0f} s after {starts[0][1]}. All files need the same clock: "
                "check their time zones, and what each counts from."
            )
            self.warn(Finding("clock_mismatch", starts[0][1], message))

    def _tables(self, path: Path) -> list[Table]:
        """A file, or a folder's logs: neither its truth nor a track that kf_nav wrote there."""
        files = [path]
        if path.is_dir():
            files = sorted(file for file in path.iterdir() if file.suffix.lower() in (".csv", ".tsv"))
            files = [file for file in files if not file.name.startswith(".")]
        tables = []
        for file in files:
            if "truth" in file.stem.lower() and (path.is_dir() or file.stem.lower() == "truth"):
                self.truth = file
                self.files.append(file)
                continue
            if path.is_dir() and not file.stat().st_size:
                self.warn(Finding("unused_input", file.name, f"{file.name} is empty, and is left out."))
                continue
            table = Table(file, is_known)
            if not {"v_east", "cov_east_north", "var_yaw"} <= set(table.header):
                self.files.append(file)
                tables.append(table)
            elif not path.is_dir():
                raise InputError(f"{path} is kf_nav's own output, not a recording of sensors")
        if path.is_dir() and not tables:
            raise InputError(f"{path} holds no bag (.mcap, .db3, .bag) and no CSV log with anything in it")
        return tables

    def _choose_fixes(self, found: dict[Table, Found], paths: Sequence[Path]) -> None:
        """Each file that the user names is a receiver; in a folder, a second track may be a reference."""
        tables = [table for table in found if found[table].keys() & {"lat", "east"}]
        if not tables:
            listing = "".join(
                f"\n  {table.path}: {', '.join(table.header) or 'no header'}" for table in found
            )
            raise InputError(
                f"there is no position fix: no columns for lat and lon, or for east and north, in{listing}\n"
                "Name them with --column lat=NAME --column lon=NAME"
            )
        if not any(table.sample for table in tables):
            raise InputError(f"there is no position fix: {tables[0].path} has a header but no rows")
        in_folder = [table for table in tables if table.path not in paths]
        if len(in_folder) < 2:
            return
        others = [table for table in in_folder if table.path.stem.lower() != "fix"]
        if len(others) == len(in_folder):
            names = " and ".join(str(table.path) for table in others)
            raise InputError(f"{names} each hold positions. Name the files to use in place of their folder")
        for table in others:
            del found[table]
            message = f"{table.path.name} is left out in favour of fix.csv. To use both, name the files."
            self.warn(Finding("unused_input", table.path.name, message))


def _check_named_columns(tables: list[Table], columns: Mapping[str, str]) -> None:
    for quantity, name in columns.items():
        if name and not any(named_positions(table.header, name) for table in tables):
            listing = "".join(f"\n  {table.path}: {', '.join(table.header)}" for table in tables)
            raise InputError(f"--column {quantity}={name}: there is no such column in{listing}")


def _assign_quantities(found: dict[Table, Found], chosen: Mapping[str, str], settings: Settings) -> None:
    """Leave in `found` only what each file is to supply."""
    local = "east" in chosen and "lat" not in chosen
    geodetic = not local and any({"lat", "lon"} <= quantities.keys() for quantities in found.values())
    pair, other_pair = ({"lat", "lon"}, {"east", "north"})[:: 1 if geodetic else -1]
    wheels = any("speed" in quantities and not pair <= quantities.keys() for quantities in found.values())
    for table, quantities in found.items():
        unwanted = set(other_pair)
        if not pair <= quantities.keys():
            unwanted.update(ROLE_QUANTITIES["fix"])
        elif wheels and not named_positions(table.header, chosen.get("speed", "")):
            unwanted.add("speed")  # The receiver's own, which has no sign.
        # A yaw rate is the wheels' where it stands beside their speed alone, or beside a gyro's.
        if "yaw_rate" in quantities and "gyro" not in quantities and "gyro" not in chosen:
            named_wheel = "wheel" in table.header[quantities["yaw_rate"][0]].lower()
            if "speed" not in quantities or (pair <= quantities.keys() and not named_wheel):
                quantities["gyro"] = quantities.pop("yaw_rate")
        if not settings.odom_topics or "speed" in unwanted or "speed" not in quantities:
            unwanted.update(ROLE_QUANTITIES["odom"])
        if not settings.imu_topics or "gyro" not in quantities:
            unwanted.update(ROLE_QUANTITIES["imu"])
        unwanted.update(extra for extra in ("alt", "sigma_v", "status") if len(quantities.get(extra, ())) > 1)
        for quantity in unwanted:
            quantities.pop(quantity, None)


def read_truth(path: Path, units: Mapping[str, str]) -> list[GeoFix | Fix]:
    table = Table(path, is_known)
    found = candidates(table, {})
    pair = next((pair for pair in (("lat", "lon"), ("east", "north")) if set(pair) <= found.keys()), None)
    if pair is None:
        raise InputError(f"{path} has no columns for lat and lon, or for east and north")
    wanted = {
        quantity: found[quantity] for quantity in ("time", "date", "nanosec", *pair) if quantity in found
    }
    return [
        fix
        for fix in Log(table, path.name, wanted, canonical(units, "--unit"), Settings(), lambda _: None)
        if isinstance(fix, GeoFix | Fix)
    ]
