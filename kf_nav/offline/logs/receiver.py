"""What the logs of receivers have in common, whatever their format."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from itertools import islice
from pathlib import Path
from statistics import median_low
from typing import NamedTuple

from kf_nav.core.measurements import (
    NO_LEVER,
    Covariance,
    Fix,
    GeoFix,
    Heading,
    Measurement,
    Unusable,
    Velocity,
)
from kf_nav.core.results import Finding
from kf_nav.core.settings import Settings
from kf_nav.files.errors import InputError
from kf_nav.messages.reader import stated_mountings
from kf_nav.offline.logs.order import Stamped, in_order
from kf_nav.offline.recording import Input, Source

PLAIN_SIGMA = 2.5  # m on each axis at an HDOP of one, for a fix without corrections
SAMPLE = 3000  # solutions with a fix, which show what a log holds
ANDROID_HEIGHTS = (
    "its heights are read as above the ellipsoid, as Android gives them. If the app was set to use sea "
    "level (MSL), they are off by the geoid's height."
)


class Solution(NamedTuple):
    """What a receiver gives for one moment."""

    place: tuple[float, float] | None = None  # latitude and longitude; None without a fix
    altitude: float = math.nan  # above the geoid, if the log ever says where that is
    geoid: float = math.nan  # its height above the ellipsoid
    covariance: Covariance | None = None
    var_up: float | None = None
    velocity: complex | None = None  # east + i·north
    var_velocity: float | None = None
    heading: float | None = None  # degrees from north
    var_heading: float | None = None  # rad²
    is_local: bool = False  # Then the place is east and north.


class Receiver(Source, ABC):
    FORMAT: str
    UNIT = "line"  # what the numbers of the solutions count

    def __init__(
        self,
        path: Path,
        name: str,
        settings: Settings,
        left_out: Collection[str],
        warn: Callable[[Finding], None],
    ) -> None:
        """`left_out` are quantities that the user has switched off."""
        super().__init__(path, name, warn)
        self._settings, self._lever = settings, stated_mountings(settings)[1] or NO_LEVER
        self.skipped: Counter[str] = Counter()  # in the latest pass
        self.origins: dict[str, set[str]] = {"fix": set(), "velocity": set(), "heading": set()}  # by role
        self.remarks: list[str] = []
        self.is_ellipsoidal = False  # Then the altitudes need no geoid, even if the log gives one.
        self._prepare()
        sample = list(islice((row for row in self._counted() if row[2].place), SAMPLE))
        if not sample:
            seen = self._listed() or "nothing with a position"
            raise InputError(f"there is no position fix in the {self.FORMAT} file {path}: it has {seen}")
        self.start = median_low(stamp for stamp, _, _ in sample[:3])
        self._geoid = next((each.geoid for _, _, each in sample if abs(each.geoid) < 200), 0.0)
        self._sources = {"fix": name}
        for role, flags in (("velocity", {"course", "v_east", "v_north"}), ("heading", {"heading"})):
            if flags.isdisjoint(left_out) and any(getattr(each, role) is not None for _, _, each in sample):
                self._sources[role] = f"{name}:{role}"
        self.inputs = [
            Input(role, source, f"{self.FORMAT} {', '.join(sorted(self.origins[role]))}".strip())
            for role, source in self._sources.items()
        ]

    def _prepare(self) -> None:
        """Look ahead, for what the first solutions need."""

    @abstractmethod
    def _solutions(self) -> Iterator[Stamped[Solution]]:
        """One pass. It counts what is `skipped`, and adds to `origins` and `progress`."""

    def _counted(self) -> Iterator[Stamped[Solution]]:
        self.skipped = Counter()
        return self._solutions()

    def _listed(self) -> str:
        return ", ".join(f"{count} {what}" for what, count in self.skipped.items())

    def __iter__(self) -> Iterator[Measurement]:
        name, lever, geoid = self.name, self._lever, self._geoid
        velocity, heading = self._sources.get("velocity"), self._sources.get("heading")
        for stamp, _, each in in_order(self._counted(), self, self.UNIT):
            if not each.place:
                yield Unusable(stamp, name, "no fix")
                continue
            geoid = each.geoid if self.geoid.add(stamp, each.geoid) else geoid
            if each.is_local:
                yield Fix(stamp, name, *each.place, each.covariance, lever, each.altitude, each.var_up)
            else:  # As in NavSatFix, the altitude is above the ellipsoid.
                altitude = each.altitude if self.is_ellipsoidal else each.altitude + geoid
                yield GeoFix(stamp, name, *each.place, altitude, each.covariance, lever, each.var_up)
            if velocity and each.velocity is not None:
                yield Velocity(
                    stamp, velocity, each.velocity.real, each.velocity.imag, each.var_velocity, lever
                )
            if heading and each.heading is not None:
                yaw = math.radians(90 - each.heading) + self._settings.heading_offset
                yield Heading(stamp, heading, yaw, each.var_heading)
        self.notes = [f"{name}: skipped {self._listed()}."] * bool(self.skipped) + self.remarks
