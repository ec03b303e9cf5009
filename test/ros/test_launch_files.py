"""The three launch files under launch_testing. They need launch and an installed kf_nav: `colcon test`."""

import tempfile
import unittest
from pathlib import Path

import pytest

pytest.importorskip("launch_testing")

import launch_testing.actions
import launch_testing.asserts
from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from courses import check_tracking, seconds
from harness import START, Robot, check_outputs
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from nav_msgs.msg import Odometry

from kf_nav.offline.bags.writer import write_measurements
from kf_nav.offline.simulator import Scenario, simulate
from launch import LaunchDescription

try:
    SHARE = Path(get_package_share_directory("kf_nav"))
except PackageNotFoundError:
    pytest.skip("kf_nav is not installed in a sourced workspace", allow_module_level=True)


@pytest.mark.launch_test
@launch_testing.parametrize("name", ["kf_nav", "bag", "demo"])
def generate_test_description(name):
    folder = tempfile.TemporaryDirectory()
    bag, plot = Path(folder.name, "drive"), Path(folder.name, "demo.png")
    write_measurements(bag, simulate(Scenario(duration=30.0)).measurements, start=START)
    arguments = {
        "kf_nav": {
            "namespace": "rover",
            "use_sim_time": "true",
            "params_file": f"{SHARE}/config/nav2_diff_drive.yaml",
        },
        "bag": {"bag": str(bag), "rate": "5"},
        "demo": {"rate": "15", "plot": str(plot)},
    }
    source = PythonLaunchDescriptionSource(f"{SHARE}/launch/{name}.launch.py")
    include = IncludeLaunchDescription(source, launch_arguments=arguments[name].items())
    return LaunchDescription([include, launch_testing.actions.ReadyToTest()]), {"folder": folder}


class TestWhileRunning(unittest.TestCase):
    def test_the_node_publishes_a_track(self, name):
        with Robot(namespace="/rover" if name == "kf_nav" else "") as robot:
            if name == "kf_nav":
                robot.connect()
                check_tracking(robot)
            else:
                robot.outputs = robot.listen(Odometry, "odometry/filtered")
                robot.wait(lambda: robot.outputs and seconds(robot.outputs[-1]) > 20, "20 s of the drive")
                assert robot.outputs[-1].pose.covariance[35] < 0.1
            check_outputs(robot.outputs)


@launch_testing.post_shutdown_test()
class TestAfterwards(unittest.TestCase):
    def test_every_process_exits_0(self, proc_info, folder):
        folder.cleanup()
        launch_testing.asserts.assertExitCodes(proc_info)
