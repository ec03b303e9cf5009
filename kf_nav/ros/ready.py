"""Exits 0 once the node is active. bag.launch.py starts the player then."""

import sys
import time

from rclpy.node import Node
from rclpy.qos import QoSProfile
from std_msgs.msg import Bool

from kf_nav.ros.executor import ros_context, subscribe, take
from kf_nav.ros.outputs import LOCALIZED_TOPIC
from kf_nav.ros.stopping import StopSignal

_POLL = 0.05  # s


def main() -> int:
    """An active node says whether it is localized, also before simulated time has started."""
    with StopSignal() as stop, ros_context(sys.argv):
        node = Node("kf_nav_ready")
        word = subscribe(node, Bool, LOCALIZED_TOPIC, QoSProfile(depth=1))
        node.get_logger().info("Waiting for kf_nav to be active.")
        while not (stop.requested or take(word)):
            time.sleep(_POLL)
        node.destroy_node()
    return 0


if __name__ == "__main__":
    sys.exit(main())
