"""Small recordings, and the command, for the tests of the offline side."""

import contextlib
import io
import random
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


def aliases(levels=9):
    """YAML of a few lines that stands for ten to that power of items."""
    lines = [f"l{i}: &l{i} [{', '.join([f'*l{i - 1}' if i else 'x'] * 10)}]" for i in range(levels)]
    return "\n".join([*lines, f"kf_nav: {{ros__parameters: {{datum: *l{levels - 1}}}}}"])


def read_or_refused(path, contents):
    """Each content must give a track or a message. Returns the exit statuses that came up."""
    outcomes = set()
    for content in contents:
        path.write_bytes(content)
        outcome = kf_nav("replay", path, "--set", "frequency=1")
        assert "\nverdict  " in outcome.out if outcome.status == 0 else "error: " in outcome.err, content
        outcomes.add(outcome.status)
    return outcomes


def edits(content, pieces, count):
    """Seeded: a few pieces or random bytes put in, each over a few bytes or many."""
    chance = random.Random(0)
    for _ in range(count):
        edited = content
        for _ in range(chance.randint(1, 6)):
            at = chance.randrange(len(edited) + 1)
            piece = chance.choice([*pieces, chance.randbytes(chance.randint(1, 40))])
            edited = edited[:at] + piece + edited[at + chance.choice([0, 1, 1, 3, 3, 8, 8, 5000]) :]
        yield edited
