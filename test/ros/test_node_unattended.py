"""A node that is left alone: it judges its sources, resumes, and says when the robot must not drive."""

import json
import re
import signal
import time

import pytest
from courses import DATUM, Course, position, seconds
from harness import Robot, at
from nav_msgs.msg import Odometry
from sensor_msgs.msg import NavSatFix
from std_msgs.msg import Bool, Float32

from kf_nav.files.state import StateFile
from kf_nav.ros.sensors import TYPES

OK, WARN, ERROR = range(3)
RATES = "odom", "imu/data"


def test_a_receiver_that_leaps_is_set_aside_and_shown_and_can_be_disabled(robot):
    course, other = Course(sigma=0.02), Course(sigma=0.3)

    def events(begin, end, leap):
        spare = [(stamp, "other", message) for stamp, _, message in other.events(begin, end, ["gps/fix"])]
        return spare + course.events(
            begin, end, edit=lambda t, topic, _: leap and topic == "gps/fix" and course.fix(t, leap)
        )

    robot.start(topics={**TYPES, "other": NavSatFix}, datum=DATUM, fix_topics=["gps/fix", "other"])
    robot.play(events(0, 15, 0) + events(15, 22, 30j))
    assert "/gps/fix" in robot.said("[source_faulty]")
    status = robot.diagnostics()["/gps/fix"]
    assert (status["level"], status["summary"]) == (WARN, "set aside") and "finding: source_faulty" in status
    since = robot.said("The position of /gps/fix is set aside since").split("set aside ")[1].strip()
    assert since.startswith(status["set aside: position"]) and "(source_faulty, by 30 m)" in since
    robot.play(events(22, 26, 0))
    assert "after 7 s" in robot.said("The position of /gps/fix is used again")
    assert robot.diagnostics()["/gps/fix"]["summary"] != "set aside"
    assert robot.set_parameter("disabled_topics", ["gps/fix", "other"]).successful
    robot.play(events(26, 29, 1.0))
    assert robot.diagnostics()["filter"]["mode"] == "dead reckoning"
    assert max(course.error(each) for each in robot.outputs if seconds(each) > 5) < 0.6


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT], ids=["crash", "stop"])
def test_it_resumes_in_the_same_map_with_no_fix(robot, number):
    state, course = robot.folder / "state.json", Course(sigma=0.02)
    settings = {"state_file": str(state), "publish_local": True}
    robot.start(**settings)
    local = robot.listen(Odometry, "odometry/local")
    last = robot.play(course.events(0, 10), output_from=at(0.5))
    robot.wait(lambda: (file := StateFile(state)).memory and file.memory.stamp >= at(10), "the state")
    datum, origin, odometry = (
        json.loads(state.read_text())["datum"],
        position(last) - course.position(10),
        local[-1],
    )
    assert "The datum is" in robot.log and "The heading is found" in robot.log
    robot.stop(number)

    with Robot(robot.folder) as again:  # DDS would go on sending to the killed node for a while.
        again.start(**settings)
        assert "a pose in motion" in again.said("The state is restored")
        local = again.listen(Odometry, "odometry/local")
        last = again.play(course.events(11, 13, RATES), output_from=at(11.5))
        assert abs(position(last) - origin - course.position(13)) < 0.3 and course.yaw_error(last) < 0.05
        assert abs(position(local[-1]) - position(odometry)) < 7 and abs(position(odometry)) > 15
        last = again.play(course.events(13, 15))
        assert abs(position(last) - origin - course.position(15)) < 0.1
        assert again.stop() == 0 and json.loads(state.read_text())["datum"] == datum


def test_a_state_file_that_cannot_be_written_gets_one_warning(robot):
    (robot.folder / "file").touch()
    robot.start(state_file=str(robot.folder / "file" / "state.json"))
    robot.play(Course().events(0, 3))
    assert "cannot be written" in robot.said("[state_unwritable]")
    robot.play(Course().events(3, 6))
    assert "finding: state_unwritable" in robot.diagnostics()["filter"] and robot.said("[state_unwritable]")


def test_it_says_when_the_robot_must_not_drive_and_writes_no_file_unasked(robot):
    localized, levels = robot.listen(Bool, "localized"), robot.listen(Float32, "protection_level")
    lost = robot.listen(Bool, "localization_lost")
    robot.start(datum=DATUM, alert_limit=5.0, fix_latency_sigma=0.0, correction_time=0.0)
    robot.wait(lambda: localized and lost, "a word before any input")
    assert not localized[0].data and lost[0].data

    def says(word, level):
        localized.clear()
        lost.clear()
        robot.reach(robot.now + 10**8)
        robot.wait(lambda: localized and localized[-1].data == word, f"localized to be {word}")
        robot.wait(lambda: lost and lost[-1].data != word, f"localization_lost to be {not word}")
        return robot.diagnostics()["filter"]["level"] == level

    course = Course(sigma=0.02)
    last = robot.play(course.events(0, 10))
    assert says(True, OK) and course.error(last) < levels[-1].data < 0.2
    robot.play(course.events(10.2, 16, RATES))
    assert says(True, WARN) and robot.said("The fixes are lost")
    assert robot.set_parameter("alert_limit", 0.2).successful and says(False, ERROR)
    robot.play(course.events(16.4, 20))
    assert says(True, OK) and robot.said("The fixes are back")
    assert robot.set_parameter("alert_limit", 0.0).successful
    while "[silent_input] /imu" not in robot.log and robot.now < at(100):  # Silence counts in real time too.
        robot.reach(robot.now + 10**8)
        time.sleep(0.05)
    assert says(False, ERROR)
    assert {each.name for each in robot.folder.iterdir()} <= {"node.log", "ros"}


def test_it_says_why_the_robot_stops_in_an_outage_and_how_long_it_stood(robot):
    localized = robot.listen(Bool, "localized")
    robot.start(datum=DATUM, alert_limit=0.5, fix_latency_sigma=0.0, frequency=10.0, correction_time=0.0)
    course = Course(sigma=0.02)
    robot.play(course.events(0, 10), output_from=at(0.5))
    assert robot.diagnostics()["filter"]["stops"] == "0" and "Not localized" not in robot.log

    robot.play(course.events(10.2, 30, RATES))
    line = robot.said("Not localized")
    age, level = map(float, re.search(r"WARN.*no fix for (\S+) s; level (\S+) m, limit 0.5 m", line).groups())
    status = robot.diagnostics()["filter"]
    assert status["stops"] == "1" and re.match(r"no fix for (19|20) s", status["not localized because"])
    fell = float(re.match(r"at (\S+) s", status["last stop"])[1]) - at(0) / 1e9
    assert age == pytest.approx(fell - 9.8, abs=0.51) and 0.5 < level < 0.55

    robot.play(course.events(30.2, 42))
    lost = float(re.search(r"after (\S+) s", robot.said("Localized again"))[1])
    robot.wait(lambda: localized[-1].data, "localized to be true")
    words = [each.data for each in localized]
    assert fell + lost > 30.2 and lost == pytest.approx(
        words[words.index(True) :].count(False) / 10, abs=0.25
    )
    status = robot.diagnostics()["filter"]
    assert (status["stops"], float(status["time stopped (s)"])) == ("1", lost)
    assert "not localized because" not in status


def test_a_second_node_on_a_state_file_is_warned_and_leaves_it_alone(robot):
    state = robot.folder / "state.json"
    robot.start(state_file=str(state), datum=DATUM)
    robot.wait(state.exists, "the state")
    assert robot.change("deactivate") and robot.change("cleanup")  # Its claim lasts through that.
    text = state.read_text()
    (robot.folder / "second").mkdir()
    with Robot(robot.folder / "second", "/second") as second:
        second.start("-r", "__ns:=/second", state_file=str(state), datum=[10.0, 20.0])
        assert "Another kf_nav" in second.said("[state_unwritable]") and "restored" not in second.log
        assert robot.stop() == 0
        second.play(Course(datum=(10.0, 20.0, 0.0)).events(0, 2), output_from=at(0.5))
        second.finish()
    assert state.read_text() == text and not list(robot.folder.glob(".state*"))
