"""Faults that show only in the ROS graph: silent topics, wrong types, no clock and no tf."""

import time
from collections.abc import Iterator

from rclpy.node import Node

from kf_nav.core.measurements import SECOND
from kf_nav.core.results import Finding
from kf_nav.core.settings import Settings
from kf_nav.ros.inputs import HIGHEST_RATE, Inputs, Topic
from kf_nav.ros.outputs import FIX_TOPIC, ODOMETRY_TOPIC
from kf_nav.ros.transforms import Transforms

PATIENCE = 5.0  # s


class Watch:
    def __init__(self, node: Node, settings: Settings, inputs: Inputs, transforms: Transforms) -> None:
        self._node, self._settings, self._inputs, self._transforms = node, settings, inputs, transforms
        self._started = self._checked = time.monotonic()
        self._now = 0
        self._without_odometry = self._without_estimate = 0.0

    def check(self, now: int, estimating: bool) -> Iterator[Finding]:
        """What is wrong at present. Waiting counts only while both clocks run, so a pause is no silence."""
        wall = time.monotonic()
        elapsed = max(0.0, min(wall - self._checked, (now - self._now) / SECOND))
        self._checked, self._now = wall, now
        if now == 0 and wall - self._started > PATIENCE:
            yield Finding(
                "no_clock",
                "",
                "use_sim_time is true, but no time has come on /clock. Start the simulator, play the bag "
                "with --clock, or set use_sim_time to false.",
            )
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

    def _explain_silence(self, topic: Topic, is_new: bool) -> Iterator[Finding]:
        published, parameter = topic.published_types(), f"{topic.roles[0]}_topics"
        if published and published.isdisjoint(topic.types):
            yield Finding(
                "wrong_type",
                topic.name,
                f"{topic.name} carries {', '.join(sorted(published))}, but {parameter} takes "
                f"{', '.join(topic.types)}. {self._candidates(topic)} Set {parameter}.",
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
        taken = {self._node.resolve_topic_name(name) for name in (ODOMETRY_TOPIC, FIX_TOPIC, "initialpose")}
        taken |= {other.name for other in self._inputs.topics}
        fitting = [
            f"{name} ({kind.split('/')[-1]})"
            for name, kinds in self._node.get_topic_names_and_types()
            for kind in kinds
            if kind in topic.types and name not in taken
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
        self._without_odometry = self._without_odometry + elapsed if self._transforms.lacks_odometry else 0.0
        if self._without_odometry > PATIENCE:
            yield Finding(
                "no_odom_transform",
                "",
                f"{settings.map_frame} → {settings.odom_frame} is not published, because /tf has no "
                f"{settings.odom_frame} → {settings.base_frame}. Publish that from the wheel odometry, "
                "correct odom_frame and base_frame, or set publish_tf to map_to_base if there is no odom "
                "frame.",
            )
