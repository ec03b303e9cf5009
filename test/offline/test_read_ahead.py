"""A second process changes nothing but the speed. Each case runs in a fresh one, where it is safe to fork."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from kf_nav.offline.bags.writer import write_measurements
from kf_nav.offline.simulator import Scenario, simulate

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2,
    reason="it forks only on Linux with two cores",
)

REPLAY = """
import os, sys
from kf_nav import cli
from kf_nav.offline import read_ahead
read_ahead.HEAD = int(sys.argv[1])
os.register_at_fork(after_in_parent=lambda: print("forked", file=sys.stderr))
if sys.argv[2] == "die":
    os.register_at_fork(after_in_child=lambda: os._exit(1))
sys.exit(cli.main(["replay", *sys.argv[3:]]))
"""


def replay(bag, output, head, fate="live"):
    command = [sys.executable, "-c", REPLAY, str(head), fate, bag, "-o", output]
    return subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, timeout=120)


@pytest.fixture(params=["drive.mcap", "drive.db3"])
def bag(request, tmp_path):
    measurements = simulate(Scenario(duration=90)).measurements
    write_measurements(tmp_path / request.param, measurements, start=10**18)
    return tmp_path / request.param


def test_the_track_and_the_summary_are_the_same(bag, tmp_path):
    alone = replay(bag, tmp_path / "track.csv", 10**9)
    expected = (tmp_path / "track.csv").read_bytes()
    ahead = replay(bag, tmp_path / "track.csv", 100)
    assert (alone.stderr, ahead.stderr) == ("", "forked\n")
    assert ahead.stdout == alone.stdout
    assert (tmp_path / "track.csv").read_bytes() == expected


def test_the_readers_findings_come_through(shared, tmp_path):
    result = replay(shared / "samples/bags/husky.bag", tmp_path / "track.csv", 100)
    assert result.stderr.count("forked") == result.stderr.count("[imu_mounting]") == 1


def test_a_reader_that_dies_leaves_no_half_track(bag, tmp_path):
    result = replay(bag, tmp_path / "track.csv", 100, "die")
    assert result.returncode == 2
    assert "has died" in result.stderr
    assert not (tmp_path / "track.csv").exists()
