"""The state file, and `kf_nav replay --state`."""

import json
from pathlib import Path

import pytest

import kf_nav
from kf_nav.cli import main
from kf_nav.core.measurements import SECOND
from kf_nav.files.state import StateFile
from kf_nav.offline.bags.writer import write_measurements
from kf_nav.offline.simulator import Scenario, simulate

TEXT = (Path(__file__).parents[1] / "stored" / "state_v1.json").read_text("utf-8")
EPOCH = 1_800_000_000 * SECOND


def edited(**values):
    return json.dumps(json.loads(TEXT) | values)


@pytest.fixture(scope="module")
def halves(tmp_path_factory):
    """One drive as two bags, with a gap of 2 s. The second has no fixes for 5 s."""
    folder, drive = tmp_path_factory.mktemp("halves"), simulate(Scenario(40, fix_sigma=0.02, outage=0))
    first = [each for each in drive.measurements if each.stamp < 20 * SECOND]
    second = [
        each for each in drive.measurements if each.stamp > (27 if each.source == "fix" else 22) * SECOND
    ]
    for name, half in (("first.mcap", first), ("second.mcap", second)):
        write_measurements(folder / name, half, EPOCH)
    return folder / "first.mcap", folder / "second.mcap", drive


def test_a_second_replay_goes_on_in_the_map_of_the_first(halves, tmp_path):
    (first, second, drive), state = halves, tmp_path / "new" / "state.json"
    assert main(["replay", str(first), "--state", str(state)]) == 0
    track = kf_nav.replay(second, state=state).track
    assert track["t"][0] - EPOCH / SECOND < 22.5
    assert (track["east"][-1], track["north"][-1]) == pytest.approx(
        (drive.truth["east"][-1], drive.truth["north"][-1]), abs=0.2
    )
    assert json.loads(state.read_text())["stamp"] >= EPOCH + 39 * SECOND


def test_replay_leaves_the_state_file_of_the_parameters_alone(halves, tmp_path):
    (live := tmp_path / "live.json").write_text(TEXT)
    with_file = kf_nav.replay(halves[0], settings={"state_file": str(live)}).track
    assert with_file["east"].tolist() == kf_nav.replay(halves[0]).track["east"].tolist()
    assert list(tmp_path.iterdir()) == [live] and live.read_text() == TEXT


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXT[:300], "cut short"),
        ("", "cut short"),
        ('{"name": "a map"}', "no state file"),
        ("[1, 2]", "no state file"),
        (edited(version=2), "version 2"),
        (edited(datum={"latitude": 95, "longitude": 0, "altitude": 0, "yaw": 0}), "datum"),
        (edited(pose={"east": 1.0}), "missing or wrong"),
        (TEXT.replace('"var_yaw": ', '"var_yaw": -'), "var_yaw"),
    ],
    ids=range(8),
)
def test_a_file_that_cannot_be_used_is_named_and_left_for_the_user_to_see(text, cause, halves, tmp_path):
    (state := tmp_path / "state.json").write_text(text)
    (finding,) = kf_nav.replay(halves[0], state=state).findings
    assert finding.code == "state_unusable" and cause in finding.message and str(state) in finding.message
    assert state.read_text() == text and StateFile(state).memory.pose


def test_a_write_that_fails_leaves_the_old_file_whole(tmp_path):
    (state := tmp_path / "state.json").write_text(TEXT)
    (tmp_path / ".state.json.tmp").symlink_to("/dev/full")
    with pytest.raises(OSError, match="space"):
        (file := StateFile(state)).save(file.memory._replace(stamp=1))
    assert state.read_text() == TEXT


def test_after_a_reboot_the_clock_is_not_trusted(tmp_path):
    (state := tmp_path / "state.json").write_text(edited(boot="one"))
    assert StateFile(state, "one").memory.is_clock_sound and not StateFile(state, "two").memory.is_clock_sound
