"""These tests start the node as a process and talk to it over DDS, on loopback."""

import importlib.util
import os

import pytest

os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"


def require(package):
    """Skip where a ROS package is missing, unless the run has promised that it is there."""
    if os.environ.get("KF_NAV_REQUIRE_ROS"):
        return importlib.import_module(package)
    return pytest.importorskip(package)


class WithoutRos(pytest.File):
    def collect(self):
        require("rclpy")


def pytest_pycollect_makemodule(module_path, parent):
    if importlib.util.find_spec("rclpy") is None:
        return WithoutRos.from_parent(parent, path=module_path)
    return None


@pytest.fixture(scope="session")
def tf2_msgs():
    return require("tf2_msgs.msg")


@pytest.fixture(scope="session")
def localization():
    return require("robot_localization.srv")


@pytest.fixture(scope="session")
def bond():
    return require("bond.msg")


@pytest.fixture(scope="session")
def gps_msgs():
    return require("gps_msgs.msg")


@pytest.fixture(scope="session")
def ackermann_msgs():
    return require("ackermann_msgs.msg")


@pytest.fixture
def robot(tmp_path):
    """The node's surroundings. Whatever else a test checks, the node must end in good order."""
    from harness import Robot

    with Robot(tmp_path) as robot:
        yield robot
        robot.finish()
