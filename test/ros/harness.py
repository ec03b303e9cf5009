"""Plays the rest of the robot: drivers, the clock, and whoever listens to the node."""

import fcntl
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParameters
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import NavSatFix

from kf_nav.core.measurements import SECOND
from kf_nav.messages.fields import stamp_of
from kf_nav.ros.demo import keep_to_this_machine
from kf_nav.ros.sensors import TYPES

ROOT = Path(__file__).resolve().parents[2]
START = 1000 * SECOND
STEP = SECOND // 10  # of simulated time; a multiple of the output period at 30 Hz and at 50 Hz
PATIENCE = 60.0  # s; reached only by a test that fails
LOST_ANSWER = "failed to send response"
BEST_EFFORT = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)


def claim_domain():
    """A ROS domain that no other test process on this machine has, for as long as this one lives."""
    for domain in range(215, 232):  # clear of the demo's domains, and of Linux's ephemeral ports
        lock = os.open(Path(tempfile.gettempdir(), f"kf_nav_{os.getuid()}_{domain}.lock"), os.O_CREAT)
        with suppress(BlockingIOError):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return str(domain)
    raise RuntimeError("too many test processes at once")


keep_to_this_machine()
os.environ["ROS_DOMAIN_ID"] = claim_domain()


def at(seconds):
    return START + round(seconds * SECOND)


def start_module(module, arguments, log):
    environment = {
        **os.environ,
        "PYTHONPATH": os.pathsep.join(map(str, (ROOT, ROOT / "test/ros", os.environ.get("PYTHONPATH", "")))),
    }
    environment["ROS_LOG_DIR"] = str(log.parent / "ros")
    with log.open("w") as file:
        command = [sys.executable, "-m", module, *map(str, arguments)]
        return subprocess.Popen(command, stdout=file, stderr=file, cwd=log.parent, env=environment)


class Robot:
    def __init__(self, folder=None, namespace=""):
        self.folder, self.namespace = folder, namespace
        self.process, self.module = None, "kf_nav.ros.main"
        self._stopped = None  # the process that the test itself has ended
        self.now = 0
        self.restarts = 0  # how often the test has set the clock back
        self.outputs, self.fixes = [], []
        self._others, self._inputs, self._publishers = [], [], {}

    def __enter__(self):
        self.context = rclpy.Context()
        rclpy.init(args=[], context=self.context)
        self.node = rclpy.create_node("robot", context=self.context, start_parameter_services=False)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self._clock = self.node.create_publisher(Clock, "/clock", 10)
        self._diagnostics = self.listen(DiagnosticArray, "/diagnostics")
        return self

    def __exit__(self, *_):
        for process in filter(None, [self.process, *self._others]):
            process.terminate()
            try:
                process.wait(PATIENCE)
            finally:
                process.kill()
        self.executor.shutdown()
        self.node.destroy_node()
        rclpy.shutdown(context=self.context)

    # The node's process

    def launch(self, *arguments, **parameters):
        """Start the node and return at once."""
        for name, value in parameters.items():
            arguments += ("-p", f"{name}:={json.dumps(value)}")
        self.process = start_module(self.module, ["--ros-args", *arguments], self.folder / "node.log")

    def start(self, *arguments, topics=TYPES, qos=100, **parameters):
        """Start the node, on simulated time unless told otherwise, and connect to it."""
        self.launch(*arguments, **{"use_sim_time": True, **parameters})
        self.connect(topics, qos, simulated=parameters.get("use_sim_time", True))

    def connect(self, topics=TYPES, qos=100, simulated=True):
        self.outputs = self.listen(Odometry, "odometry/filtered")
        self.fixes = self.listen(NavSatFix, "gps/filtered")
        self._inputs = [self.advertise(topic, kind, qos) for topic, kind in topics.items()]
        self.meet(simulated)

    def meet(self, simulated=True):
        """Wait until the node's present subscriptions are connected."""
        if simulated:  # One subscription is rclpy's own, which the node does not go by.
            self.wait(lambda: self._clock.get_subscription_count() >= 2, "its subscription to /clock")
        self.wait(lambda: all(each.get_subscription_count() for each in self._inputs), "its subscriptions")
        self.state()
        if latched := self._publishers.get("/tf_static"):  # DDS sends it some time after the two have met.
            self.wait(latched.get_subscription_count, "its subscription to /tf_static")
            assert latched.wait_for_all_acked(Duration(seconds=PATIENCE))

    def part(self):
        """Wait until a node that was cleaned up is known to have gone, so that `meet` sees it come back."""
        self.wait(lambda: self._clock.get_subscription_count() < 2, "it to leave /clock")
        self.wait(lambda: not any(each.get_subscription_count() for each in self._inputs), "it to leave")

    def run_beside(self, module, *arguments):
        self._others.append(start_module(module, arguments, self.folder / f"{module}.log"))
        return self._others[-1]

    def stop(self, number=signal.SIGINT):
        self._stopped = self.process
        self.process.send_signal(number)
        return self.process.wait(PATIENCE)

    def finish(self):
        check_outputs(self.outputs, self.fixes, self.restarts)
        if self.process and self.process.returncode is None:
            assert self.process.poll() is None, self.log
            assert self.stop() == 0, self.log
        assert "Traceback" not in self.log

    @property
    def log(self):
        return (self.folder / "node.log").read_text() if self.process else ""

    def said(self, text):
        """The log's one line with `text`, once it is there."""
        self.wait(lambda: text in self.log, f"{text!r} in the log")
        (line,) = [line for line in self.log.splitlines() if text in line]
        return line

    # Talking to it

    def name(self, name):
        return name if name.startswith("/") else f"{self.namespace}/{name}"

    def listen(self, kind, topic):
        heard = []
        self.node.create_subscription(kind, self.name(topic), lambda message: heard.append(message), 1000)
        return heard

    def advertise(self, topic, kind, qos=100):
        self._publishers[topic] = self.node.create_publisher(kind, self.name(topic), qos)
        return self._publishers[topic]

    def publish(self, topic, message):
        self._publishers[topic].publish(message)

    def wait(self, condition, what):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            may_have_ended = self.process in (None, self._stopped)
            assert may_have_ended or self.process.poll() is None, f"The node has ended:\n{self.log}"
            assert time.monotonic() < deadline, f"Timed out waiting for {what}:\n{self.log}"
            self.executor.spin_once(timeout_sec=0.02)

    def idle(self, seconds):
        """Give something that must not happen the time to. A busy machine can only hide it."""
        end = time.monotonic() + seconds
        self.wait(lambda: time.monotonic() > end, "time to pass")

    def request(self, kind, name, **fields):
        client = self.node.create_client(kind, self.name(name))
        self.wait(client.service_is_ready, name)
        return client.call_async(kind.Request(**fields))

    def call(self, kind, name, **fields):
        """Fast DDS drops the answer to a client that it is slow to meet. A question is then put again."""
        lost, future = self.log.count(LOST_ANSWER), self.request(kind, name, **fields)
        is_question = kind.__name__.startswith("Get")
        self.wait(
            lambda: future.done() or (is_question and self.log.count(LOST_ANSWER) > lost),
            f"the answer of {name}",
        )
        return future.result() if future.done() else self.call(kind, name, **fields)

    def state(self):
        """DDS announces endpoints in order, so an answer to a new client shows that all ours are known."""
        return self.call(GetState, "kf_nav/get_state").current_state.label

    def change(self, label):
        """Ask for a lifecycle transition, and return whether it was made."""
        number = getattr(Transition, f"TRANSITION_{label.upper()}")
        return self.call(ChangeState, "kf_nav/change_state", transition=Transition(id=number)).success

    def set_parameter(self, name, value):
        change = Parameter(name, value=value).to_parameter_msg()
        return self.call(SetParameters, "kf_nav/set_parameters", parameters=[change]).results[0]

    def diagnostics(self):
        """Each status by its short name, as a dict, from the first report made at the present time."""
        self._diagnostics.clear()
        self.wait(lambda: any(stamp_of(each.header) >= self.now for each in self._diagnostics), "diagnostics")
        return {
            status.name.split(": ", 1)[1]: {
                "level": status.level[0],
                "summary": status.message,
                **{item.key: item.value for item in status.values},
            }
            for status in self._diagnostics[-1].status
        }

    # Simulated time

    def tick(self, stamp):
        self.restarts += stamp < self.now - SECOND
        self.now, message = stamp, Clock()
        message.clock.sec, message.clock.nanosec = divmod(stamp, SECOND)
        self._clock.publish(message)

    def reach(self, stamp):
        """Set the clock, and return the output for that time."""
        self.tick(stamp)
        self.wait(lambda: self.outputs and stamp_of(self.outputs[-1].header) == stamp, f"output at {stamp}")
        return self.outputs[-1]

    def play(self, events, output_from=0):
        """Publish (time, topic, message) events in step with the node, which is silent until `output_from`.

        Returns the last output. Since each step waits for its output, a busy machine changes nothing.
        """
        events = sorted(events, key=lambda event: event[0])
        tick = -(-events[0][0] // STEP) * STEP
        for stamp, topic, message in events:
            while tick < stamp:
                self._step(tick, output_from)
                tick += STEP
            self.publish(topic, message)
        return self._step(tick, output_from)

    def _step(self, stamp, output_from):
        if stamp >= output_from:
            return self.reach(stamp)
        self.tick(stamp)
        time.sleep(0.003)  # Only a pace: nothing that the tests check depends on it.
        return None


def check_outputs(outputs, fixes=(), restarts=0):
    """What must hold of everything that the node ever publishes."""
    assert np.sum(np.diff([stamp_of(output.header) for output in outputs]) <= 0) <= restarts
    for output in outputs:
        pose, twist = output.pose.pose, output.twist.twist
        assert np.isfinite([pose.position.x, pose.position.y, twist.linear.x, twist.angular.z]).all()
        assert abs(np.linalg.norm([getattr(pose.orientation, axis) for axis in "xyzw"]) - 1) < 1e-9
        check_covariance(output.pose.covariance.reshape(6, 6))
        check_covariance(output.twist.covariance.reshape(6, 6))
    for fix in fixes:
        assert np.isfinite([fix.latitude, fix.longitude]).all() and not np.isinf(fix.altitude)
        check_covariance(fix.position_covariance.reshape(3, 3))


def check_covariance(matrix):
    assert np.isfinite(matrix).all() and (matrix == matrix.T).all() and (matrix.diagonal() > 0).all()
    sigmas = np.sqrt(matrix.diagonal())
    assert np.linalg.eigvalsh(matrix / np.outer(sigmas, sigmas)).min() > -1e-9
