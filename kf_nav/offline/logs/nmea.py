"""A receiver's NMEA 0183 log."""

import math
from collections.abc import Iterator
from itertools import islice

from kf_nav.core.measurements import SECOND
from kf_nav.files.text import open_text
from kf_nav.offline.logs.epochs import Epoch, Epochs, Position
from kf_nav.offline.logs.order import Stamped
from kf_nav.offline.logs.receiver import PLAIN_SIGMA, SAMPLE, Receiver, Solution
from kf_nav.offline.logs.zones import DAY, near

# The sigma per axis at an HDOP of one, in metres, by GGA's fix quality; any other is a plain fix.
_SIGMAS = {2: 1.0, 9: 1.0, 4: 0.02, 5: 0.4}
_RECENT = 10 * SECOND


class NmeaLog(Receiver):
    FORMAT = "NMEA"

    def _prepare(self) -> None:
        with open_text(self.path, may_be_binary=True) as file:
            fixes = islice((epoch for epoch in Epochs(file) if epoch.position), SAMPLE)
            first = next(fixes, Epoch(0, 0))
            dated = first if _is_dated(first) else next(filter(_is_dated, fixes), None)
        self._first = near(first.time, dated.dated if dated and dated.dated else DAY // 2)
        self._is_dated = dated is not None
        self.origins["velocity"].add("speed and course")
        if not dated:
            self.remarks = [
                f"{self.name} gives no date, so its times count from midnight before its first fix."
            ]

    def _solutions(self) -> Iterator[Stamped[Solution]]:
        self._rated: tuple[int, int, tuple[float, float, float]] | None = None
        with open_text(self.path, may_be_binary=True) as file:
            epochs, size = Epochs(file), self.path.stat().st_size
            self.skipped, self.origins["heading"] = epochs.skipped, epochs.headings
            for stamp, epoch in self._stamped(epochs):
                self.progress = file.buffer.tell() / size
                yield stamp, epoch.line, self._solution(stamp, epoch)

    def _stamped(self, epochs: Epochs) -> Iterator[tuple[int, Epoch]]:
        """A date counts only beside a fix and after a pause: receivers start with a wrong one."""
        last = None
        for epoch in epochs:
            stamp = near(epoch.time, self._first if last is None else last)
            if epoch.position:
                if (
                    self._is_dated
                    and _is_dated(epoch)
                    and last is not None
                    and not 0 <= stamp - last < _RECENT
                ):
                    stamp = near(epoch.time, epoch.dated or 0)
                last = stamp
            if last is not None and (
                epoch.position or (epoch.positions and 0 < stamp - last < 180 * _RECENT)
            ):
                yield stamp, epoch

    def _solution(self, stamp: int, epoch: Epoch) -> Solution:
        if not (position := epoch.position):
            return Solution()
        self.origins["fix"].update(epoch.positions, ["GST"] * bool(epoch.sigmas))
        sigmas = self._sigmas(stamp, epoch, position)
        covariance = sigmas and (sigmas[0] ** 2, 0.0, sigmas[1] ** 2)
        var_up = sigmas[2] ** 2 if sigmas and 0 < sigmas[2] < 1e4 else None
        return Solution(position[:2], *position[2:4], covariance, var_up, epoch.velocity, None, epoch.heading)

    def _sigmas(self, stamp: int, epoch: Epoch, position: Position) -> tuple[float, float, float] | None:
        """A GST holds for some seconds, while the fix's quality does."""
        if epoch.sigmas:
            self._rated = stamp, position.quality, epoch.sigmas
        if self._rated and abs(stamp - self._rated[0]) < _RECENT and position.quality == self._rated[1]:
            return self._rated[2]
        if not 0 < position.hdop < 1e3 and position.quality not in _SIGMAS:
            return None
        sigma = _SIGMAS.get(position.quality, PLAIN_SIGMA) * (
            position.hdop if 0 < position.hdop < 1e3 else 1.0
        )
        return sigma, sigma, math.nan


def _is_dated(epoch: Epoch) -> bool:
    return epoch.dated is not None and abs(near(epoch.time, epoch.dated) - epoch.dated) < _RECENT
