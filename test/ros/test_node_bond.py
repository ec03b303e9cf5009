"""The bond with a lifecycle manager."""

import signal
from itertools import groupby

import pytest
from courses import DATUM, Course
from harness import PATIENCE


def manage(robot, *arguments):
    robot.launch(*arguments, autostart=False, use_sim_time=True, datum=DATUM)
    assert robot.change("configure") and robot.change("activate")


def test_each_activation_has_a_bond_of_its_own_though_simulated_time_stands(robot, bond):
    robot.namespace = "/rover"
    heard = robot.listen(bond.Status, "bond")
    manage(robot, "-r", "__ns:=/rover")
    robot.wait(lambda: len(heard) >= 3, "heartbeats")
    assert robot.change("deactivate")
    robot.wait(lambda: not (heard[-1].active or heard[-2].active), "the end of the bond, and its repeat")
    assert robot.change("cleanup") and robot.change("configure") and robot.change("activate")
    robot.wait(lambda: all(each.active for each in heard[-3:]), "heartbeats again")
    assert robot.change("active_shutdown")
    robot.wait(lambda: not heard[-1].active, "the end of the second bond")

    assert {each.id for each in heard} == {"kf_nav"}
    first, second = heard[0].instance_id, heard[-1].instance_id
    phases = [phase for phase, _ in groupby((each.instance_id, each.active) for each in heard)]
    assert first != second and phases == [(first, True), (first, False), (second, True), (second, False)]


def test_a_node_that_has_activated_itself_has_no_bond_until_it_is_managed(robot, bond):
    heard = robot.listen(bond.Status, "bond")
    robot.start()
    assert robot.change("deactivate") and robot.node.count_publishers("/bond") == 0
    assert robot.change("activate")
    robot.wait(lambda: heard, "a heartbeat")
    assert heard[0].active


def test_a_managed_node_runs_without_the_package(robot):
    (robot.folder / "bond.py").write_text("raise ImportError")  # first on the node's path
    manage(robot)
    robot.connect()
    course = Course()
    assert course.error(robot.play(course.events(0, 1))) < 1.0
    assert "ros-$ROS_DISTRO-bond" in robot.said("The bond package is not installed")
    assert robot.change("deactivate")


def test_bondpy_sees_it_activated_deactivated_and_killed(robot):
    bondpy = pytest.importorskip("bondpy.bondpy")

    def formed():
        """As Nav2's lifecycle manager makes its end, after each activation."""
        events = []
        other = bondpy.Bond(robot.node, "bond", "kf_nav", on_formed=lambda: events.append("formed"))
        other.connect_timeout, other.heartbeat_timeout, other.heartbeat_period = PATIENCE, 4.0, 0.1
        other.start()
        robot.wait(lambda: events, "the bond")
        return other

    manage(robot)
    first = formed()
    assert not first.is_broken() and robot.change("deactivate")
    robot.wait(first.is_broken, "the bond to break")
    assert first.sister_died_first and robot.change("activate")

    second, heard = formed(), robot.listen(bondpy.Status, "bond")
    robot.wait(lambda: sum(each.instance_id == second.sister_instance_id for each in heard) > 45, "4.5 s")
    assert not second.is_broken()
    robot.stop(signal.SIGKILL)
    robot.wait(second.is_broken, "the heartbeat's timeout")
    assert not second.sister_died_first
