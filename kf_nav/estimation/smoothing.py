"""Estimates that use the whole recording: the filter's log, run backwards through the RTS smoother."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_nav.core.measurements import SECOND
from kf_nav.core.results import Estimate, FixRecord, Mode
from kf_nav.estimation.motion import Motion
from kf_nav.estimation.pose import NO_NOISE, Pace, Pose, favour_exact_stamps
from kf_nav.estimation.state import State
from kf_nav.filters.smoother import Step, smooth


class Mark(NamedTuple):
    """A place in the log where the state is complete for its stamp, and how to read it there."""

    stamp: int
    motion: Motion
    latencies: list[tuple[int, float]]
    speed: Pace | None
    turn: Pace | None
    mode: Mode


def smoothed_steps(state: State) -> list[Estimate]:
    """One estimate for each mark in the log."""
    steps: list[Step] = []
    marks: dict[int, tuple[Mark, int]] = {}
    for entry in state.log():
        if isinstance(entry, Mark):
            marks[entry.stamp] = entry, len(steps)
        elif not isinstance(entry, FixRecord):
            before, transition, noise, mean = entry
            steps.append(Step(before.mean, before.factor, transition, noise, mean))
    beliefs = smooth(steps, state.mean, state.belief.factor)
    estimates = []
    for mark, index in marks.values():
        mean, factor = beliefs[index]
        moments = favour_exact_stamps(mean, factor.T.dot(factor), mark.latencies)
        estimates.append(Pose(mark.stamp, mark.motion, *moments, NO_NOISE).at(mark.stamp, *mark[3:]))
    return estimates


def resampled(steps: list[Estimate], stamps: Sequence[int]) -> list[Estimate]:
    """Interpolate between steps: the position by a cubic that has their velocities, the rest by a line."""
    from scipy.interpolate import CubicHermiteSpline  # The node never smooths, and is spared its memory.

    if len(steps) == 1:
        return [steps[0]._replace(stamp=stamp) for stamp in stamps]
    known = np.array([(step.stamp - steps[0].stamp) / SECOND for step in steps])
    wanted = np.clip([(stamp - steps[0].stamp) / SECOND for stamp in stamps], 0.0, known[-1])
    table = np.array([step[1:-1] for step in steps])
    table[:, 4] = np.unwrap(table[:, 4])
    rows = np.column_stack([np.interp(wanted, known, column) for column in table.T])
    rows[:, :2] = CubicHermiteSpline(known, table[:, :2], table[:, 2:4])(wanted)
    rows[:, 4] = (rows[:, 4] + np.pi) % (2 * np.pi) - np.pi
    before = np.searchsorted(known, wanted, side="right") - 1
    return [
        Estimate._make((stamp, *row, steps[index].mode))
        for stamp, row, index in zip(stamps, rows.tolist(), before.tolist(), strict=True)
    ]
