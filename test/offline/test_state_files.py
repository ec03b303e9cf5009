"""The state file, and `kf_nav replay --state`."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from driving import run
from scenes import Scene, rows

import kf_nav
from kf_nav.cli import main
from kf_nav.core.measurements import SECOND
from kf_nav.files.claim import Claim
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
        *((edited(**{key: value}), key) for key in ("datum", "odometry") for value in ([], 0, False)),
        (edited(calibration=""), "calibration"),
    ],
    ids=range(15),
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


LOG = "t,lat,lon,sigma_h\n" + "".join(f"{t},48,11,1\n" for t in range(5))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["log.new"], "would overwrite the input log.new"),
        ([".log.new.tmp"], "would overwrite the input .log.new.tmp"),
        ([".log.lock"], "would overwrite the input .log.lock"),
        (["log.csv", "--config", "log.new"], "would overwrite the input log.new"),
        (["log.csv", "--report", "log.new"], "named for two outputs"),
        (["log.csv"], "cannot write log.new: it is cut short"),
    ],
)
def test_no_file_beside_the_state_is_overwritten(arguments, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    files = {"log": "notes", "log.new": "frequency: 10", arguments[0]: LOG}
    for name, text in files.items():
        Path(name).write_text(text)
    assert main(["replay", *arguments, "--state", "log"]) == 2 and cause in capsys.readouterr().err
    assert {each.name: each.read_text() for each in tmp_path.iterdir()} == files


def test_replay_refuses_a_state_that_is_in_use_and_leaves_no_lock(halves, tmp_path):
    (state := tmp_path / "state.json").write_text(TEXT)
    (link := tmp_path / "link.json").symlink_to(state)
    (claim := Claim(state)).take()
    with pytest.raises(kf_nav.InputError, match="another kf_nav"):
        kf_nav.replay(halves[0], state=link)
    assert state.read_text() == TEXT and claim.path.exists()
    claim.release()
    kf_nav.replay(halves[0], state=link)
    assert state.read_text() != TEXT and set(tmp_path.iterdir()) == {state, link}


def test_a_claim_is_renewed_if_its_file_is_removed_and_a_refusal_lasts(tmp_path):
    first, second = Claim(tmp_path / "state"), Claim(tmp_path / "state.new")
    first.take()
    first.path.unlink()
    first.take()
    for _ in range(2):
        with pytest.raises(BlockingIOError):
            second.take()
        first.release()


def test_a_part_that_could_not_be_read_again_does_not_cost_the_rest(tmp_path):
    (state := tmp_path / "state.json").write_text(TEXT)
    memory = StateFile(state).memory
    frames = (memory.frames[0]._replace(yaw_sigma=0.0),)
    StateFile(state).save(memory._replace(frames=frames, pose=memory.pose._replace(east=math.nan)))
    assert StateFile(state).memory == memory._replace(frames=(), pose=None)


ODD = [None, True, False, "", "1", [], [0], {}, {"x": 1}, math.nan, math.inf, 1e300, 10**400]
# Not a value that the filter could have learnt, such as a latency of 1 s: nothing tells that from a true one.
NUMBERS = [0, -1, 20, 1e-300, 1e-9, -89.5, 9e7, -9e7, 9e15, 2**63 - 1, 1 - 2**63]


def places(value):
    """Each container within a document, with each of its keys."""
    keys = value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    for key in keys:
        yield value, key
        yield from places(value[key])


@pytest.fixture(scope="module")
def parked(tmp_path_factory):
    """The state file of a robot with a localiser, and the drive that follows it."""
    drive = Scene(0, [*rows(1, speed=1.0), (5, 0, 0), (10, 1.0, 0)]).wheels().gyro().fixes(rate=2)
    drive = drive.localiser(30 + 9j, 1.0).drive
    before = [each for each in drive.measurements if each.stamp < 23 * SECOND]
    state = tmp_path_factory.mktemp("parked") / "state.json"
    StateFile(state).save(run(drive, before, publish_local=True).navigator.memory())
    return state.read_text(), drive, [each for each in drive.measurements if each.stamp > 24 * SECOND]


@pytest.mark.parametrize("seed", [0, *(pytest.param(each, marks=pytest.mark.sweep) for each in range(1, 11))])
def test_any_edited_value_is_refused_or_does_no_harm(seed, parked, tmp_path):
    """No harm: the robot ends where it is, with no failure of the filter, and the next start has a state."""
    (text, drive, after), state = parked, tmp_path / "state.json"
    random, outcomes = np.random.default_rng(seed), []
    for index, _ in enumerate(places(json.loads(text))):
        for values in (ODD, NUMBERS):
            document = json.loads(text)
            holder, key = list(places(document))[index]
            holder[key] = values[random.integers(len(values))]
            edit = f"{key} in {holder!r:.200}"
            state.write_text(json.dumps(document))
            file = StateFile(state)
            outcomes.append(tuple(each.code for each in file.findings))
            if file.findings:
                continue
            result = run(drive, after, memory=file.memory, publish_local=True)
            assert result.worst(34) < 0.5 and "numerical_restart" not in result.codes, edit
            file.save(result.navigator.memory())
            assert StateFile(state).memory.pose, edit
    assert set(outcomes) == {(), ("state_unusable",)}
