"""The CPU time and memory of `kf_nav replay` on a long mcap, beside those of the first release.

    python benchmarks/replay_speed.py [--hours 1 10] [--rounds 3]

Each bag is a simulated drive with 100 Hz odometry, 100 Hz IMU and 10 Hz fixes, and takes 0.45 GB an hour in
the temporary folder. One has only a gyro, and one a whole IMU on hills. The release, which this needs from
git, and the present code take turns on each. Both run as a command with default settings and write CSV, and
their start-up and any helper process count. The exit status is 1 if a target is missed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "b60b673"
MOST_CPU = {"gyro": 1.25, "imu": 1.75}  # over the release's
MOST_MEMORY = 250  # MB
MOST_GROWTH = 1.25  # of that ratio and of memory, from one length to the next

WRITE = """
import sys
from pathlib import Path
from kf_nav.offline.bags.writer import write_measurements
from kf_nav.offline.simulator import SIX_AXES, Scenario, simulate
rates = {"fix_rate": 10, "speed_rate": 100, "gyro_rate": 100, "wheel_yaw_rate_sigma": 0.03}
scenario = Scenario(float(sys.argv[2]), **rates, **(SIX_AXES if sys.argv[3] == "imu" else {}))
write_measurements(Path(sys.argv[1]), simulate(scenario).measurements, start=1_700_000_000 * 10**9)
"""


class Cost(NamedTuple):
    wall: float
    cpu: float
    megabytes: float


def run(source: Path, *arguments: object) -> Cost:
    """All work is done in child processes, since a child's peak memory starts from its parent's."""
    start = time.perf_counter()
    child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL, cwd=source)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        sys.exit(f"a step failed with status {child.returncode}")
    return Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def compare(release: Path, kit: str, hours: float, rounds: int) -> list[Cost]:
    """The release's cost and the present one, each the median of the rounds."""
    with tempfile.TemporaryDirectory() as scratch:
        bag, track = Path(scratch, "drive.mcap"), Path(scratch, "track.csv")
        run(ROOT, "-c", WRITE, bag, 3600 * hours, kit)
        costs = [
            [run(source, "-m", "kf_nav", "replay", bag, "-o", track) for source in (release, ROOT)]
            for _ in range(rounds)
        ]
    return [Cost(*map(median, zip(*each, strict=True))) for each in zip(*costs, strict=True)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--hours", nargs="+", type=float, default=[1.0])
    parser.add_argument("--rounds", type=int, default=3, choices=range(1, 10), metavar="1..9")
    options, missed = parser.parse_args(), []
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # for both alike
    print("IMU   hours   × real time   CPU s   the release's   ratio   peak MB")
    with tempfile.TemporaryDirectory() as release:
        files = subprocess.check_output(["git", "archive", RELEASE, "kf_nav"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=files, cwd=release, check=True)
        for kit, most in MOST_CPU.items():
            previous = None
            for hours in sorted(options.hours):
                then, now = compare(Path(release), kit, hours, options.rounds)
                ratio = now.cpu / then.cpu
                print(
                    f"{kit:6}{hours:5g}{3600 * hours / now.wall:14.0f}{now.cpu:8.1f}{then.cpu:16.1f}"
                    f"{ratio:8.2f}{now.megabytes:10.0f}",
                    flush=True,
                )
                if ratio > most or now.megabytes > MOST_MEMORY:
                    missed.append(f"{kit}, {hours:g} h: at most {most} times the CPU, and {MOST_MEMORY} MB")
                if previous and max(ratio / previous[0], now.megabytes / previous[1]) > MOST_GROWTH:
                    missed.append(f"{kit}: time per hour, or memory, grows up to {hours:g} h")
                previous = ratio, now.megabytes
    print("\n".join(f"missed: {target}" for target in missed) or "every target is met")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
