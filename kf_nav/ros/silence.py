"""How long an input has been silent, and the likely cause."""

from collections.abc import Iterator

from rclpy.node import Node

from kf_nav.core.results import Estimate, Finding
from kf_nav.core.settings import Settings
from kf_nav.messages.converter import COMMAND_TYPES
from kf_nav.messages.names import COMMAND, ESTIMATE, FILTER, NO_SENSOR
from kf_nav.ros.discovery import is_filter
from kf_nav.ros.inputs import Inputs, Topic, is_installed
from kf_nav.ros.outputs import LEVEL_TOPIC, POSE_TOPIC, own_topics
from kf_nav.ros.services import SET_POSE_TOPICS

PATIENCE = 5.0  # s
# By default, AMCL publishes after 0.25 m and slam_toolbox after 0.5 m.
_BRISK = 0.4  # m/s; below it, a localiser's silence counts by distance, so that PATIENCE is at least 2 m
_AT_REST = 0.05  # m/s; a lower speed may be noise, which would add up over a long stop
_IMU = "sensor_msgs/msg/Imu"  # An IMU's own filter only adds the orientation.


class Silence:
    def __init__(self, node: Node, settings: Settings, inputs: Inputs) -> None:
        self._node, self._settings, self._inputs = node, settings, inputs
        self._said: dict[str, list[Finding]] = {}  # of each topic, while its silence lasts

    def check(self, topic: Topic, elapsed: float, estimate: Estimate | None) -> Iterator[Finding]:
        if topic.is_disabled:
            topic.silence = 0.0
            return
        was_patient = topic.silence <= PATIENCE
        topic.silence += elapsed * _weight(topic, estimate)
        if topic.silence > PATIENCE:
            self._said[topic.name] = list(self._explain(topic, was_patient))
            yield from self._said[topic.name]

    def _explain(self, topic: Topic, is_new: bool) -> Iterator[Finding]:
        published, parameter = topic.published_types(), f"{topic.roles[0]}_topics"
        is_localiser = bool(published) and "pose" in topic.roles
        if published and published.isdisjoint(topic.types):
            yield Finding(
                "wrong_type",
                topic.name,
                f"{topic.name} carries {', '.join(sorted(published))}, but {parameter} takes "
                f"{', '.join(topic.types)}. {self._candidates(topic)} Set {parameter}.",
            )
        elif published and not any(map(is_installed, published)):
            package = min(published).split("/")[0]
            yield Finding(
                "wrong_type",
                topic.name,
                f"{topic.name} carries {min(published)}, and {package} is not installed: "
                f"sudo apt install ros-$ROS_DISTRO-{package.replace('_', '-')}",
            )
        elif not is_new:
            yield from self._said.get(topic.name, ())
        elif topic.received:
            span = "while the vehicle moved" if is_localiser else f"for {PATIENCE:g} s"
            yield Finding(
                "input_stopped",
                topic.name,
                f"{topic.name} has sent nothing {span}. kf_nav carries on without it, and uses it again "
                "when it returns. Check the node that publishes it.",
            )
        elif is_localiser:
            yield Finding(
                "silent_input",
                topic.name,
                f"Waiting for {topic.name}, which has a publisher, but has sent nothing. A localiser such as "
                "AMCL needs an initial pose, and after that publishes only when the vehicle moves.",
            )
        else:
            seen = "has a publisher, but has sent nothing" if published else "has no publisher"
            optional = "" if self._is_needed(topic) else ', or to "" if the robot has no such sensor'
            yield Finding(
                "silent_input",
                topic.name,
                f"Waiting for {topic.name}, which {seen}. {self._candidates(topic)} "
                f"Set {parameter} to the right topic{optional}.",
            )

    def _is_needed(self, topic: Topic) -> bool:
        """One of fix_topics and pose_topics must name a topic."""
        has_both = self._settings.fix_topics and self._settings.pose_topics
        return not has_both and ("fix" in topic.roles or "pose" in topic.roles)

    def _candidates(self, topic: Topic) -> str:
        taken = own_topics(self._node, self._settings)
        taken |= {self._node.resolve_topic_name(name) for name in (POSE_TOPIC, LEVEL_TOPIC, *SET_POSE_TOPICS)}
        taken |= {other.name for other in self._inputs.topics}
        fitting = [
            f"{name} ({kind.split('/')[-1]})"
            for name, kinds in self._node.get_topic_names_and_types()
            for kind in kinds
            if kind in topic.types and name not in taken and self._is_sensor(name, kind, topic.roles)
        ]
        return f"Topics of a fitting type: {', '.join(fitting) or 'none'}."

    def _is_sensor(self, name: str, kind: str, roles: list[str]) -> bool:
        """Whether it is published, and is no command, goal or filter's output."""
        filters = FILTER if "pose" in roles else ESTIMATE
        if NO_SENSOR.search(name) or (kind in COMMAND_TYPES and COMMAND.search(name)):
            return False
        if filters.search(name) and kind != _IMU:
            return False
        publishers = self._node.get_publishers_info_by_topic(name)
        return any(each.topic_type == kind and not is_filter(each.node_name, filters) for each in publishers)


def _weight(topic: Topic, estimate: Estimate | None) -> float:
    """The share of the time that counts as silence. A running localiser need publish only after moving."""
    if "pose" not in topic.roles or topic.type_name not in topic.published_types():
        return 1.0
    if estimate is None:
        return 0.0 if topic.received else 1.0
    speed = abs(complex(estimate.v_east, estimate.v_north))
    return min(speed / _BRISK, 1.0) if speed > _AT_REST else 0.0
