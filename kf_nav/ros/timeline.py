"""The node's clock, real or simulated: what time it is, and what time it was when a message arrived."""

import struct
import time
from bisect import bisect_left
from contextlib import ExitStack
from typing import cast

from rclpy.clock import ROSClock
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription
from rosgraph_msgs.msg import Clock

from kf_nav.core.measurements import SECOND
from kf_nav.ros.executor import subscribe, take

QOS = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)


class Timeline:
    """The middleware notes each arrival on the system clock, and ticks relate that to the node's own.

    rclpy keeps only the newest tick of /clock. Reading them all times every message rightly, however fast a
    bag plays and however long the node was held up.
    """

    def __init__(self, node: Node, cleanup: ExitStack) -> None:
        self.now = 0  # ns; simulated time is 0 until it starts
        self.simulated = False
        self._node = node
        self._clock = cast(ROSClock, node.get_clock())
        self._ticks: list[tuple[int, int]] = []  # system time and the node's, from the previous `now` on
        self._subscription: Subscription | None = None
        self._follow(self._clock.ros_time_is_active)
        cleanup.callback(self._follow, False)

    def advance(self) -> bool:
        """Read the clock, and say whether it has changed."""
        if self._clock.ros_time_is_active != self.simulated:
            self._follow(not self.simulated)
        ticks = self._simulated_ticks(self._subscription) if self._subscription else [(time.time_ns(),) * 2]
        if not ticks or ticks[-1][1] == self.now:
            return False
        self._ticks = self._ticks[-1:] + ticks
        self.now = ticks[-1][1]
        return True

    @property
    def system_now(self) -> int:
        """The system time at which the clock came to `now`."""
        return self._ticks[-1][0]

    def at(self, arrival: int) -> int:
        """The node's time at a system time; `now` for 0, which a middleware gives that notes no arrivals."""
        index = bisect_left(self._ticks, (arrival,))
        if not arrival or index == len(self._ticks):
            return self.now
        (system, clock), (system_before, clock_before) = self._ticks[index], self._ticks[max(index - 1, 0)]
        passed, waited = clock - clock_before, system - system_before
        if passed <= 0 or waited <= 0 or (self.simulated and passed > SECOND):  # a jump
            return clock
        return clock - passed * (system - arrival) // waited

    def _follow(self, simulated: bool) -> None:
        if self._subscription:
            self._node.destroy_subscription(self._subscription)
        self.simulated = simulated
        self._subscription = subscribe(self._node, Clock, "/clock", QOS) if simulated else None

    @staticmethod
    def _simulated_ticks(subscription: Subscription) -> list[tuple[int, int]]:
        """Unpacked by hand, for simulators tick at 1 kHz. The second byte of CDR gives the byte order."""
        ticks = []
        for data, notes in take(subscription):
            if len(data) >= 12:
                seconds, nanoseconds = struct.unpack_from("<iI" if data[1] & 1 else ">iI", data, 4)
                if seconds >= 0 and nanoseconds < SECOND:
                    ticks.append(
                        (notes["received_timestamp"] or time.time_ns(), seconds * SECOND + nanoseconds)
                    )
        return ticks
