"""Faults that show only in the ROS graph: silent topics, wrong types, no clock and no tf."""

import time
from collections.abc import Iterator

from rclpy.node import Node

from kf_nav.core.measurements import SECOND
from kf_nav.core.results import Finding
from kf_nav.core.settings import Settings
from kf_nav.messages.converter import COMMAND_TYPES
from kf_nav.messages.names import COMMAND
from kf_nav.ros.discovery import Discovery
from kf_nav.ros.inputs import HIGHEST_RATE, Inputs, Topic, is_installed
from kf_nav.ros.outputs import POSE_TOPIC, own_topics
from kf_nav.ros.services import SET_POSE_TOPICS
from kf_nav.ros.transforms import Transforms

PATIENCE = 5.0  # s
LONGEST_GAP = 0.5  # s between two checks; in a longer gap, the node itself was stalled and could not listen


class Watch:
    def __init__(
        self, node: Node, settings: Settings, inputs: Inputs, transforms: Transforms, may_choose: bool
    ) -> None:
        self._node, self._settings, self._inputs, self._transforms = node, settings, inputs, transforms
        self._checked = time.monotonic()
        self._now = 0
        self._default = settings.fix_topics[0]
        is_remapped = node.resolve_topic_name(self._default) != node.resolve_topic_name(
            self._default, only_expand=True
        )
        self._discovery = (
            Discovery(node) if may_choose and not is_remapped and inputs.topics[0].roles == ["fix"] else None
        )
        self._without_clock = self._without_odometry = self._without_estimate = 0.0

    def check(self, now: int, estimating: bool) -> Iterator[Finding]:
        """What is wrong at present. Time does not count while the clock is paused or the node is stalled."""
        wall = time.monotonic()
        awake = min(wall - self._checked, LONGEST_GAP)
        elapsed = max(0.0, min(awake, (now - self._now) / SECOND))
        self._checked, self._now = wall, now
        self._without_clock += awake
        if now == 0 and self._without_clock > PATIENCE:
            yield Finding(
                "no_clock",
                "",
                "use_sim_time is true, but no time has come on /clock. Start the simulator, play the bag "
                "with --clock, or set use_sim_time to false.",
            )
        if self._discovery:
            yield from self._choose_receiver(self._discovery)
        for topic in self._inputs.topics:
            was_patient, topic.silence = topic.silence <= PATIENCE, topic.silence + elapsed
            if topic.silence > PATIENCE:
                yield from self._explain_silence(topic, was_patient)
            if topic.shed:
                yield Finding(
                    "flood",
                    topic.name,
                    f"{topic.name} sends more than {HIGHEST_RATE:g} messages a second. The excess is shed, "
                    "and counted on /diagnostics. Lower its rate.",
                )
        yield from self._check_fixes(elapsed, estimating)
        yield from self._check_tf(elapsed)

    def _choose_receiver(self, discovery: Discovery) -> Iterator[Finding]:
        """While nothing publishes on the default. If something starts to, that wins for good."""
        default, present = self._node.resolve_topic_name(self._default), self._inputs.topics[0]
        if self._node.count_publishers(default):
            self._discovery = None
            if present.name != default:
                self._inputs.take_fixes_from(self._default)
                self._node.get_logger().info(f"{default} has a publisher now, and replaces {present.name}.")
        elif (
            present.name == default
            and (topic := discovery.sole_receiver())
            and all(topic != other.name for other in self._inputs.topics)
        ):
            self._inputs.take_fixes_from(topic)
            yield Finding(
                "fix_topic_chosen",
                topic,
                f"Nothing publishes on {default}, so the fixes are taken from {topic}, the only receiver "
                "here. Set fix_topics to settle it.",
            )

    def _explain_silence(self, topic: Topic, is_new: bool) -> Iterator[Finding]:
        published, parameter = topic.published_types(), f"{topic.roles[0]}_topics"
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
        elif is_new and topic.received:
            yield Finding(
                "input_stopped",
                topic.name,
                f"{topic.name} has sent nothing for {PATIENCE:g} s. kf_nav carries on without it, and uses "
                "it again when it returns. Check its driver.",
            )
        elif is_new:
            seen = "has a publisher, but has sent nothing" if published else "has no publisher"
            optional = "" if "fix" in topic.roles else ', or to "" if the robot has no such sensor'
            yield Finding(
                "silent_input",
                topic.name,
                f"Waiting for {topic.name}, which {seen}. {self._candidates(topic)} "
                f"Set {parameter} to the right topic{optional}.",
            )

    def _candidates(self, topic: Topic) -> str:
        taken = own_topics(self._node, self._settings)
        taken |= {self._node.resolve_topic_name(name) for name in (POSE_TOPIC, *SET_POSE_TOPICS)}
        taken |= {other.name for other in self._inputs.topics}
        fitting = [
            f"{name} ({kind.split('/')[-1]})"
            for name, kinds in self._node.get_topic_names_and_types()
            for kind in kinds
            if kind in topic.types
            and name not in taken
            and not (kind in COMMAND_TYPES and COMMAND.search(name))
        ]
        return f"Topics of a fitting type: {', '.join(fitting) or 'none'}."

    def _check_fixes(self, elapsed: float, estimating: bool) -> Iterator[Finding]:
        heard = [topic.name for topic in self._inputs.topics if "fix" in topic.roles and topic.received]
        self._without_estimate = self._without_estimate + elapsed if heard and not estimating else 0.0
        if self._without_estimate > PATIENCE:
            yield Finding(
                "no_fix",
                "",
                f"There is no output, because {' and '.join(heard)} gave no usable position. "
                "/diagnostics counts the reasons. Give the receiver a view of the sky.",
            )

    def _check_tf(self, elapsed: float) -> Iterator[Finding]:
        settings = self._settings
        if not self._transforms.available and settings.publish_tf != "none":
            yield Finding(
                "no_tf",
                "",
                "tf2_msgs is not installed, so no transform is published or read. Install it, or set "
                "publish_tf to none.",
            )
        if child := self._transforms.rival():
            yield Finding(
                "second_odom_transform",
                "",
                f"Another node also publishes {settings.odom_frame} → {child}, so the robot will jump "
                "between the two. Stop that, as with a drive controller's enable_odom_tf: false, or turn "
                "publish_local off.",
            )
        self._without_odometry = self._without_odometry + elapsed if self._transforms.lacks_odometry else 0.0
        if self._without_odometry > PATIENCE:
            yield Finding(
                "no_odom_transform",
                "",
                f"{settings.map_frame} → {settings.odom_frame} is not published, because /tf has no "
                f"{settings.odom_frame} → {settings.base_frame}. Set publish_local to true, publish it "
                "from the wheels, correct odom_frame and base_frame, or set publish_tf to map_to_base if "
                "there is no odom frame.",
            )
