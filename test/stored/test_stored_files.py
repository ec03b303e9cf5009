"""What users stored with a released version opens whole."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

import kf_nav
from kf_nav.core.measurements import Odometer
from kf_nav.core.settings import Settings
from kf_nav.files.config import load_settings
from kf_nav.files.state import StateFile
from kf_nav.navigation.navigator import Navigator
from kf_nav.offline.inputs import open_recording
from kf_nav.offline.logs.recording import read_truth

V1 = Path(__file__).parent / "v1"
TRACK = np.genfromtxt(V1 / "track.csv", delimiter=",", names=True)


@pytest.mark.parametrize("name", ["every_parameter.yaml", "tuned.yaml"])
def test_a_parameter_file_keeps_every_value_and_runs(name):
    (section,) = yaml.safe_load((V1 / name).read_text("utf-8")).values()
    settings = load_settings(V1 / name)
    for key, value in section["ros__parameters"].items():
        assert getattr(settings, key) == (
            tuple(each for each in value if each != "") if isinstance(value, list) else value
        )
    result = kf_nav.replay(V1 / "drive", config=V1 / name)
    assert not result.findings
    assert np.abs(result.track["lat"][::15] - TRACK["lat"]).max() * 111e3 < 2


def test_every_row_of_a_drive_folder_is_used():
    summary = kf_nav.replay(V1 / "drive").summary
    for name in ("fix.csv", "speed.csv", "gyro.csv"):
        count = len((V1 / "drive" / name).read_text("utf-8").splitlines()) - 1
        assert any(name in line and f": {count} used" in line for line in summary.splitlines()), summary


def test_a_csv_track_opens_as_a_reference_and_its_columns_are_still_written(tmp_path):
    assert [fix.latitude for fix in read_truth(V1 / "track.csv", {})] == TRACK["lat"].tolist()
    kf_nav.replay(V1 / "drive", tmp_path / "track.csv", settings={"frequency": 2})
    again = np.genfromtxt(tmp_path / "track.csv", delimiter=",", names=True)
    assert again.dtype.names[: len(TRACK.dtype.names)] == TRACK.dtype.names
    assert again["t"].tolist() == TRACK["t"].tolist()


@pytest.mark.parametrize(("name", "stride"), [("track.mcap", 1), ("track_bag", 1), ("track.db3", 2)])
def test_a_bag_gives_back_every_position(name, stride, tmp_path):
    shutil.copytree(V1, tmp_path / "v1")  # SQLite may write beside what it reads.
    settings = Settings(fix_topics=("/gps/filtered",), odom_topics=(), imu_topics=())
    with open_recording([tmp_path / "v1" / name], settings) as recording:
        fixes = [measurement for measurement, _ in recording]
    assert [fix.latitude for fix in fixes] == pytest.approx(TRACK["lat"][::stride], abs=1e-9)
    assert [fix.covariance[0] for fix in fixes] == pytest.approx(TRACK["var_east"][::stride])


def test_a_state_file_keeps_every_value_and_resumes(tmp_path):
    stored = json.loads((path := V1.with_name("state_v1.json")).read_text("utf-8"))
    memory = StateFile(path).memory
    StateFile(tmp_path / "state.json").save(memory)
    again = json.loads((tmp_path / "state.json").read_text("utf-8"))
    assert all(again[key] == value for key, value in stored.items() if key != "version")
    navigator = Navigator(memory=memory)
    navigator.add(Odometer(stamp := stored["stamp"] + 10**12, "speed", 0.0))
    assert navigator.estimate(stamp)[1:3] == pytest.approx((stored["pose"]["east"], stored["pose"]["north"]))
