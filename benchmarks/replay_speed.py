"""How fast, and in how much memory, `kf_nav replay` turns a long mcap into CSV.

    python benchmarks/replay_speed.py [--hours 0.1 1 10]

Each bag is a simulated drive with 100 Hz odometry, 100 Hz IMU and 10 Hz fixes, and takes 0.45 GB an hour
in the temporary folder. Replay runs as a command with default settings, and its start-up counts. It reads
in a second process, so it needs two idle cores; CPU time is that of both, and memory that of the larger.
"reading" is the CPU time of a process that only reads and decodes the same bag, as a share of replay's. The
exit status is 1 if a target is missed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

LEAST_SPEED = 150  # times real time, from one hour up
MOST_MEMORY = 250  # MB
MOST_GROWTH = 1.25  # of time per hour and of memory, from one length to the next

WRITE = """
import sys
from pathlib import Path
from kf_nav.offline.bags.writer import write_measurements
from kf_nav.offline.simulator import Scenario, simulate
scenario = Scenario(float(sys.argv[2]), fix_rate=10, speed_rate=100, gyro_rate=100, wheel_yaw_rate_sigma=0.03)
write_measurements(Path(sys.argv[1]), simulate(scenario).measurements, start=1_700_000_000 * 10**9)
"""
READ = """
import sys
from pathlib import Path
from kf_nav.core.settings import Settings
from kf_nav.offline.inputs import open_recording
with open_recording([Path(sys.argv[1])], Settings()) as recording:
    for _ in recording:
        pass
"""


class Cost(NamedTuple):
    wall: float
    cpu: float
    megabytes: float


def run(*arguments: object) -> Cost:
    """All work is done in child processes, since a child's peak memory starts from its parent's."""
    start = time.perf_counter()
    child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        sys.exit(f"a step failed with status {child.returncode}")
    return Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--hours", nargs="+", type=float, default=[0.1, 1.0])
    missed, previous = [], None
    print("hours    wall s     CPU s   × real time (wall, CPU)   reading   peak MB")
    for hours in sorted(parser.parse_args().hours):
        seconds = 3600 * hours
        with tempfile.TemporaryDirectory() as scratch:
            bag = Path(scratch, "drive.mcap")
            run("-c", WRITE, bag, seconds)
            reading = run("-c", READ, bag)
            cost = run("-m", "kf_nav", "replay", bag, "-o", Path(scratch, "track.csv"))
        print(
            f"{hours:5g}{cost.wall:10.1f}{cost.cpu:10.1f}{seconds / cost.wall:20.0f}{seconds / cost.cpu:6.0f}"
            f"{reading.cpu / cost.cpu:10.0%}{cost.megabytes:10.0f}",
            flush=True,
        )
        if hours >= 1 and seconds / cost.wall < LEAST_SPEED:
            missed.append(f"{hours:g} h is slower than {LEAST_SPEED} times real time")
        if cost.megabytes > MOST_MEMORY:
            missed.append(f"{hours:g} h takes more than {MOST_MEMORY} MB")
        if previous and max(cost.cpu / hours / previous[0], cost.megabytes / previous[1]) > MOST_GROWTH:
            missed.append(f"time per hour, or memory, grows up to {hours:g} h")
        previous = cost.cpu / hours, cost.megabytes
    print("\n".join(f"missed: {target}" for target in missed) or "every target is met")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
