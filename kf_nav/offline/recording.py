"""What every kind of recording looks like to replay and tune."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from kf_nav.core.measurements import Measurement
from kf_nav.core.results import Finding

Arrival = tuple[Measurement, int | None]  # the arguments of `Navigator.add`


class Input(NamedTuple):
    role: str  # fix, odom, imu, velocity or heading
    source: str  # as in its measurements
    origin: str  # the message type, or the columns and their units


class Source(ABC):
    """One log file: measurements in time order."""

    def __init__(self, path: Path, name: str, warn: Callable[[Finding], None]) -> None:
        self.path, self.name, self.warn = path, name, warn
        self.inputs: list[Input] = []
        self.notes: list[str] = []  # complete only once it has been read through
        self.start: int | None = None
        self.progress = 0.0

    @abstractmethod
    def __iter__(self) -> Iterator[Measurement]: ...

    def bad_row(self, place: str, problem: str) -> None:
        self.warn(
            Finding("bad_row", self.name, f"{self.name}: {place} has {problem}; such rows are left out.")
        )


class Recording(ABC):
    """Measurements in order of arrival. It can be iterated more than once."""

    def __init__(self) -> None:
        self.inputs: list[Input] = []
        self.files: list[Path] = []  # everything that is read, and so must not be overwritten
        self.notes: list[str] = []  # on choices made for the user
        self.advice: dict[str, str] = {}  # added to the findings with these codes
        self.truth: Path | None = None
        self.progress = 0.0  # of the current iteration, from 0 to 1
        self._findings: dict[tuple[str, str], Finding] = {}
        self._reported = 0

    @abstractmethod
    def __iter__(self) -> Iterator[Arrival]: ...

    def warn(self, finding: Finding) -> None:
        self._findings.setdefault((finding.code, finding.source), finding)

    def findings(self) -> list[Finding]:
        """Those that are new since the last call."""
        new = list(self._findings.values())[self._reported :]
        self._reported += len(new)
        return new
