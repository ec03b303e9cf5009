"""What every kind of recording looks like to replay and tune."""

from abc import ABC, abstractmethod
from array import array
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from kf_nav.core.measurements import Measurement
from kf_nav.core.results import Finding

Arrival = tuple[Measurement, int | None]  # the arguments of `Navigator.add`


class Input(NamedTuple):
    role: str  # fix, odom, imu, velocity or heading
    source: str  # as in its measurements
    origin: str  # the message type, or the columns and their units


class Geoid:
    """The height of sea level above the ellipsoid along the way, where a log states it."""

    def __init__(self) -> None:
        self._stamps, self._heights = array("q"), array("d")

    def add(self, stamp: int, height: float) -> bool:
        """Returns whether the Earth has such a height. Only changes of a centimetre are kept."""
        if not abs(height) < 200:
            return False
        if not self._stamps or (stamp > self._stamps[-1] and abs(height - self._heights[-1]) >= 0.01):
            self._stamps.append(stamp)
            self._heights.append(height)
        return True

    def at(self, stamp: int) -> float | None:
        return self._heights[max(bisect_right(self._stamps, stamp) - 1, 0)] if self._stamps else None


class Source:
    """One log file."""

    def __init__(self, path: Path, name: str, warn: Callable[[Finding], None]) -> None:
        self.path, self.name, self.warn = path, name, warn
        self.inputs: list[Input] = []
        self.notes: list[str] = []  # complete only once it has been read through
        self.start: int | None = None
        self.progress = 0.0
        self.geoid = Geoid()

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
        self.geoid = Geoid()  # as far as it has been read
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


def named(names: Iterable[str], sources: Iterable[str]) -> list[str]:
    """The sources that these names mean, in whatever namespace or role."""
    endings = tuple("/" + name.lstrip("/") for name in names)
    return [each for each in sources if any(f"/{x}".endswith(endings) for x in (each, each.split(" (")[0]))]
