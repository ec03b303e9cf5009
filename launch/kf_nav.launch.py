"""Runs the node."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

from launch import LaunchDescription


def generate_launch_description():
    default_file = Path(get_package_share_directory("kf_nav"), "config", "kf_nav.yaml")
    return LaunchDescription(
        [
            DeclareLaunchArgument("params_file", default_value=str(default_file), description="Parameters"),
            DeclareLaunchArgument(
                "use_sim_time",
                default_value="",
                description="true or false; if not given, as in params_file, or else false",
            ),
            DeclareLaunchArgument("namespace", default_value="", description="Of the node and its topics"),
            OpaqueFunction(function=_node),
        ]
    )


def _node(context):
    given = context.launch_configurations
    # Not by `parameters=`, which only warns of a file that is not there.
    arguments = ["--params-file", given["params_file"]]
    if given["use_sim_time"]:
        arguments += ["-p", f"use_sim_time:={given['use_sim_time']}"]
    return [
        Node(
            package="kf_nav",
            executable="kf_nav_node",
            namespace=given["namespace"] or None,
            ros_arguments=arguments,
            output="screen",
        )
    ]
