"""Runs the node on a simulated drive, then prints its errors and saves a plot."""

import sys
from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, ExecuteProcess, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchDescription


def generate_launch_description():
    view = Path(get_package_share_directory("kf_nav"), "config", "kf_nav.rviz")
    options = ["--node-running", "--rate", LaunchConfiguration("rate"), "--plot", LaunchConfiguration("plot")]
    return LaunchDescription(
        [
            DeclareLaunchArgument("rate", default_value="1.0", description="Times real time"),
            DeclareLaunchArgument("plot", default_value="kf_nav_demo.png", description="Where to save it"),
            DeclareLaunchArgument("rviz", default_value="false", description="Show the drive in RViz"),
            Node(
                package="kf_nav",
                executable="kf_nav_node",
                parameters=[{"use_sim_time": True, "publish_tf": "map_to_base"}],
                output="screen",
                on_exit=Shutdown(),
            ),
            ExecuteProcess(
                cmd=[sys.executable, "-u", "-m", "kf_nav.ros.demo", *options],
                name="demo",
                output="screen",
                on_exit=Shutdown(),
            ),
            Node(
                package="rviz2",
                executable="rviz2",
                arguments=["-d", str(view)],
                parameters=[{"use_sim_time": True}],
                condition=IfCondition(LaunchConfiguration("rviz")),
            ),
        ]
    )
