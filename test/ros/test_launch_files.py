"""The three launch files under launch_testing. They need launch and an installed kf_nav: `colcon test`."""

import tempfile
import unittest
from pathlib import Path

import pytest

pytest.importorskip("launch_testing")

import launch_testing.actions
import launch_testing.asserts
from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from bags import write_bag
from courses import DATUM, check_tracking, seconds
from harness import Robot, check_outputs
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from nav_msgs.msg import Odometry
from robot_localization.srv import FromLL
from sensor_msgs.msg import NavSatFix
from tf2_msgs.msg import TFMessage

from kf_nav.core.measurements import GeoFix
from kf_nav.offline.simulator import Scenario, simulate
from launch import LaunchDescription

try:
    SHARE = Path(get_package_share_directory("kf_nav"))
except PackageNotFoundError:
    pytest.skip("kf_nav is not installed in a sourced workspace", allow_module_level=True)

NAMES = ["kf_nav", "kf_nav with arguments", "bag", "bag of a simulator", "bag for a late node", "demo"]
DRIVE = simulate(Scenario(duration=30.0))


@pytest.mark.launch_test
@launch_testing.parametrize("name", NAMES)
def generate_test_description(name):
    folder = tempfile.TemporaryDirectory()
    bag, plot = Path(folder.name, "drive.db3"), Path(folder.name, "demo.png")
    write_bag(bag, DRIVE.measurements, 0.6 if "simulator" in name else None)
    managed = Path(folder.name, "managed.yaml")
    managed.write_text("kf_nav:\n  ros__parameters:\n    autostart: false\n")
    arguments = {
        "kf_nav": {
            "namespace": "rover",
            "use_sim_time": "true",
            "params_file": f"{SHARE}/config/nav2_diff_drive.yaml",
        },
        "kf_nav with arguments": {
            "namespace": "rover",
            "use_sim_time": "true",
            "namespaced_tf": "true",
            "publish_local": "true",
            "base_frame": "chassis",
            "datum": "48,11,500",
            "odom_topics": "odom,spare",
            "heading_topics": "[]",
            "pose_topics": "amcl_pose",
            "disabled_topics": "spare",
        },
        "bag of a simulator": {"bag": str(bag), "rate": "8"},
        "bag": {"bag": str(bag), "rate": "5"},
        "bag for a late node": {"bag": str(bag), "rate": "8", "params_file": str(managed)},
        "demo": {"rate": "15", "plot": str(plot)},
    }
    source = PythonLaunchDescriptionSource(f"{SHARE}/launch/{name.split()[0]}.launch.py")
    include = IncludeLaunchDescription(source, launch_arguments=arguments[name].items())
    return LaunchDescription([include, launch_testing.actions.ReadyToTest()]), {"folder": folder}


def check_arguments(robot):
    heard = robot.listen(TFMessage, "tf")
    robot.connect()
    check_tracking(robot, base="chassis")
    pairs = {(link.header.frame_id, link.child_frame_id) for message in heard for link in message.transforms}
    assert pairs == {("map", "odom"), ("odom", "chassis")} and not robot.node.count_publishers("/tf")
    assert robot.node.count_subscribers("/rover/spare") and robot.node.count_subscribers("/rover/amcl_pose")
    assert robot.diagnostics()["/rover/spare"]["summary"] == "disabled"
    place = FromLL.Request().ll_point
    place.latitude, place.longitude, place.altitude = DATUM
    for service in ("fromLL", "/fromLL"):
        point = robot.call(FromLL, service, ll_point=place).map_point
        assert abs(point.x) + abs(point.y) + abs(point.z) < 1e-6


def activate_late(robot):
    """Another listener must not start the player."""
    robot.listen(NavSatFix, "gps/fix")
    robot.wait(lambda: robot.node.count_subscribers("/localized"), "the wait for the node")
    assert robot.change("configure") and not robot.node.count_publishers("/gps/fix")
    assert robot.change("activate")


class TestWhileRunning(unittest.TestCase):
    def test_the_node_publishes_a_track(self, name):
        with Robot(namespace="/rover" if name.startswith("kf_nav") else "") as robot:
            if name == "kf_nav":
                robot.connect()
                check_tracking(robot)
            elif name == "kf_nav with arguments":
                check_arguments(robot)
            else:
                robot.outputs = robot.listen(Odometry, "odometry/filtered")
                if name == "bag for a late node":
                    activate_late(robot)
                robot.wait(lambda: robot.outputs and seconds(robot.outputs[-1]) > 20, "20 s of the drive")
                assert robot.outputs[-1].pose.covariance[35] < 0.1
            check_outputs(robot.outputs)


@launch_testing.post_shutdown_test()
class TestAfterwards(unittest.TestCase):
    def test_a_bag_is_heard_from_its_first_fix_on(self, name, proc_output):
        if not name.startswith("bag"):
            return
        first = next(each for each in DRIVE.measurements if isinstance(each, GeoFix))
        log = b"".join(each.text for each in proc_output).decode()
        assert f"The datum is {first.latitude:.8f}, {first.longitude:.8f}," in log

    def test_every_process_exits_0(self, proc_info, folder):
        folder.cleanup()
        launch_testing.asserts.assertExitCodes(proc_info)
