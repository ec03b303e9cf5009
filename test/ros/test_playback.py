"""Recordings through the player and the node, against `kf_nav replay`; and the demo."""

import re
import subprocess
import sys

import numpy as np
import pytest
from bags import write_bag
from courses import position
from harness import PATIENCE, ROOT, start_module
from sensor_msgs.msg import NavSatFix

from kf_nav.core.measurements import SECOND
from kf_nav.messages.fields import stamp_of
from kf_nav.navigation.geodesy import LocalMap
from kf_nav.offline.bags.reader import Bag
from kf_nav.offline.simulator import Scenario, simulate
from kf_nav.ros.playback import DISCOVERY


def play(robot, bag, rate, **parameters):
    robot.start(topics={}, **parameters)
    player = robot.run_beside("kf_nav.ros.player", bag, "--rate", rate)
    while player.poll() is None:
        count = len(robot.outputs)
        robot.wait(lambda: player.poll() is not None or len(robot.outputs) > count + 100, "output")  # noqa: B023
    assert player.returncode == 0
    robot.diagnostics()  # This one may end a step that began before the last messages came.
    return robot.diagnostics()


def distances_from_replay(robot, bag):
    """The stamps that the node and replay share, and how far apart they are at each."""
    table = robot.folder / "replay.csv"
    subprocess.run([sys.executable, "-m", "kf_nav", "replay", bag, "-o", table], check=True, cwd=ROOT)
    rows = np.genfromtxt(table, delimiter=",", names=True)
    offline = {round(row["t"] * 1000): complex(row["east"], row["north"]) for row in rows}
    live = {stamp_of(output.header): position(output) for output in robot.outputs}
    apart = {
        stamp: abs(place - offline[key])
        for stamp, place in live.items()
        if (key := round(stamp / 1e6)) in offline
    }
    assert len(apart) >= len(live) - 2
    return np.array(list(apart)), np.array(list(apart.values()))


@pytest.mark.parametrize("pace", [None, 2.5], ids=["robot", "simulator with its own clock"])
def test_a_bag_gives_the_same_track_live_and_offline(robot, pace):
    pytest.importorskip("rosbags")  # for replay
    bag = robot.folder / "drive.db3"
    write_bag(bag, simulate(Scenario(duration=30.0)).measurements, pace)
    play(robot, bag, rate=5 / (pace or 1))
    stamps, apart = distances_from_replay(robot, bag)
    assert len(stamps) > 100 and apart.max() < 0.001


def test_the_husky_follows_its_fixes_and_replay_gives_the_same_track(robot, shared):
    path = shared / "samples/bags/husky.bag"
    inputs = play(robot, path, rate=10, fix_topics="/fix", odom_topics="/husky_velocity_controller/odom")
    counts = {name: int(status["received"]) for name, status in inputs.items() if name != "filter"}
    assert counts == {"/fix": 989, "/husky_velocity_controller/odom": 3952, "/imu/data": 11865}

    with Bag([path]) as bag:
        (topic,) = (topic for topic in bag.topics if topic.name == "/fix")
        fixes = [(received, bag.decoder(topic)(data)) for _, received, data in bag.messages([topic])]
    local_map = LocalMap(fixes[0][1].latitude, fixes[0][1].longitude)

    def on_map(messages):
        east, north = local_map.to_map(*np.array([(each.latitude, each.longitude) for each in messages]).T)
        return np.array([stamp_of(each.header) for each in messages]) / SECOND, east + 1j * north

    (fix_times, raw), (times, track) = on_map([fix for _, fix in fixes]), on_map(robot.fixes)
    # Over time, since the outputs of so fast a playback crowd where the machine has time for them.
    squares = np.abs(track - np.interp(times, fix_times, raw)) ** 2
    off_the_fixes = np.sqrt(np.average(squares, weights=np.gradient(times)))
    print(f"{off_the_fixes:.2f} m RMS from the fixes")
    assert off_the_fixes < 3.0

    # The inputs are not equal at a stamp that falls while a fix is on its way from the driver.
    stamps, apart = distances_from_replay(robot, path)
    equal = np.ones(len(stamps), bool)
    for received, fix in fixes:
        equal &= (stamps < stamp_of(fix.header)) | (stamps >= received)
    print(
        f"{equal.sum()} of {len(stamps)} stamps, at most {apart[equal].max():.4f} m; all: {apart.max():.4f} m"
    )
    assert equal.sum() > 100 and equal.mean() > 0.95 and apart[equal].max() < 0.05


def test_the_wait_for_the_node_ends_only_once_it_is_active(robot):
    robot.launch(autostart=False, use_sim_time=True)
    assert robot.change("configure")
    ready = robot.run_beside("kf_nav.ros.ready")
    robot.wait(lambda: robot.node.count_subscribers("/localized"), "the wait to begin")
    robot.idle(2 * DISCOVERY)
    assert robot.state() == "inactive" and ready.poll() is None
    assert robot.change("activate")
    assert ready.wait(PATIENCE) == 0


def test_the_player_waits_for_the_node_and_not_for_another_listener(robot):
    fixes = robot.listen(NavSatFix, "gps/fix")
    write_bag(bag := robot.folder / "drive.db3", simulate(Scenario(duration=3.0, outage=0)).measurements)
    robot.launch(autostart=False, use_sim_time=True)
    assert robot.state() == "unconfigured"
    robot.run_beside("kf_nav.ros.player", bag)
    robot.wait(lambda: robot.node.count_publishers("/gps/fix"), "the player")
    robot.idle(2 * DISCOVERY)
    assert not fixes and robot.change("configure")
    robot.wait(lambda: fixes, "the first fix")
    assert f"{fixes[0].latitude:.8f}, {fixes[0].longitude:.8f}" in robot.said("The datum is")


def test_the_player_names_what_it_cannot_play(tmp_path):
    (tmp_path / "empty.mcap").touch()
    for name in ("absent.mcap", "empty.mcap"):
        log = tmp_path / "player.log"
        assert start_module("kf_nav.ros.player", [name], log).wait(PATIENCE) == 2
        assert name in log.read_text() and "Traceback" not in log.read_text()


def test_the_demo_waits_for_the_node_beats_the_raw_fixes_and_saves_its_plot(tmp_path):
    log = tmp_path / "demo.log"
    assert (
        start_module("kf_nav.ros.demo", ["--plot", "plot.png", "--rate", 1000], log).wait(3 * PATIENCE) == 0
    ), log.read_text()
    raw, filtered = (
        float(re.search(rf"{name} +([\d.]+) m", log.read_text())[1]) for name in ("raw fixes", "are fixes")
    )
    assert filtered < raw
    assert "WARN" not in log.read_text()
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
