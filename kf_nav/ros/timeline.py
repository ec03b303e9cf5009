"""The node's clock, real or simulated: what time it is, and what time it was when a message arrived."""

import struct
import time
from bisect import bisect_left
from contextlib import ExitStack
from typing import cast

from rclpy.clock import ROSClock
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock

from kf_nav.core.measurements import SECOND
from kf_nav.ros.arrivals import Arrivals
from kf_nav.ros.executor import subscribe

QOS = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)
_LEAST_STEP = SECOND  # A smaller one passes for a late message.


def _uptime() -> int:
    """Where it can, it counts a suspend too, in which real time passes."""
    return (
        time.clock_gettime_ns(time.CLOCK_BOOTTIME) if hasattr(time, "CLOCK_BOOTTIME") else time.monotonic_ns()
    )


class Timeline:
    """Each arrival is timed on the system clock, and ticks relate that to the node's own.

    rclpy keeps only the newest tick of /clock. Reading them all times every message rightly, however fast a
    bag plays and however long the node was held up.
    """

    def __init__(self, node: Node, cleanup: ExitStack) -> None:
        self.now = 0  # ns; simulated time is 0 until it starts
        self.simulated = False
        self.step = 0  # ns, by which the system clock was stepped forwards just before `now`
        self._lead = time.time_ns() - _uptime()
        self._node = node
        self._clock = cast(ROSClock, node.get_clock())
        self._ticks: list[tuple[int, int]] = []  # system time and the node's, from the previous `now` on
        self._arrivals: Arrivals | None = None
        self._follow(self._clock.ros_time_is_active)
        cleanup.callback(self._follow, False)

    def advance(self) -> bool:
        """Read the clock, and say whether it has changed."""
        if self._clock.ros_time_is_active != self.simulated:
            self._follow(not self.simulated)
        ticks = self._simulated_ticks(self._arrivals) if self._arrivals else [(time.time_ns(),) * 2]
        before, self._lead = self._lead, time.time_ns() - _uptime()
        self.step = (
            self._lead - before
            if self._lead - before > _LEAST_STEP and self.now and not self.simulated
            else 0
        )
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
        """The node's time at a system time."""
        index = bisect_left(self._ticks, (arrival,))
        if index == len(self._ticks):
            return self.now
        (system, clock), (system_before, clock_before) = self._ticks[index], self._ticks[max(index - 1, 0)]
        passed, waited = clock - clock_before, system - system_before
        if passed <= 0 or waited <= 0 or (self.simulated and passed > SECOND):  # a jump
            return clock
        return clock - passed * (system - arrival) // waited

    def _follow(self, simulated: bool) -> None:
        if self._arrivals:
            self._node.destroy_subscription(self._arrivals.subscription)
        self.simulated = simulated
        self._arrivals = Arrivals(subscribe(self._node, Clock, "/clock", QOS)) if simulated else None

    @staticmethod
    def _simulated_ticks(arrivals: Arrivals) -> list[tuple[int, int]]:
        """Unpacked by hand, for simulators tick at 1 kHz. The second byte of CDR gives the byte order."""
        ticks = []
        for arrival, data, _ in arrivals.take():
            if len(data) >= 12:
                seconds, nanoseconds = struct.unpack_from("<iI" if data[1] & 1 else ">iI", data, 4)
                if seconds >= 0 and nanoseconds < SECOND:
                    ticks.append((arrival, seconds * SECOND + nanoseconds))
        return ticks
