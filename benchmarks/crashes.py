"""Kills the node with SIGKILL at random moments of a simulated drive, and starts it again each time.

    python -m benchmarks.crashes [--kills 100] [--seed 0]

It needs rclpy, and runs in real time: about 3 s a kill. No datum is set: only the state file keeps the map.
The exit status is 1 if the file ever fails to open, its datum changes, or an output is in another map.
"""

import argparse
import random
import subprocess
import sys
import tempfile
import time
from collections import deque
from pathlib import Path

from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import QoSProfile

from kf_nav.core.measurements import SECOND
from kf_nav.files.state import StateFile
from kf_nav.messages.fields import stamp_of
from kf_nav.navigation.geodesy import LocalMap
from kf_nav.offline.simulator import Scenario, simulate
from kf_nav.ros.demo import keep_to_this_machine
from kf_nav.ros.executor import decode, ros_context, subscribe, take
from kf_nav.ros.sensors import TYPES, as_message

FIRST_LIFE, LONGEST_LIFE = 15.0, 6.0  # s; a life may end before the node has even started
SAME_MAP = 1.0  # m from the truth, at a life's last output. A new map would be off by the way driven so far.


class Drive:
    """Publishes its measurements in real time, whether or not a node listens."""

    def __init__(self, seconds: float, seed: int) -> None:
        node = Node("driver")
        self._publishers = {topic: node.create_publisher(kind, topic, 100) for topic, kind in TYPES.items()}
        self._outputs = subscribe(node, Odometry, "odometry/filtered", QoSProfile(depth=1000))
        self._drive = simulate(Scenario(seconds, seed, fix_rate=10, fix_sigma=0.02, outage=0))
        self._waiting, self._begin = deque(self._drive.measurements), time.time_ns()

    def run(self, seconds: float) -> None:
        end = time.time_ns() + seconds * SECOND - self._begin
        while self._waiting and self._waiting[0].stamp < end:
            measurement = self._waiting.popleft()
            time.sleep(max(0, self._begin + measurement.stamp - time.time_ns()) / SECOND)
            topic, message = as_message(measurement, self._begin)
            self._publishers[topic].publish(message)

    def errors(self, local_map: LocalMap) -> list[float]:
        """Of the outputs since the last call: each one's distance from the truth in that map."""
        errors = []
        for data, _ in take(self._outputs):
            message = decode(data, Odometry)
            t, place = (stamp_of(message.header) - self._begin) / SECOND, message.pose.pose.position
            east, north = local_map.to_map(self._drive.true("lat", t), self._drive.true("lon", t))
            errors.append(abs(complex(place.x - east, place.y - north)))
        return errors


def live_and_die(drive: Drive, path: Path, seconds: float) -> StateFile:
    command = [sys.executable, "-m", "kf_nav.ros.main", "--ros-args", "-p", f"state_file:={path}"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as node:
        try:
            drive.run(seconds)
        finally:
            node.kill()
    return StateFile(path)


def main() -> int | str:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--kills", type=int, default=100, choices=range(1, 301), metavar="1..300")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    dice = random.Random(options.seed)
    lives = [dice.uniform(0, LONGEST_LIFE) for _ in range(options.kills)]
    keep_to_this_machine()
    with tempfile.TemporaryDirectory() as folder, ros_context():
        drive, path = Drive(FIRST_LIFE + 1.2 * sum(lives) + 10, options.seed), Path(folder, "state.json")
        first = live_and_die(drive, path, FIRST_LIFE).memory
        if not (first and first.datum):
            return "The node stored no datum in its first life."
        local_map, opened, last_errors = LocalMap(*first.datum), 0, []
        drive.errors(local_map)
        for seconds in lives:
            file = live_and_die(drive, path, seconds)
            opened += bool(not file.findings and file.memory and file.memory.datum == first.datum)
            last_errors += drive.errors(local_map)[-1:]
    resumed = sum(error < SAME_MAP for error in last_errors)
    print(f"The file opened, with the first datum, after {opened} of {len(lives)} kills.")
    print(
        f"The node lived long enough to publish {len(last_errors)} times, {resumed} of them in the same map."
    )
    print(f"The largest error of a life's last output was {max(last_errors, default=0):.2f} m.")
    return int(opened < len(lives) or not 0 < resumed == len(last_errors))


if __name__ == "__main__":
    sys.exit(main())
