"""Runs the node on a recording, in simulated time, and stops at its end."""

import sys
from importlib.util import find_spec
from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, ExecuteProcess, LogInfo, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from kf_nav.offline.bags.files import bag_files, storage_kind
from kf_nav.offline.config import load_settings
from launch import LaunchDescription


def generate_launch_description():
    default_file = Path(get_package_share_directory("kf_nav"), "config", "kf_nav.yaml")
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="A ROS 2 or ROS 1 bag"),
            DeclareLaunchArgument("params_file", default_value=str(default_file), description="Parameters"),
            DeclareLaunchArgument("rate", default_value="1.0", description="Times real time"),
            OpaqueFunction(function=_node_and_player),
        ]
    )


def _node_and_player(context):
    given = context.launch_configurations
    bag, params_file = Path(given["bag"]).expanduser(), Path(given["params_file"]).expanduser()
    if not bag.exists() or not bag_files(bag):
        raise RuntimeError(f"{bag} is not a bag")
    topics, notes = _input_topics(bag, params_file) if find_spec("rosbags") else ({}, [])
    return [
        *(LogInfo(msg=note) for note in notes),
        Node(
            package="kf_nav",
            executable="kf_nav_node",
            parameters=[str(params_file), {"use_sim_time": True, **topics}],
            output="screen",
            on_exit=Shutdown(),
        ),
        ExecuteProcess(cmd=_player(bag, given["rate"]), name="player", output="screen", on_exit=Shutdown()),
    ]


def _input_topics(path, params_file):
    """The topics that `kf_nav replay` would choose, as parameters."""
    from kf_nav.messages.converter import ROLES
    from kf_nav.offline.bags.reader import Bag
    from kf_nav.offline.bags.topics import choose_topics

    with Bag([path]) as bag:
        inputs, notes = choose_topics(bag, load_settings(params_file))
    names = {role: [topic.name for its_role, topic in inputs if its_role == role] for role in ROLES}
    return {f"{role}_topics": names[role] or [""] for role in ROLES}, notes


def _player(bag, rate):
    is_ros1 = storage_kind(bag_files(bag)[0]) == "bag"
    if find_spec("ros2bag") and not is_ros1:
        return ["ros2", "bag", "play", str(bag), "--clock", "100", "--rate", rate, "--delay", "3"]
    return [sys.executable, "-m", "kf_nav.ros.player", str(bag), "--rate", rate]
