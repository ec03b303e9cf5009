"""Runs the node."""

import json
from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

from kf_nav.core.settings import PARAMETERS
from kf_nav.files.config import parse_value
from launch import LaunchDescription

# Those that are given win over params_file. A list is a,b and an empty one [].
SETTINGS = [name for name in PARAMETERS if name.endswith("_topics")]
SETTINGS += ["datum", "base_frame", "publish_local", "global_from_ll"]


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
            DeclareLaunchArgument(
                "namespaced_tf",
                default_value="false",
                description="true puts /tf and /tf_static in the namespace, and turns global_from_ll on",
            ),
            *(
                DeclareLaunchArgument(name, default_value="", description=PARAMETERS[name].description)
                for name in SETTINGS
            ),
            OpaqueFunction(function=_node),
        ]
    )


def _node(context):
    given = context.launch_configurations
    # Not by `parameters=`, which only warns of a file that is not there.
    arguments = ["--params-file", given["params_file"]]
    if given["use_sim_time"]:
        arguments += ["-p", f"use_sim_time:={given['use_sim_time']}"]
    if given["namespaced_tf"].lower() not in ("true", "false"):
        raise RuntimeError(f"namespaced_tf must be true or false, not {given['namespaced_tf']!r}")
    texts = {name: given[name] for name in SETTINGS if given[name]}
    if given["namespaced_tf"].lower() == "true":
        arguments += ["-r", "/tf:=tf", "-r", "/tf_static:=tf_static"]
        texts.setdefault("global_from_ll", "true")
    for name, text in texts.items():
        value = PARAMETERS[name].check(name, parse_value(name, text))
        arguments += ["-p", f"{name}:={json.dumps([''] if value == () else value)}"]
    return [
        Node(
            package="kf_nav",
            executable="kf_nav_node",
            namespace=given["namespace"] or None,
            ros_arguments=arguments,
            output="screen",
        )
    ]
