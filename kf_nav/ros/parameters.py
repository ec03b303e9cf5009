"""The settings as ROS parameters."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import rclpy.parameter
from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor
from rclpy.node import Node

from kf_nav.core.parameter import Parameter, SettingsError
from kf_nav.core.settings import PARAMETERS, Settings
from kf_nav.files.config import ROS_KEYS
from kf_nav.ros.parameter_files import read_file


def declare_settings(node: Node, files: Sequence[Path]) -> tuple[Settings, set[str]]:
    """Declare each: from the defaults, then `files`, then the command line. Also returns those given."""
    values: dict[str, Any] = {}
    for path in files:
        values |= read_file(path, node.get_fully_qualified_name(), node.get_logger().warning)
    # rclpy has no public way to list the values that it was given for names that nobody declares.
    values |= values_of(node._parameter_overrides.values())
    settings = Settings().updated(own(values))
    if not isinstance(simulated := values.get("use_sim_time", False), bool):
        raise SettingsError(f"use_sim_time must be true or false, not {simulated!r}")
    node.set_parameters([rclpy.parameter.Parameter("use_sim_time", value=simulated)])
    for name, parameter in PARAMETERS.items():
        value = getattr(settings, name)
        value = list(value) if parameter.is_list else value
        node.declare_parameter(name, value, _descriptor(parameter), ignore_override=True)
    return settings, set(values)


def values_of(parameters: Iterable[rclpy.parameter.Parameter]) -> dict[str, Any]:
    return {parameter.name: parameter.value for parameter in parameters}


def own(values: Mapping[str, Any]) -> dict[str, Any]:
    """Without the parameters that ROS gives every node."""
    return {name: value for name, value in values.items() if str(name).split(".")[0] not in ROS_KEYS}


def _descriptor(parameter: Parameter) -> ParameterDescriptor:
    """Typed dynamically, so that 30 may stand for 30.0 and one string for a list. Settings checks it."""
    constraints = []
    if parameter.choices:
        constraints.append(f"One of {', '.join(parameter.choices)}.")
    if parameter.limits and parameter.is_list:
        constraints.append("Each from {:g} to {:g}.".format(*parameter.limits))
    if not parameter.live:
        constraints.append("Can change only while the node is unconfigured.")
    descriptor = ParameterDescriptor(
        description=parameter.description + (f" [{parameter.unit}]" if parameter.unit else ""),
        additional_constraints=" ".join(constraints),
        dynamic_typing=True,
    )
    if parameter.limits and not parameter.is_list:
        low, high = map(float, parameter.limits)
        descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    return descriptor
