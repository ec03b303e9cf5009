"""What the node costs, beside an empty rclpy node with the same topics on the default executor.

    make benchmark          (or, with ROS sourced: python3 -m benchmarks.node_cost [--seconds S])

Both nodes run at once and hear the same simulated drive in real time: 100 Hz odometry, a 100 Hz six-axis IMU
and 10 Hz fixes. Both publish Odometry and NavSatFix at 50 Hz. With --tf, both also hear odom → base_link at
100 Hz and publish map → odom. The age of an output is its arrival at a listener less its stamp. With --local,
both publish odometry/local and both transforms, and hear /tf. Linux only.
"""

import argparse
import os
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu, NavSatFix

INPUTS = {"gps/fix": NavSatFix, "odom": Odometry, "imu/data": Imu}
FREQUENCY = 50
MOST_CPU = 0.65  # over the empty node's
BEST_EFFORT = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
WARM_UP = 15.0  # s; by then the filter has found its heading and runs its whole model


def run_empty_node(with_tf, is_local):
    """Hears everything and publishes blanks. It imports nothing of kf_nav."""
    rclpy.init()
    node = Node("empty", namespace="empty")
    topics = {f"/{topic}": kind for topic, kind in INPUTS.items()}
    outputs = {"odometry/filtered": Odometry(), "gps/filtered": NavSatFix()}
    if is_local:
        outputs["odometry/local"] = Odometry()
    if with_tf or is_local:
        from tf2_msgs.msg import TFMessage

        topics["/tf"], outputs["/tf"] = TFMessage, TFMessage(transforms=[TransformStamped()] * (1 + is_local))
    for topic, kind in topics.items():
        node.create_subscription(kind, topic, lambda _: None, BEST_EFFORT)
    publishers = [(node.create_publisher(type(each), topic, 10), each) for topic, each in outputs.items()]
    node.create_timer(1 / FREQUENCY, lambda: [publisher.publish(each) for publisher, each in publishers])
    try:
        rclpy.spin(node)
    except Exception:
        if rclpy.ok():  # Otherwise it was told to stop, which shows as one of several errors.
            raise


def cpu_seconds(process):
    """Of all its threads, from the scheduler's own count."""
    tasks = Path(f"/proc/{process.pid}/task").glob("*/schedstat")
    return sum(int(task.read_text().split()[0]) for task in tasks) / 1e9


def peak_megabytes(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def start(stack, *arguments):
    process = stack.enter_context(subprocess.Popen([sys.executable, *arguments]))
    stack.callback(process.terminate)
    return process


class Driver:
    """Publishes the drive, and notes when each output arrives."""

    def __init__(self, with_tf):
        from kf_nav.ros.executor import subscribe

        self.node = node = Node("driver")
        self.publishers = {topic: node.create_publisher(kind, topic, 100) for topic, kind in INPUTS.items()}
        self.sent = dict.fromkeys(INPUTS, 0)
        self.tf = None
        if with_tf:
            from tf2_msgs.msg import TFMessage

            self.tf = node.create_publisher(TFMessage, "/tf", 100)
        deep = QoSProfile(depth=4000)
        self.outputs = subscribe(node, Odometry, "odometry/filtered", deep)
        self.diagnostics = subscribe(node, DiagnosticArray, "/diagnostics", deep)
        for topic, kind in (("gps/filtered", NavSatFix), ("empty/gps/filtered", NavSatFix)):
            subscribe(node, kind, topic, QoSProfile(depth=1))
        for topic in ("empty/odometry/filtered", "empty/odometry/local", "odometry/local"):
            subscribe(node, Odometry, topic, QoSProfile(depth=1))

    def wait_for_both(self):
        deadline = time.monotonic() + 60
        while any(publisher.get_subscription_count() < 2 for publisher in self.publishers.values()):
            if time.monotonic() > deadline:
                sys.exit("The nodes did not start.")
            time.sleep(0.1)
        time.sleep(2)

    def send(self, measurements, begin):
        from kf_nav.ros.sensors import as_message

        for measurement in measurements:
            topic, message = as_message(measurement, begin)
            time.sleep(max(0, begin + measurement.stamp - time.time_ns()) / 1e9)
            self.publishers[topic].publish(message)
            self.sent[topic] += 1
            if self.tf and topic == "odom":
                link = TransformStamped(header=message.header, child_frame_id="base_link")
                self.tf.publish(self.tf.msg_type(transforms=[link]))


def measure(seconds, with_tf, is_local):
    from kf_nav.messages.fields import stamp_of
    from kf_nav.offline.simulator import SIX_AXES, Scenario, simulate
    from kf_nav.ros.demo import keep_to_this_machine
    from kf_nav.ros.executor import decode, ros_context, take

    rates = {"fix_rate": 10, "speed_rate": 100, "gyro_rate": 100, "wheel_yaw_rate_sigma": 0.03}
    drive = simulate(Scenario(duration=WARM_UP + seconds, outage=0, **rates, **SIX_AXES)).measurements
    keep_to_this_machine()
    settings = [
        "-p",
        f"frequency:={FREQUENCY}",
        "-p",
        f"publish_tf:={'map_to_odom' if with_tf or is_local else 'none'}",
    ]
    settings += ["-p", f"publish_local:={is_local}"]
    with ExitStack() as stack, ros_context():
        nodes = {
            "empty node": start(stack, __file__, "--empty", *["--tf"] * with_tf, *["--local"] * is_local),
            "kf_nav": start(stack, "-m", "kf_nav.ros.main", "--ros-args", *settings),
        }
        driver = Driver(with_tf)
        driver.wait_for_both()
        begin = time.time_ns()
        driver.send([each for each in drive if each.stamp < WARM_UP * 1e9], begin)
        take(driver.outputs)
        before = {name: cpu_seconds(process) for name, process in nodes.items()}
        driver.send([each for each in drive if each.stamp >= WARM_UP * 1e9], begin)
        cpu = {name: (cpu_seconds(process) - before[name]) / seconds for name, process in nodes.items()}
        memory = {name: peak_megabytes(process) for name, process in nodes.items()}
        outputs = take(driver.outputs)
        time.sleep(2.5)
        report = decode(take(driver.diagnostics)[-1][0], DiagnosticArray)
    ages = [
        (notes["received_timestamp"] - stamp_of(decode(data, Odometry).header)) / 1e6
        for data, notes in outputs
    ]
    used = sum(int(item.value) for status in report.status for item in status.values if item.key == "used")
    return cpu, memory, ages, sum(driver.sent.values()), used


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=int, default=60, choices=range(5, 76), metavar="5..75")
    kinds = parser.add_mutually_exclusive_group()
    kinds.add_argument(
        "--local", action="store_true", help="with publish_local, and its topics in both nodes"
    )
    kinds.add_argument("--tf", action="store_true", help="with tf in and out, in both nodes")
    parser.add_argument("--empty", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.empty:
        return run_empty_node(arguments.tf, arguments.local)
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # for both nodes alike
    cpu, memory, ages, sent, used = measure(arguments.seconds, arguments.tf, arguments.local)
    for name in cpu:
        print(f"{name:12}{cpu[name]:7.1%} of one core{memory[name]:7.0f} MB at most")
    ratio, most = cpu["kf_nav"] / cpu["empty node"], 1.0 if arguments.local else MOST_CPU
    print(f"CPU over the empty node's: {ratio:.2f} (target: at most {most})")
    print(f"Messages sent {sent}, used {used}; outputs {len(ages)} in {arguments.seconds} s")
    print(
        "Age of the output: median {:.2f} ms, 99th percentile {:.2f} ms".format(
            *np.percentile(ages, [50, 99])
        )
    )
    return 0 if ratio <= most and memory["kf_nav"] < 150 and used == sent else "A target was missed."


if __name__ == "__main__":
    sys.exit(main())
