"""A speed or a yaw rate, integrated over a recording and noted a few times a second."""

from array import array

import numpy as np

_SILENT = 3.0  # s; a rate is not integrated across a longer gap
_GRID = 4  # notes each second
_FASTEST = 1000.0


class Integral:
    """The notes follow the rate's size unless it `is_signed`. Ten hours of them take 2.3 MB."""

    def __init__(self, is_signed: bool) -> None:
        self.net = self.gross = 0.0  # over the whole recording: of the rate, and of its size
        self._is_signed = is_signed
        self._times, self._values = array("d"), array("d")
        self._gap_starts, self._gap_ends = array("d"), array("d")
        self._last: tuple[float, float] | None = None  # the time and the rate

    def __len__(self) -> int:
        return len(self._times)

    def add(self, t: np.ndarray, rates: np.ndarray) -> None:
        """The next samples. Those that are NaN, impossible or out of order are left out."""
        is_valid = np.abs(rates) < _FASTEST
        if not is_valid.any():
            return
        last_t, last_rate = self._last or (t[is_valid][0], 0.0)
        t, rates = np.append(last_t, t[is_valid]), np.append(last_rate, rates[is_valid])
        is_in_order = t >= np.maximum.accumulate(t)
        t, rates = t[is_in_order], rates[is_in_order]
        steps = np.diff(t, prepend=t[0])
        areas = (rates + np.roll(rates, 1)) / 2 * steps * (steps < _SILENT)
        net, gross = self.net + np.cumsum(areas), self.gross + np.cumsum(np.abs(areas))
        self.net, self.gross, self._last = float(net[-1]), float(gross[-1]), (t[-1], rates[-1])
        noted, gaps = np.flatnonzero(np.diff(np.floor(t * _GRID))) + 1, np.flatnonzero(steps >= _SILENT)
        self._times.extend(t[noted].tolist())
        self._values.extend((net if self._is_signed else gross)[noted].tolist())
        self._gap_starts.extend(t[gaps - 1].tolist())
        self._gap_ends.extend(t[gaps].tolist())

    def at(self, t: np.ndarray) -> np.ndarray:
        return np.interp(t, self._times, self._values)

    def covers(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Whether each span has samples throughout."""
        has_gap = np.searchsorted(self._gap_starts, ends) > np.searchsorted(self._gap_ends, starts, "right")
        return (starts >= self._times[0]) & (ends <= self._times[-1]) & ~has_gap
