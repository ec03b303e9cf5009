"""Finds the receiver of a robot that has not named one."""

import re
import time

from rclpy.node import Node

from kf_nav.messages import names
from kf_nav.messages.converter import RECEIVER_TYPES

_STEADY = 2.0  # s for which there must be just one, as nodes start and are discovered one by one
_OF_A_ROBOT = ("odom", "cmd_vel", "tf", "robot_description", "joint_states", "odometry/filtered")


class Discovery:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._seen: list[str] = []
        self._since = time.monotonic()

    def sole_receiver(self) -> str | None:
        """The one topic in the node's namespace that a receiver publishes, if that has held for a while."""
        if (found := self._receivers()) != self._seen:
            self._seen, self._since = found, time.monotonic()
        return found[0] if len(found) == 1 and time.monotonic() - self._since > _STEADY else None

    def _receivers(self) -> list[str]:
        """A driver that publishes its fix in both types counts once."""
        topics = dict(self._node.get_topic_names_and_types())
        namespace = self._node.get_namespace().rstrip("/")
        found: dict[str, set[tuple[str, str]]] = {}
        for kind in RECEIVER_TYPES:
            known = set().union(*found.values())
            for topic in sorted(name for name, kinds in topics.items() if kind in kinds):
                if topic.startswith(f"{namespace}/") and _may_be_ours(topic, namespace, topics):
                    infos = self._node.get_publishers_info_by_topic(topic)
                    nodes = {(info.node_namespace, info.node_name) for info in infos}
                    if nodes - known and not any(is_filter(name) for _, name in nodes):
                        found[topic] = nodes
        return list(found)


def is_filter(node_name: str, words: re.Pattern[str] = names.ESTIMATE) -> bool:
    return bool(words.search(node_name)) or "navsat_transform" in node_name


def _may_be_ours(topic: str, namespace: str, topics: dict[str, list[str]]) -> bool:
    """Not a filter's output or a goal, nor under a namespace that looks like another robot's."""
    name = topic[len(namespace) :]
    if any(pattern.search(name) for pattern in (names.ESTIMATE, names.NO_SENSOR)):
        return False
    parts = name.split("/")[1:-1]
    folders = ["/".join([namespace, *parts[:count]]) for count in range(1, len(parts) + 1)]
    return not any(names.ROBOT.fullmatch(part) for part in parts) and not any(
        f"{folder}/{own}" in topics and not names.RECEIVER.search(folder.rpartition("/")[2])
        for folder in folders
        for own in _OF_A_ROBOT
    )
