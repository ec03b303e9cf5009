"""Plays a bag with its clock, where rosbag2 is not installed or cannot read it. For bag.launch.py."""

import argparse
import sys
from pathlib import Path
from typing import Any

from rclpy.node import Node

from kf_nav.files.errors import InputError, LibraryError, explained_imports
from kf_nav.offline.bags.decoding import standard_types
from kf_nav.offline.bags.reader import Bag, Topic
from kf_nav.ros.executor import ros_context
from kf_nav.ros.inputs import message_class
from kf_nav.ros.playback import Playback, playback_rate
from kf_nav.ros.stopping import StopSignal

NOT_PLAYED = ("/rosout", "/rosout_agg", "/parameter_events")


def main() -> int:
    parser = argparse.ArgumentParser(
        description="Publish a ROS 1 or ROS 2 bag, and on /clock its own clock or else its time."
    )
    parser.add_argument("bag", type=Path)
    parser.add_argument("--rate", type=playback_rate, default=1.0, help="times real time")
    arguments = parser.parse_args()
    try:
        with explained_imports(), StopSignal() as stop, Bag([arguments.bag]) as bag, ros_context():
            _play(bag, arguments.rate, stop)
    except (InputError, OSError, LibraryError) as error:
        print(f"Cannot play: {error}", file=sys.stderr)
        return 2
    return 0


def _play(bag: Bag, rate: float, stop: StopSignal) -> None:
    node = Node("kf_nav_player")
    log = node.get_logger()
    # A name can carry only one type, so the type with the most messages wins it.
    named = {topic.name: topic for topic, _ in reversed(bag.topics.most_common())}
    types = {topic: kind for topic in named.values() if (kind := _playable_type(bag, topic))}
    if skipped := sorted(named.keys() - {topic.name for topic in types} - set(NOT_PLAYED)):
        log.info(f"Not playing {', '.join(skipped)}: their types are not installed.")
    if not types:
        raise InputError(f"no topic has an installed type. {bag.listing()}")
    playback = Playback(node, {topic.name: kind for topic, kind in types.items()}, lambda: stop.requested)
    if not playback.wait_for_listener(timeout=15.0):
        log.warning(f"kf_nav does not listen to the bag. {bag.listing()}")
    playback.play(((time, topic.name, data) for topic, time, data in bag.ros2_messages(types)), rate)
    for finding in bag.findings:
        log.warning(f"[{finding.code}] {finding.message}")
    node.destroy_node()


def _playable_type(bag: Bag, topic: Topic) -> Any:
    if topic.name in NOT_PLAYED or (topic.name == "/clock" and topic != bag.clock):
        return None
    if bag.ros1 and topic.type not in standard_types(True).types:
        return None
    try:
        return message_class(topic.type)
    except (ImportError, AttributeError, ValueError):
        return None


if __name__ == "__main__":
    sys.exit(main())
