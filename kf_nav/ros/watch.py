"""Faults that show only in the ROS graph: silent topics, wrong types, no clock and no tf."""

import time
from collections.abc import Iterator

from rclpy.node import Node

from kf_nav.core.measurements import SECOND
from kf_nav.core.results import Estimate, Finding
from kf_nav.core.settings import Settings
from kf_nav.ros.discovery import Discovery
from kf_nav.ros.inputs import HIGHEST_RATE, Inputs
from kf_nav.ros.silence import PATIENCE, Silence
from kf_nav.ros.transforms import Transforms

LONGEST_GAP = 0.5  # s between two checks; in a longer gap, the node itself was stalled and could not listen
_CLOCK_PATIENCE = 10.0  # s; a player that starts after the node takes 5 s to send its first time


class Watch:
    def __init__(
        self, node: Node, settings: Settings, inputs: Inputs, transforms: Transforms, may_choose: bool
    ) -> None:
        self._node, self._settings, self._inputs, self._transforms = node, settings, inputs, transforms
        self._checked = time.monotonic()
        self._now = 0
        self._shed: dict[str, int] = {}
        self._chosen: Finding | None = None
        self._silence = Silence(node, settings, inputs)
        self._discovery: Discovery | None = None
        if may_choose and inputs.topics[0].roles == ["fix"]:
            is_remapped = inputs.topics[0].name != node.resolve_topic_name(
                settings.fix_topics[0], only_expand=True
            )
            self._discovery = None if is_remapped else Discovery(node)
        self._without_clock = self._without_odometry = self._without_estimate = 0.0

    def check(self, now: int, estimate: Estimate | None) -> Iterator[Finding]:
        """What is wrong at present. Time does not count while the clock is paused or the node is stalled."""
        wall = time.monotonic()
        awake = min(wall - self._checked, LONGEST_GAP)
        elapsed = max(0.0, min(awake, (now - self._now) / SECOND))
        self._checked, self._now = wall, now
        self._without_clock += awake
        if now == 0 and self._without_clock > _CLOCK_PATIENCE:
            yield Finding(
                "no_clock",
                "",
                "use_sim_time is true, but no time has come on /clock. Start the simulator, play the bag "
                "with --clock, or set use_sim_time to false.",
            )
        if self._discovery:
            self._choose_receiver(self._discovery)
        if self._discovery and self._chosen:
            yield self._chosen
        for topic in self._inputs.topics:
            yield from self._silence.check(topic, elapsed, estimate)
            if topic.shed > self._shed.get(topic.name, 0):
                self._shed[topic.name] = topic.shed
                yield Finding(
                    "flood",
                    topic.name,
                    f"{topic.name} sends more than {HIGHEST_RATE:g} messages a second. The excess is "
                    "dropped, and counted on /diagnostics. Lower its rate.",
                )
        yield from self._check_positions(elapsed, estimate is not None)
        yield from self._check_tf(elapsed)

    def _choose_receiver(self, discovery: Discovery) -> None:
        """Use the only receiver until the default topic has a publisher, and from then on the default."""
        given, present = self._settings.fix_topics[0], self._inputs.topics[0]
        default = self._node.resolve_topic_name(given)
        if self._node.count_publishers(default):
            self._discovery = None
            if present.name != default:
                self._inputs.take_fixes_from(given)
                self._node.get_logger().info(f"{default} has a publisher now, and replaces {present.name}.")
        elif (
            present.name == default
            and (topic := discovery.sole_receiver())
            and all(topic != other.name for other in self._inputs.topics)
        ):
            self._inputs.take_fixes_from(topic)
            self._chosen = Finding(
                "fix_topic_chosen",
                topic,
                f"Nothing publishes on {default}, so the fixes are taken from {topic}, the only receiver "
                "here. Set fix_topics to make that permanent, or to choose another.",
            )

    def _check_positions(self, elapsed: float, estimating: bool) -> Iterator[Finding]:
        role, remedy = (
            ("fix", "Give the receiver a view of the sky")
            if self._settings.fix_topics
            else ("pose", "Check that the localiser has found its position")
        )
        heard = [
            topic.name
            for topic in self._inputs.topics
            if role in topic.roles and topic.received and not topic.is_disabled
        ]
        self._without_estimate = self._without_estimate + elapsed if heard and not estimating else 0.0
        if self._without_estimate > PATIENCE:
            yield Finding(
                "no_fix",
                "",
                f"There is no output, because {' and '.join(heard)} gave no usable position. "
                f"/diagnostics counts the dropped messages by reason. {remedy}.",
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
                "between the two. Turn that node's transform off (in a drive controller, enable_odom_tf: "
                "false), or set publish_local to false.",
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
