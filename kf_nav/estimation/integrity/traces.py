"""What each input has lately measured, apart from the filter's pose."""

from typing import NamedTuple

import numpy as np

from kf_nav.filters.factors import Array

MEMORY = 120.0  # s; a slow robot under rough fixes needs this long for a few legs
_SPACING = 0.2  # s; closer samples add cost and no evidence


class Sample(NamedTuple):
    """A position, an angle, or the way so far in the body frame. Errors are in the same unit."""

    t: float
    value: complex
    noise: float  # the sigma of this sample alone
    raw: complex = 0j  # the value without the learnt calibration
    drift: float = 0.0  # the sum so far of the sigmas of scale and bias
    walk: float = 0.0  # the sum so far of the variances of noise


# The columns of a trace's rows.
_TIME, _VALUE, _NOISE, _RAW, _DRIFT, _WALK = range(len(Sample._fields))


class Samples(NamedTuple):
    """The first fields of Sample, over time."""

    t: Array
    value: Array
    noise: Array
    raw: Array


class Trace(NamedTuple):
    """Samples in time order. It never changes: `extended` returns a new one."""

    rows: Array = np.zeros((0, len(Sample._fields)), complex)

    @property
    def samples(self) -> Samples:
        time, value, noise, raw, _, _ = self.rows.T
        return Samples(time.real, value, noise.real, raw)

    @property
    def last(self) -> Sample:
        time, value, noise, raw, drift, walk = self.rows[-1].tolist()
        return Sample(time.real, value, noise.real, raw, drift.real, walk.real)

    @property
    def start(self) -> float:
        return self.rows.item(0, _TIME).real

    @property
    def end(self) -> float:
        return self.rows.item(-1, _TIME).real

    def extended(self, sample: Sample) -> "Trace":
        rows = self.rows
        if len(rows) > 1 and self.end - rows.item(-2, _TIME).real < _SPACING:
            rows = rows[:-1]
        if len(rows) and self.start < sample.t - MEMORY:
            rows = rows[1:]
        return Trace(np.concatenate((rows, (sample,))))

    def since(self, time: float) -> "Trace":
        return Trace(self.rows[self.rows[:, _TIME].real.searchsorted(time) :])

    def at(self, times: Array) -> Array:
        return np.interp(times, self.rows[:, _TIME].real, self.rows[:, _VALUE])

    def error(self, starts: Array) -> Array:
        """The sigma of the value's change from each start until now."""
        rows = self.rows[self.rows[:, _TIME].real.searchsorted(starts, "right") - 1].real
        last = self.last
        return np.sqrt(
            rows[:, _NOISE] ** 2
            + last.noise**2
            + (last.drift - rows[:, _DRIFT]) ** 2
            + last.walk
            - rows[:, _WALK]
        )


def trace_of(times: Array, values: Array, noise: Array | float = 0.0) -> Trace:
    """Of values that have no calibration."""
    return Trace(
        np.stack(np.broadcast_arrays(times, values, noise, values, 0.0, 0.0), axis=1).astype(complex)
    )


def path(speed: Trace, turn: Trace, times: Array, lever: complex = 0j) -> Array:
    """Dead reckoning: where the end of a lever arm is at rising times, from the base's place at the first."""
    steps = speed.rows[:, _TIME].real
    grid = np.sort(
        np.concatenate((times, steps[steps.searchsorted(times[0]) : steps.searchsorted(times[-1])]))
    )
    yaws = turn.at(grid).real
    ways = speed.at(grid)
    halves = (yaws[1:] - yaws[:-1]) / 2
    chords = (ways[1:] - ways[:-1]) * np.exp(1j * (yaws[:-1] + halves)) * np.sinc(halves / np.pi)
    places = lever * np.exp(1j * yaws)
    places[1:] += chords.cumsum()
    return places[grid.searchsorted(times)]
