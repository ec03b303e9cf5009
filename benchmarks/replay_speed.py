"""The CPU time and memory of `kf_nav replay` on a long mcap, beside those of only decoding it with rosbags.

    python -m benchmarks.replay_speed [--hours 1 10] [--rounds 3] [--kit rtk rough five] [--smooth]

Each bag is a drive of benchmarks/drives.py, and takes 0.45 GB an hour in the temporary folder. The two take
turns on it as commands, so start-up counts. Replay writes CSV at 30 Hz; --smooth adds `--smooth --report`.
The exit status is 1 if a target is missed.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks import FIVE_SOURCES

ROOT = Path(__file__).resolve().parents[1]
MOST_CPU = {"rtk": 4.0, "rough": 4.0, "five": 6.0}  # over the decoding's
MOST_FOR_FIVE = 2.0  # times that ratio of rtk's
MOST_MEMORY, MOST_SMOOTHING = 250, 300  # MB; and for --smooth, MB an hour, counted from 100 minutes up
MOST_GROWTH = 1.25  # of the ratio and of memory, from one length to the next

DECODE = """
import sys
from pathlib import Path
from rosbags.highlevel import AnyReader
with AnyReader([Path(sys.argv[1])]) as bag:
    for connection, _, data in bag.messages():
        bag.deserialize(data, connection.msgtype)
"""


class Cost(NamedTuple):
    wall: float
    cpu: float
    megabytes: float


def run(*arguments: object) -> Cost:
    """All work is done in child processes, since a child's peak memory starts from its parent's."""
    start = time.perf_counter()
    child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL, cwd=ROOT)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        sys.exit(f"a step failed with status {child.returncode}")
    return Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def compare(kit: str, hours: float, rounds: int, smooth: bool) -> tuple[float, Cost]:
    """The ratio and replay's cost, each the median of the rounds."""
    with tempfile.TemporaryDirectory() as scratch:
        bag, track, report = (Path(scratch, name) for name in ("drive.mcap", "track.csv", "report.html"))
        run("-m", "benchmarks.drives", bag, 3600 * hours, kit)
        replay = ["-m", "kf_nav", "replay", bag, "-o", track, *["--smooth", "--report", report] * smooth]
        for name, topics in FIVE_SOURCES.items() if kit == "five" else ():
            replay += "--set", f"{name}={json.dumps(topics)}"
        pairs = [(run("-c", DECODE, bag), run(*replay)) for _ in range(rounds)]
    ratio = median(ours.cpu / decoding.cpu for decoding, ours in pairs)
    return ratio, Cost(*map(median, zip(*(ours for _, ours in pairs), strict=True)))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--hours", nargs="+", type=float, default=[0.5])
    parser.add_argument("--rounds", type=int, default=3, choices=range(1, 10), metavar="1..9")
    parser.add_argument("--kit", nargs="+", choices=MOST_CPU, default=list(MOST_CPU))
    parser.add_argument("--smooth", action="store_true")
    options, missed, last = parser.parse_args(), [], {}
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # for both alike
    print("kit     hours   CPU over decoding's   × real time   peak MB")
    for kit in options.kit:
        for hours in sorted(options.hours):
            ratio, (wall, _, megabytes) = compare(kit, hours, options.rounds, options.smooth)
            print(f"{kit:6}{hours:7.3g}{ratio:22.2f}{3600 * hours / wall:14.0f}{megabytes:10.0f}", flush=True)
            if options.smooth:
                missed += [f"{kit}: memory"] * (megabytes > MOST_SMOOTHING * max(hours, 100 / 60))
                continue
            missed += [f"{kit}: CPU"] * (ratio > MOST_CPU[kit]) + [f"{kit}: memory"] * (
                megabytes > MOST_MEMORY
            )
            if kit in last and max(ratio / last[kit][0], megabytes / last[kit][1]) > MOST_GROWTH:
                missed.append(f"{kit}: time per hour, or memory, grows up to {hours:g} h")
            last[kit] = ratio, megabytes
    if {"five", "rtk"} <= last.keys() and last["five"][0] > MOST_FOR_FIVE * last["rtk"][0]:
        missed.append(f"five sources: at most {MOST_FOR_FIVE:g} times the CPU of rtk")
    print("\n".join(f"missed: {target}" for target in missed) or "every target is met")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
