"""What the node costs, beside an empty rclpy node with the same inputs on the default executor.

    make benchmark          (or, with ROS sourced: python3 -m benchmarks.node_cost [--seconds S] [--rounds N])

Both nodes run at once and hear the same simulated drive in real time: 100 Hz odometry, a 100 Hz six-axis IMU
and 10 Hz fixes. Both publish Odometry and NavSatFix at 50 Hz. kf_nav also publishes protection_level and
localized, and keeps a state file. The age of an output is its arrival at a listener less its stamp.
Linux only.

--case rtk, rough   Fixes of 2 cm, or of 1.5 m
--case five         RTK, a second receiver, a localiser and a lidar's odometry beside the wheels
--case tf           RTK; both nodes also hear odom → base_link at 100 Hz, and publish map → odom
--case local        RTK; both publish odometry/local and both transforms, and hear /tf
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu, NavSatFix
from std_msgs.msg import Bool, Float32

INPUTS = {"gps/fix": NavSatFix, "odom": Odometry, "imu/data": Imu}
MORE_INPUTS = {"other/fix": NavSatFix, "lidar/odom": Odometry, "amcl_pose": PoseWithCovarianceStamped}
FREQUENCY = 50
MOST_CPU = {"rtk": 0.55, "rough": 0.5, "five": 0.75, "tf": 0.55, "local": 0.55}  # over the empty node's
BEST_EFFORT = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
WARM_UP = 15.0  # s; by then the filter has found its heading and runs its whole model


def inputs(case):
    return INPUTS | (MORE_INPUTS if case == "five" else {})


def run_empty_node(case):
    """Hears everything and publishes blanks. It imports nothing of kf_nav."""
    with_tf, is_local = case == "tf", case == "local"
    rclpy.init()
    node = Node("empty", namespace="empty")
    topics = {f"/{topic}": kind for topic, kind in inputs(case).items()}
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

    def __init__(self, case):
        from kf_nav.ros.executor import subscribe

        self.node = node = Node("driver")
        self.publishers = {
            topic: node.create_publisher(kind, topic, 100) for topic, kind in inputs(case).items()
        }
        self.sent = 0
        self.tf = None
        if case == "tf":
            from tf2_msgs.msg import TFMessage

            self.tf = node.create_publisher(TFMessage, "/tf", 100)
        deep = QoSProfile(depth=4000)
        self.outputs = subscribe(node, Odometry, "odometry/filtered", deep)
        self.diagnostics = subscribe(node, DiagnosticArray, "/diagnostics", deep)
        heard = {"gps/filtered": NavSatFix, "empty/gps/filtered": NavSatFix}
        for topic, kind in (heard | {"protection_level": Float32, "localized": Bool}).items():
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
        from benchmarks.drives import driver_of
        from kf_nav.messages.estimates import set_stamp
        from kf_nav.ros.inputs import message_class

        for measurement in measurements:
            topic, kind, fill = driver_of(measurement)
            message = message_class(kind)()
            fill(message, measurement)
            set_stamp(message.header, begin + measurement.stamp)
            time.sleep(max(0, begin + measurement.stamp - time.time_ns()) / 1e9)
            self.publishers[topic].publish(message)
            self.sent += 1
            if self.tf and topic == "odom":
                link = TransformStamped(header=message.header, child_frame_id="base_link")
                self.tf.publish(self.tf.msg_type(transforms=[link]))


def measure(seconds, case):
    from benchmarks import FIVE_SOURCES
    from benchmarks.drives import measurements
    from kf_nav.messages.fields import stamp_of
    from kf_nav.ros.demo import keep_to_this_machine
    from kf_nav.ros.executor import decode, ros_context, take

    drive = measurements(WARM_UP + seconds, case if case in ("rough", "five") else "rtk", outage=0)
    keep_to_this_machine()
    settings = {"frequency": FREQUENCY, "publish_local": case == "local"}
    settings["publish_tf"] = "map_to_odom" if case in ("tf", "local") else "none"
    settings |= FIVE_SOURCES if case == "five" else {}
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack, ros_context():
        settings["state_file"] = Path(folder, "state.json")
        arguments = [part for name, value in settings.items() for part in ("-p", f"{name}:={value}")]
        nodes = {
            "empty node": start(stack, __file__, "--empty", "--case", case),
            "kf_nav": start(stack, "-m", "kf_nav.ros.main", "--ros-args", *arguments),
        }
        driver = Driver(case)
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
    counts = [item for status in report.status for item in status.values]
    # The first pose of an odometry gives no motion, and is not lost.
    used = sum(int(item.value) for item in counts if item.key in ("used", "dropped: first pose"))
    ratio, lost = cpu["kf_nav"] / cpu["empty node"], driver.sent - used
    return ratio, *cpu.values(), *memory.values(), lost, *np.percentile(ages, [50, 99])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=int, default=30, choices=range(5, 76), metavar="5..75")
    parser.add_argument("--rounds", type=int, default=3, choices=range(1, 10), metavar="1..9")
    parser.add_argument("--case", nargs="+", choices=MOST_CPU, default=["rtk", "rough", "five"])
    parser.add_argument("--empty", action="store_true", help=argparse.SUPPRESS)
    options, missed = parser.parse_args(), []
    if options.empty:
        return run_empty_node(*options.case)
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # for both nodes alike
    print("Medians of the rounds; lost messages are their sum.")
    print("case    CPU ratio  target   empty, CPU   kf_nav   empty, MB   kf_nav   lost   age, ms   99 %")
    for case in options.case:
        rounds = np.array([measure(options.seconds, case) for _ in range(options.rounds)])
        (ratio, *cpu, empty, memory, _, age, old), lost = np.median(rounds, axis=0), rounds[:, 5].sum()
        costs = f"{ratio:11.2f}{MOST_CPU[case]:8.2f}{cpu[0]:13.1%}{cpu[1]:9.1%}{empty:12.0f}{memory:9.0f}"
        print(f"{case:6}{costs}{lost:7.0f}{age:10.2f}{old:7.2f}", flush=True)
        missed += [case] * bool(ratio > MOST_CPU[case] or memory > 150 or lost)
    return f"A target was missed: {', '.join(missed)}." if missed else 0


if __name__ == "__main__":
    sys.exit(main())
