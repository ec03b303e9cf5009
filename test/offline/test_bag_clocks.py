"""A bag's times: the recorder's clock, loops, and skewed sensors."""

import numpy as np
import pytest
from offline.bag_files import IMU, write, write_ros1
from offline.recordings import EPOCH
from rosbags.rosbag2 import StoragePlugin

from kf_nav import InputError, replay
from kf_nav.core.measurements import SECOND


@pytest.mark.parametrize(("offset", "pace"), [(3e8, 1), (-1.7e9 + 5, 1), (1e6, 3), (1e6, 0.1)])
def test_the_recorders_clock_does_not_matter(tmp_path, plain, raw, offset, pace):
    moved = [
        (topic, EPOCH + int(offset * SECOND) + int(pace * (time - EPOCH)), data) for topic, time, data in raw
    ]
    result, expected = replay(write(tmp_path / "bag", moved)), replay(plain)
    rows = min(len(result.track["t"]), len(expected.track["t"]))
    assert not result.findings and rows > 590
    for name in ("t", "east", "north"):
        np.testing.assert_allclose(result.track[name][:rows], expected.track[name][:rows], rtol=0, atol=1e-6)


@pytest.mark.parametrize("smooth", [False, True])
def test_a_looping_bag_restarts_cleanly_and_says_so(tmp_path, plain, raw, smooth):
    looped = write(tmp_path / "bag", raw + [(topic, time + 21 * SECOND, data) for topic, time, data in raw])
    result, once = replay(looped, smooth=smooth, report=tmp_path / "r.html"), replay(plain, smooth=smooth)
    assert [finding.code for finding in result.findings] == ["clock_restart"]
    for name in ("t", "east"):
        np.testing.assert_allclose(result.track[name], np.tile(once.track[name], 2), rtol=0, atol=1e-6)


@pytest.mark.parametrize("kind", ["mcap", "db3", "bag"])
def test_passes_in_simulated_time_are_not_mixed(tmp_path, plain, raw, kind):
    plugin = StoragePlugin.MCAP if kind == "mcap" else StoragePlugin.SQLITE3
    path = (
        write_ros1(tmp_path / "x.bag", raw + raw)
        if kind == "bag"
        else write(tmp_path / "x", raw + raw, plugin)
    )
    result = replay(path)
    assert [finding.code for finding in result.findings] == ["clock_restart"]
    np.testing.assert_allclose(
        result.track["east"], np.tile(replay(plain).track["east"], 2), rtol=0, atol=1e-6
    )


def test_two_runs_at_one_time_are_refused_and_two_publishers_are_named(tmp_path, plain, raw):
    doubled = write(tmp_path / "bag", [message for message in raw for _ in range(2)])
    assert {finding.code for finding in replay(doubled).findings} == {"many_dropped"}
    with pytest.raises(InputError, match="not parts of one run"):
        replay([plain, doubled])


def test_one_sensors_skew_is_named_and_leaves_the_clock_alone(tmp_path, raw):
    skewed = [(topic, time - 3 * SECOND * (topic.type == IMU), data) for topic, time, data in raw]
    result = replay(write(tmp_path / "bag", skewed))
    assert [finding[:2] for finding in result.findings] == [("clock_offset", "/imu/data")]
    assert result.track["t"][-1] == pytest.approx(EPOCH / SECOND + 20, abs=0.05)
