"""The node's end of a bond, by which Nav2's lifecycle manager notices that it has crashed or hangs.

It only sends. Like Nav2's own servers, the node carries on if the manager dies, and the manager's end needs
nothing but heartbeats. bondpy does not fit: it beats from a thread of its own even while the filter hangs,
and it needs a subscription to the heartbeats of every other node.
"""

import math
import time
import uuid
from typing import Any

from rclpy.node import Node
from rclpy.publisher import Publisher

from kf_nav.messages.estimates import set_stamp

try:
    from bond.msg import Status
except ImportError:
    Status = None

PERIOD, TIMEOUT = 0.1, 4.0  # s of real time, as in Nav2's servers; the manager applies its own timeout
FAREWELL = 2.0  # s for which the end of a bond is repeated, as bondpy's queue holds only one message


class Heartbeat:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._publisher: Publisher | None = None  # It outlives each bond, so that its last messages arrive.
        self._status: Any = None
        self._due = self._until = 0.0  # when to send next, and when to stop sending

    def start(self) -> None:
        if Status is None:
            self._node.get_logger().warning(
                "The bond package is not installed, so Nav2's lifecycle manager will get no heartbeat and "
                "abort its start-up. To use that manager: sudo apt install ros-$ROS_DISTRO-bond"
            )
            return
        self._publisher = self._publisher or self._node.create_publisher(Status, "bond", 5)
        self._status = Status(
            id=self._node.get_name(),
            instance_id=str(uuid.uuid4()),
            active=True,
            heartbeat_timeout=TIMEOUT,
            heartbeat_period=PERIOD,
        )
        self._until = math.inf

    def step(self) -> None:
        if self._due <= (now := time.monotonic()) < self._until:
            self._due = max(self._due + PERIOD, now + PERIOD / 2)
            self._send()

    def stop(self) -> None:
        """Break the bond, so that the manager need not wait for its timeout."""
        if self._status is not None and self._status.active:
            self._status.active, self._until = False, time.monotonic() + FAREWELL
            self._send()

    def close(self) -> None:
        """Fast DDS discards the unread messages of a publisher that has gone, so give the manager time."""
        self.stop()
        if time.monotonic() < self._until:
            time.sleep(PERIOD)

    def _send(self) -> None:
        assert self._publisher is not None
        set_stamp(self._status.header, time.time_ns())
        self._publisher.publish(self._status)
