"""Runs the node on a recording, in simulated time, and stops at its end."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, ExecuteProcess, LogInfo, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from kf_nav.files.config import load_settings
from kf_nav.files.errors import explained_imports, how_to_install
from kf_nav.offline.bags.files import as_rosbag2_opens, bag_files
from launch import LaunchDescription

# s from when rosbag2 has made its publishers until it uses them. It does not wait for DDS to connect them.
DISCOVERY = "3"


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
    topics, notes, has_clock, is_whole = _contents(bag, params_file)
    player = ExecuteProcess(
        cmd=_player(bag, given["rate"], has_clock, is_whole),
        name="player",
        output="screen",
        on_exit=Shutdown(),
    )

    def play(event, context):
        if context.is_shutdown:
            return None
        return Shutdown(reason="the wait for kf_nav has failed") if event.returncode else player

    return [
        *(LogInfo(msg=note) for note in notes),
        Node(
            package="kf_nav",
            executable="kf_nav_node",
            parameters=[str(params_file), {"use_sim_time": True, **topics}],
            output="screen",
            on_exit=Shutdown(),
        ),
        Node(
            executable=sys.executable,
            arguments=["-m", "kf_nav.ros.ready"],
            exec_name="ready",
            output="screen",
            on_exit=play,
        ),
    ]


def _contents(path, params_file):
    """The topics that `kf_nav replay` would choose; notes; and whether the bag has a clock, and is whole."""
    with explained_imports():  # At the top of the file, launch would add a guess at a syntax error.
        from kf_nav.messages.converter import ROLES
        from kf_nav.offline.bags.reader import Bag
        from kf_nav.offline.bags.topics import choose_topics
        from kf_nav.offline.recording import named
    settings = load_settings(params_file)
    try:
        with Bag([path]) as bag:
            (inputs, notes), has_clock = choose_topics(bag, settings), bool(bag.clock)
    except ModuleNotFoundError as error:  # It is compressed, which rosbag2 can still play.
        listing = bag_files(path)[0].with_name("metadata.yaml")
        has_clock = listing.is_file() and "rosgraph_msgs/msg/Clock" in listing.read_text(errors="replace")
        return (
            {},
            [f"The topics are those of params_file. To find them in the bag, {how_to_install(error)}."],
            has_clock,
            True,
        )
    for role, topic in inputs:
        if topic.type not in ROLES[role]:
            raise RuntimeError(
                f"the node cannot subscribe to {topic.name}, a {topic.type}. `kf_nav replay` reads this bag"
            )
    names = {role: [topic.name for its_role, topic in inputs if its_role == role] for role in ROLES}
    names["disabled"] = named(settings.disabled_topics, [topic.name for _, topic in inputs])
    return {f"{key}_topics": each or [""] for key, each in names.items()}, notes, has_clock, not bag.findings


def _player(bag, rate, has_clock, is_whole):
    """rosbag2 where it can open the bag, since it knows more types and their QoS."""
    if (
        is_whole
        and find_spec("ros2bag")
        and (name := as_rosbag2_opens(bag, os.environ.get("ROS_DISTRO", "")))
    ):
        clock = [] if has_clock else ["--clock", "100"]
        return ["ros2", "bag", "play", str(name), *clock, "--rate", rate, "--delay", DISCOVERY]
    return [sys.executable, "-m", "kf_nav.ros.player", str(bag), "--rate", rate]
