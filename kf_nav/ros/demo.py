"""Runs the node over DDS on a simulated drive, prints its errors and saves a plot."""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import numpy as np
from rclpy.node import Node
from rclpy.qos import QoSProfile
from sensor_msgs.msg import NavSatFix

from kf_nav.core.measurements import SECOND, GeoFix
from kf_nav.messages.fields import stamp_of
from kf_nav.offline.simulator import Drive, Scenario, simulate
from kf_nav.ros.executor import decode, ros_context, subscribe, take
from kf_nav.ros.outputs import FIX_TOPIC
from kf_nav.ros.playback import Event, Playback, playback_rate
from kf_nav.ros.sensors import TYPES, as_message
from kf_nav.ros.stopping import StopSignal

START = 1000 * SECOND  # To ROS, a time of zero means no time yet.
LONGEST_LEAD = 3 * SECOND  # of the drive over the node's output
PATIENCE = 60.0  # s
SCENARIO = Scenario(duration=300.0, wheel_yaw_rate_sigma=0.03)


class Track:
    """Positions on the drive's map, as east + i·north, and their distances from the truth."""

    def __init__(self, drive: Drive, rows: list[tuple[int, float, float, float]]) -> None:
        stamps, latitude, longitude, variance = np.array(rows).T
        east, north = drive.map.to_map(latitude, longitude)
        self.t, self.position, self.sigma = stamps / SECOND, east + 1j * north, np.sqrt(variance)
        self.error = np.abs(self.position - drive.true("east", self.t) - 1j * drive.true("north", self.t))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rate", type=playback_rate, default=12.0, help="times real time")
    parser.add_argument("--plot", type=Path, default=Path("build/demo.png"))
    parser.add_argument("--node-running", action="store_true", help="do not start a node")
    arguments = parser.parse_args()
    drive = simulate(SCENARIO)
    print(
        f"Driving for {SCENARIO.duration:g} simulated seconds, at up to {arguments.rate:g} times real time.",
        flush=True,
    )
    with StopSignal() as stop, nullcontext() if arguments.node_running else _own_node(), ros_context():
        outputs = _drive(drive, arguments.rate, stop)
    if stop.requested:
        return 0
    if not outputs:
        print(f"The node published nothing for {PATIENCE:g} s.", file=sys.stderr)
        return 1
    fixes = Track(
        drive, [(m.stamp, m.latitude, m.longitude, 0.0) for m in drive.measurements if isinstance(m, GeoFix)]
    )
    estimates = Track(drive, [_row(message) for message in outputs])
    _print_errors(fixes, estimates)
    _plot(drive, fixes, estimates, arguments.plot)
    print(f"Plot: {arguments.plot.resolve()}")
    return 0


def keep_to_this_machine() -> None:
    """Loopback only, and a domain of this process's own, so that no robot hears simulated sensors."""
    domains = [str(number) for number in range(1, 102) if str(number) != os.environ.get("ROS_DOMAIN_ID")]
    os.environ["ROS_DOMAIN_ID"] = domains[os.getpid() % len(domains)]
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_STATIC_PEERS="", ROS_DISCOVERY_SERVER="")


@contextmanager
def _own_node() -> Iterator[None]:
    keep_to_this_machine()
    settings = ["-p", "use_sim_time:=true", "-p", "publish_tf:=none"]
    with subprocess.Popen([sys.executable, "-m", "kf_nav.ros.main", "--ros-args", *settings]) as process:
        try:
            yield
        finally:
            process.terminate()


def _drive(drive: Drive, rate: float, stop: StopSignal) -> list[NavSatFix]:
    node = Node("kf_nav_demo")
    output = subscribe(node, NavSatFix, FIX_TOPIC, QoSProfile(depth=1000))
    outputs: list[NavSatFix] = []

    def has_reached(stamp: int) -> bool:
        outputs.extend(decode(data, NavSatFix) for data, _ in take(output))
        return (stamp_of(outputs[-1].header) if outputs else START) >= stamp

    def events() -> Iterator[Event]:
        """They wait for a node that falls behind, so that a slow machine only makes the demo longer."""
        for measurement in drive.measurements:
            stamp, deadline = START + measurement.stamp, time.monotonic() + PATIENCE
            while not has_reached(stamp - LONGEST_LEAD):
                if stop.requested or time.monotonic() > deadline:
                    outputs.clear()
                    return
                time.sleep(0.01)
            yield stamp, *as_message(measurement, START)

    playback = Playback(node, TYPES, lambda: stop.requested)
    if playback.wait_for_listener(PATIENCE):
        playback.play(events(), rate)
    node.destroy_node()
    return outputs


def _row(fix: NavSatFix) -> tuple[int, float, float, float]:
    variance = fix.position_covariance[0] + fix.position_covariance[4]
    return stamp_of(fix.header) - START, fix.latitude, fix.longitude, variance


def _print_errors(fixes: Track, estimates: Track) -> None:
    def rms(values: np.ndarray) -> float:
        return float(np.sqrt(np.mean(values**2)))

    gap = int(np.argmax(np.diff(fixes.t)))
    in_outage = (estimates.t > fixes.t[gap]) & (estimates.t < fixes.t[gap + 1])
    outage = f"kf_nav, {fixes.t[gap + 1] - fixes.t[gap]:.0f} s without fixes"
    print(f"\n{len(estimates.t)} estimates. Distance from the truth:\n{'':32}{'RMS':>8}{'largest':>10}")
    for name, errors in (
        ("raw fixes", fixes.error),
        ("kf_nav, while there are fixes", estimates.error[~in_outage]),
        (outage, estimates.error[in_outage]),
    ):
        print(f"  {name:30}{rms(errors):6.2f} m{errors.max():8.2f} m")
    print(f"kf_nav's own covariance expects an RMS of {rms(estimates.sigma):.2f} m over the whole drive.")


def _plot(drive: Drive, fixes: Track, estimates: Track, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 5), constrained_layout=True)
    plan, errors = figure.subplots(1, 2)
    plan.plot(fixes.position.real, fixes.position.imag, ".", color="tab:orange", markersize=3, label="fixes")
    plan.plot(drive.truth["east"], drive.truth["north"], color="black", linewidth=1, label="truth")
    plan.plot(estimates.position.real, estimates.position.imag, color="tab:blue", label="kf_nav")
    plan.set(xlabel="east (m)", ylabel="north (m)")
    plan.axis("equal")
    errors.plot(fixes.t, fixes.error, ".", color="tab:orange", markersize=3, label="fixes")
    errors.plot(estimates.t, estimates.error, color="tab:blue", label="kf_nav")
    errors.fill_between(estimates.t, estimates.sigma, alpha=0.15, label="RMS that kf_nav expects")
    errors.set(xlabel="time (s)", ylabel="distance from the truth (m)", ylim=(0, None))
    plan.legend()
    errors.legend()
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    sys.exit(main())
