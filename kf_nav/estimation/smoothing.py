"""Estimates that use the whole recording: the filter's log, run backwards through the RTS smoother."""

import math
import pickle
import zlib
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from kf_nav.core.measurements import SECOND
from kf_nav.core.results import Estimate, Mode
from kf_nav.estimation.antenna import Misplacement
from kf_nav.estimation.output import Output, OutputInputs
from kf_nav.estimation.state import Log
from kf_nav.filters.factors import Array
from kf_nav.filters.smoother import Step, smooth

_NUMBERS = Estimate._fields.index("is_slipping")  # All before it can be interpolated.
# Columns of the table of those numbers, which begins after the stamp.
_PLACE = slice(0, 2)  # east, north
_VELOCITY = slice(2, 4)  # v_east, v_north
_YAW = 4
_PART = 120 * SECOND  # of a recording is smoothed at once; its matrices take about 5 MB
_ROWS = 4096  # are interpolated at once


class Tape(NamedTuple):
    """All measurements so far, in parts. Each but the last is packed, into a tenth of its memory."""

    packed: tuple[bytes, ...] = ()
    batches: Log = Log()  # of the last part
    start: int | None = None  # of the last part

    def extended(self, batch: Sequence[Any]) -> "Tape":
        stamp = batch[0].stamp
        if self.start is not None and stamp - self.start < _PART:
            return self._replace(batches=Log(list(batch), self.batches))
        last = () if self.start is None else (zlib.compress(pickle.dumps(self.part(len(self.packed))), 1),)
        return Tape(self.packed + last, Log(list(batch), Log()), stamp)

    def part(self, index: int) -> list[Any]:
        if index < len(self.packed):
            return pickle.loads(zlib.decompress(self.packed[index]))
        return list(chain.from_iterable(self.batches.entries(list)))


class Epoch(NamedTuple):
    """A place in the log where the state is complete for its stamp, and how to read it there."""

    inputs: OutputInputs
    mode: Mode
    alive_until: float = math.inf


def smoothed_steps(
    log: Log, mean: Array, factor: Array, antenna: Misplacement | None = None
) -> tuple[list[Estimate], tuple[Array, Array]]:
    """From the log of a single filter, which ended at this mean and factor, an estimate for each epoch.

    Also returns the smoothed mean and factor at the log's start, with which an earlier log ends.
    """
    steps: list[Step] = []
    epochs: dict[int, tuple[Epoch, int]] = {}
    for entry in log.entries((Epoch, Step)):
        if isinstance(entry, Epoch):
            epochs[entry.inputs.stamp] = entry, len(steps)
        else:
            steps.append(entry)
    beliefs = smooth(steps, mean, factor)
    estimates = []
    for (inputs, mode, alive_until), index in epochs.values():
        mean, factor = beliefs[index]
        speed, turn = (rate and rate.since for rate in (inputs.speed, inputs.turn))
        output = Output(inputs._replace(antenna=antenna or inputs.antenna), mean, factor.T.dot(factor))
        estimates.append(output.at(inputs.stamp, speed, turn, None, mode, alive_until))
    return estimates, beliefs[0]


def resampled(steps: list[Estimate], stamps: Sequence[int]) -> Iterator[Estimate]:
    """At rising stamps, a few at a time."""
    known = [step.stamp for step in steps]
    for first in range(0, len(stamps) if steps else 0, _ROWS):
        some = stamps[first : first + _ROWS]
        around = steps[max(bisect_left(known, some[0]) - 1, 0) : bisect_right(known, some[-1]) + 1]
        yield from _interpolated(around, some)


def _interpolated(steps: list[Estimate], stamps: Sequence[int]) -> list[Estimate]:
    """The position by a cubic that has their velocities, the rest by a line."""
    from scipy.interpolate import CubicHermiteSpline  # The node never smooths, and is spared its memory.

    if len(steps) == 1:
        return [steps[0]._replace(stamp=stamp) for stamp in stamps]
    known = np.array([(step.stamp - steps[0].stamp) / SECOND for step in steps])
    wanted = np.clip([(stamp - steps[0].stamp) / SECOND for stamp in stamps], 0.0, known[-1])
    table = np.array([step[1:_NUMBERS] for step in steps])
    table[:, _YAW] = np.unwrap(table[:, _YAW])
    rows = np.column_stack([np.interp(wanted, known, column) for column in table.T])
    rows[:, _PLACE] = CubicHermiteSpline(known, table[:, _PLACE], table[:, _VELOCITY])(wanted)
    rows[:, _YAW] = (rows[:, _YAW] + np.pi) % (2 * np.pi) - np.pi
    before = np.searchsorted(known, wanted, side="right") - 1
    heights = _between([step.height for step in steps], known, wanted, before)
    tilts = _between([step.tilt for step in steps], known, wanted, before)
    parts = zip(stamps, rows.tolist(), (steps[at] for at in before.tolist()), heights, tilts, strict=True)
    return [
        Estimate._make(
            (stamp, *row, step.is_slipping, step.is_localized, step.mode, height, tilt, step.regime)
        )
        for stamp, row, step, height, tilt in parts
    ]


def _between(parts: list[Any], known: Array, wanted: Array, before: Array) -> list[Any]:
    """Interpolate tuples of numbers. Where the one before is None, so is the result."""
    there = [index for index, part in enumerate(parts) if part]
    if not there:
        return [None] * len(wanted)
    columns = np.array([parts[index] for index in there]).T
    rows = np.column_stack([np.interp(wanted, known[there], column) for column in columns]).tolist()
    return [parts[at] and parts[at]._make(row) for at, row in zip(before.tolist(), rows, strict=True)]
