"""A receiver's NMEA 0183 log as a stream of measurements."""

import math
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

from kf_nav.core.measurements import NO_LEVER, SECOND, GeoFix, Heading, Measurement, Unusable, Velocity
from kf_nav.core.results import Finding
from kf_nav.core.settings import Settings
from kf_nav.files.errors import InputError
from kf_nav.files.text import open_text
from kf_nav.messages.reader import stated_mountings
from kf_nav.offline.logs.epochs import DAY, Epoch, Epochs, Position
from kf_nav.offline.logs.order import in_order
from kf_nav.offline.recording import Input, Source

# The sigma per axis at an HDOP of one, in metres, by GGA's fix quality; any other is a plain fix.
_SIGMAS = {2: 1.0, 9: 1.0, 4: 0.02, 5: 0.4}
PLAIN_SIGMA = 2.5
_SAMPLE = 3000  # epochs with a fix, which show what the log holds
_RECENT = 10 * SECOND


class NmeaLog(Source):
    def __init__(
        self, path: Path, name: str, settings: Settings, left_out: set[str], warn: Callable[[Finding], None]
    ) -> None:
        """`left_out` are quantities that the user has switched off."""
        super().__init__(path, name, warn)
        self._settings, self._lever = settings, stated_mountings(settings)[1] or NO_LEVER
        with open_text(path, may_be_binary=True) as file:
            epochs = Epochs(file)
            sample = list(islice((epoch for epoch in epochs if epoch.position), _SAMPLE))
        if not sample:
            raise InputError(f"there is no position fix in the NMEA log {path}: it has {_listed(epochs)}")
        dated = next((epoch for epoch in sample if _is_dated(epoch)), None)
        self.start: int = _near(sample[0].time, dated.dated if dated and dated.dated else DAY // 2)
        self._is_dated = dated is not None
        kinds = sorted(
            {kind for epoch in sample for kind in epoch.positions} | {"GST" for each in sample if each.sigmas}
        )
        self.inputs = [Input("fix", name, f"NMEA {', '.join(kinds)}")]
        self._velocity = self._heading = ""
        if any(epoch.velocity is not None for epoch in sample) and not left_out & {
            "course",
            "v_east",
            "v_north",
        }:
            self._velocity = f"{name}:velocity"
            self.inputs.append(Input("velocity", self._velocity, "NMEA speed and course"))
        if any(epoch.heading is not None for epoch in sample) and "heading" not in left_out:
            self._heading = f"{name}:heading"
            self.inputs.append(Input("heading", self._heading, "NMEA HDT"))

    def __iter__(self) -> Iterator[Measurement]:
        self._rated: tuple[int, int, tuple[float, float, float]] | None = None
        with open_text(self.path, may_be_binary=True) as file:
            epochs, size = Epochs(file), self.path.stat().st_size
            for stamp, _, epoch in in_order(self._stamped(epochs), self):
                self.progress = file.buffer.tell() / size
                yield from self._measurements(stamp, epoch)
        self.notes = [f"{self.name}: passed over {_listed(epochs)}."] if epochs.skipped else []
        if not self._is_dated:
            self.notes.append(
                f"{self.name} gives no date, so its times count from midnight before its first fix."
            )

    def _stamped(self, epochs: Epochs) -> Iterator[tuple[int, int, Epoch]]:
        """A date counts only beside a fix and after a pause: receivers start with a wrong one."""
        last = None
        for epoch in epochs:
            stamp = _near(epoch.time, self.start if last is None else last)
            if epoch.position:
                if (
                    self._is_dated
                    and _is_dated(epoch)
                    and last is not None
                    and not 0 <= stamp - last < _RECENT
                ):
                    stamp = _near(epoch.time, epoch.dated or 0)
                last = stamp
            if last is not None and (
                epoch.position or (epoch.positions and 0 < stamp - last < 180 * _RECENT)
            ):
                yield stamp, epoch.line, epoch

    def _measurements(self, stamp: int, epoch: Epoch) -> Iterator[Measurement]:
        if not (position := epoch.position):
            yield Unusable(stamp, self.name, "no fix")
            return
        sigmas = self._sigmas(stamp, epoch, position)
        covariance = sigmas and (sigmas[0] ** 2, 0.0, sigmas[1] ** 2)
        yield GeoFix(
            stamp,
            self.name,
            *position[:3],
            covariance,
            self._lever,
            sigmas[2] ** 2 if sigmas and sigmas[2] > 0 else None,
        )
        if self._velocity and epoch.velocity is not None:
            yield Velocity(stamp, self._velocity, epoch.velocity.real, epoch.velocity.imag, None, self._lever)
        if self._heading and epoch.heading is not None:
            yield Heading(
                stamp, self._heading, math.radians(90 - epoch.heading) + self._settings.heading_offset
            )

    def _sigmas(self, stamp: int, epoch: Epoch, position: Position) -> tuple[float, float, float] | None:
        """A GST holds for some seconds, while the fix's quality does."""
        if epoch.sigmas:
            self._rated = stamp, position.quality, epoch.sigmas
        if self._rated and stamp - self._rated[0] < _RECENT and position.quality == self._rated[1]:
            return self._rated[2]
        if not 0 < position.hdop < 1e3 and position.quality not in _SIGMAS:
            return None
        sigma = _SIGMAS.get(position.quality, PLAIN_SIGMA) * (
            position.hdop if 0 < position.hdop < 1e3 else 1.0
        )
        return sigma, sigma, math.nan


def _near(time_of_day: int, stamp: int) -> int:
    return time_of_day + round((stamp - time_of_day) / DAY) * DAY


def _is_dated(epoch: Epoch) -> bool:
    return epoch.dated is not None and abs(_near(epoch.time, epoch.dated) - epoch.dated) < _RECENT


def _listed(epochs: Epochs) -> str:
    return (
        ", ".join(f"{count} {reason}" for reason, count in epochs.skipped.items())
        or "no sentence with a position"
    )
