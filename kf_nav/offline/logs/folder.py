"""Sorts the files that the user names, and those in a folder, by what they hold."""

import os
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from kf_nav.core.results import Finding
from kf_nav.files.errors import InputError
from kf_nav.offline.logs.columns import is_known, words_of
from kf_nav.offline.logs.formats import TABLE, is_own_track, kind_of, unread
from kf_nav.offline.logs.layouts import HEADER, TUM
from kf_nav.offline.logs.table import Table
from kf_nav.offline.recording import Recording

# Of the many files that Sensor Logger and phyphox write, those that can be of use.
_OF_A_PHONE = (
    "location",
    "gyroscope",
    "accelerometer",
    "totalacceleration",
    "linear acceleration",
    "gravity",
)


class Files:
    def __init__(self, paths: Sequence[Path]) -> None:
        self.named = list(dict.fromkeys(paths))
        self.tables: list[Table] = []
        self.receivers: dict[Path, str] = {}  # with their kinds
        self.phone = 0  # If a phone's app wrote them, the sign of its acceleration.
        self._truth: Path | None = None
        self._kept: list[Path] = []  # from being overwritten, also if they are left out
        self._findings: list[Finding] = []
        self._notes: list[str] = []
        self._refusals: list[InputError] = []
        for path in self.named:
            self._add_folder(path) if path.is_dir() else self._add(path, is_named=True)
        if not self.tables and not self.receivers:
            if self._truth:
                raise InputError(f"there is no log but {self._truth}, whose name marks it as the truth")
            raise next(iter(self._refusals), None) or InputError(
                f"{paths[0]} holds no bag (.mcap, .db3, .bag) and no CSV, NMEA, UBX, RTKLIB, GPX or TUM log "
                "with anything in it"
            )
        self.phone = self.phone or int(any(map(_is_a_phones, self.tables)))
        self._names = Counter(file.name for file in (*self.receivers, *(table.path for table in self.tables)))

    def name(self, file: Path) -> str:
        return file.name if self._names[file.name] == 1 else str(file)

    def describe(self, recording: Recording) -> None:
        """Hand on what was found beside the inputs."""
        recording.truth = self._truth
        recording.files += self._kept
        recording.notes += self._notes
        for finding in self._findings:
            recording.warn(finding)

    def _add_folder(self, folder: Path) -> None:
        files = [file for file in sorted(folder.iterdir()) if not file.name.startswith(".")]
        files = [file for file in files if _is_csv(file) or (file.is_file() and os.access(file, os.R_OK))]
        location = next((file for file in files if file.name.lower() == "location.csv"), None)
        if location and location.stat().st_size and _is_a_phones(table := Table(location, is_known)):
            others = [
                file for file in files if _is_of_a_phone(file, table) and file.stem.lower() not in _OF_A_PHONE
            ]
            self._notes += [
                f"The phone's other files are not used: {', '.join(file.name for file in others)}."
            ] * bool(others)
            self._kept += others
            files = [file for file in files if file not in others]
        for file in files:
            self._add(file, is_named=False)

    def _add(self, file: Path, is_named: bool) -> None:
        stem, is_table = file.stem.lower(), is_named or _is_csv(file)
        if not is_named and _is_csv(file) and not file.stat().st_size:
            self._findings.append(
                Finding("unused_input", file.name, f"{file.name} is empty, and is left out.")
            )
            return
        if _is_csv(file) and (stem == "truth" if is_named else "truth" in stem):
            self._truth = file
            self._kept.append(file)
            return
        kind = kind_of(file)
        if not is_named and is_own_track(file, kind) and "odom" not in stem:
            return
        if kind == TABLE and (refusal := unread(file)):
            if is_table:
                raise refusal
            self._refusals.append(refusal)
            return
        table = None if kind != TABLE else Table(file, is_known) if is_table else _known_layout(file)
        if table and {"v_east", "cov_east_north", "var_yaw"} <= set(table.header):
            if is_named:
                raise InputError(f"{file} is kf_nav's own output, not a recording of sensors")
            return
        if kind == TABLE and not table:
            return
        self._kept.append(file)
        if not is_named and "truth" in stem:
            self._truth = self._truth or file
        elif table:
            self.tables.append(table)
            self.phone = (
                -1 if stem == "gravity" and _is_inverted(file.with_name("Metadata.csv")) else self.phone
            )
        else:
            self.receivers[file] = kind


def _is_csv(file: Path) -> bool:
    return file.suffix.lower() in (".csv", ".tsv")


def _known_layout(file: Path) -> Table | None:
    """A folder may hold any text. Without the ending of a table, it is read only if a tool's layout fits."""
    with suppress(InputError):
        table = Table(file, is_known)
        names = [name.removeprefix("t") if len(name) == 2 else name for name in table.header[1:]]
        if table.sample and (
            names == ["x", "y", "z", *TUM[4:]] or {HEADER[0], "field.header.stamp"} & {*table.header}
        ):
            return table
    return None


def _is_a_phones(table: Table) -> bool:
    """Sensor Logger's, or the positions of phyphox."""
    words = {words_of(name)[:2] for name in table.header[:20]}
    return "seconds_elapsed" in table.header or words >= {("time", "s"), ("direction",), ("velocity", "m")}


def _is_of_a_phone(file: Path, location: Table) -> bool:
    """The user may have put other logs beside the app's, whose names start with a capital."""
    if not (_is_csv(file) and file.name[0].isupper()):
        return False
    with file.open("rb") as content:
        header = content.read(200).decode("latin-1")
    marks = ("seconds_elapsed", "device name") if "seconds_elapsed" in location.header else ("Time (s)",)
    return not header.strip() or any(mark in header for mark in marks)


def _is_inverted(metadata: Path) -> bool:
    """Unless it is told to standardise, Sensor Logger on iOS gives the acceleration the opposite sign."""
    with suppress(InputError, IndexError):
        table = Table(metadata, lambda name: name == "platform")
        row = [*(cells for _, cells in table.sample), *table.subheaders][0]
        facts = dict(zip(table.header, map(str.lower, row), strict=False))
        return facts.get("platform") == "ios" and facts.get("standardisation") != "true"
    return False
