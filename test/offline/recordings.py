"""Small recordings, and the command, for the tests of the offline side."""

import contextlib
import io
from functools import cache
from typing import NamedTuple

import numpy as np

from kf_nav.cli import main
from kf_nav.core.measurements import SECOND
from kf_nav.core.settings import Settings
from kf_nav.offline.inputs import open_recording
from kf_nav.offline.simulator import Scenario, simulate

EPOCH = 1_700_000_000 * SECOND


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def kf_nav(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([str(argument) for argument in arguments])
    return Outcome(status, out.getvalue(), err.getvalue())


@cache
def drive(duration=20.0):
    return simulate(Scenario(duration=duration, seed=1, speed_rate=10, gyro_rate=10, outage=0))


def read(*paths, columns=None, units=None, **settings):
    """A recording's measurements, and the recording."""
    with open_recording(paths, Settings(**settings), columns, units) as recording:
        return [measurement for measurement, _ in recording], recording


def table(path):
    return np.atleast_1d(np.genfromtxt(path, delimiter=",", names=True))
