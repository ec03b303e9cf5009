"""Publishing a recording and its clock, for the player and the demo."""

import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock

from kf_nav.core.measurements import SECOND
from kf_nav.files.config import NODE

CLOCK_STEP = SECOND // 100
DISCOVERY = 1.0  # s from the first of the node's subscriptions until the rest can be counted on

Event = tuple[int, str, Any]  # time in nanoseconds, topic, and a message or its bytes


class Playback:
    def __init__(self, node: Node, types: Mapping[str, Any], should_stop: Callable[[], bool]) -> None:
        latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._publishers = {
            topic: node.create_publisher(kind, topic, latched if topic.endswith("/tf_static") else 100)
            for topic, kind in types.items()
        }
        self._clock = None if "/clock" in types else node.create_publisher(Clock, "/clock", 10)
        self._node = node
        self._should_stop = should_stop

    def wait_for_listener(self, timeout: float) -> bool:
        """Whether kf_nav came to listen on a topic. DDS may find another listener seconds sooner."""
        deadline = time.monotonic() + timeout
        while not any(self._is_heard(topic) for topic in self._publishers if topic != "/clock"):
            if time.monotonic() > deadline or self._should_stop():
                return False
            time.sleep(0.05)
        time.sleep(DISCOVERY)
        return True

    def _is_heard(self, topic: str) -> bool:
        listeners = self._node.get_subscriptions_info_by_topic(topic)
        return any(each.node_name == NODE for each in listeners)

    def play(self, events: Iterable[Event], rate: float) -> None:
        """Publish at `rate` times real time. Each tick of the clock follows the messages up to its time."""
        tick, due = None, time.monotonic()
        for stamp, topic, message in events:
            if tick is None:
                tick = stamp
            while tick < stamp:
                self._publish_clock(tick)
                tick += CLOCK_STEP
                # Time lost to a busy machine is not made up, for a burst would overflow the listeners.
                due = max(due + CLOCK_STEP / SECOND / rate, time.monotonic() - 0.01)
                time.sleep(max(0.0, due - time.monotonic()))
                if self._should_stop():
                    return
            self._publishers[topic].publish(message)
        if tick is not None:
            self._publish_clock(tick)
            time.sleep(0.2)  # Lets the last messages leave.

    def _publish_clock(self, stamp: int) -> None:
        if self._clock:  # Else the recording has its own, and the ticks only set the pace.
            message = Clock()
            message.clock.sec, message.clock.nanosec = divmod(stamp, SECOND)
            self._clock.publish(message)


def playback_rate(text: str) -> float:
    """For argparse."""
    if not 0 < float(text) < float("inf"):
        raise ValueError(text)
    return float(text)
