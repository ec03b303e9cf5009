"""Write a simulated drive folder with truth."""

import argparse
import sys
from pathlib import Path

from kf_nav.files.errors import InputError
from kf_nav.verbs.options import tell

LONGEST = 86400.0  # s


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="FOLDER")
    parser.add_argument("--duration", type=float, default=300.0, metavar="S", help="in seconds; 300")
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="the same seed gives the same drive; 0"
    )
    parser.add_argument("--imu", action="store_true", help="drive on hills, with a six-axis IMU for the gyro")


def run(options: argparse.Namespace) -> None:
    if not 1 <= options.duration <= LONGEST:
        raise InputError(f"--duration must be within 1 to {LONGEST:.0f} s, not {options.duration:g}")
    if options.seed < 0:
        raise InputError(f"--seed must be 0 or more, not {options.seed}")
    # scipy.signal takes a while to import, and the other verbs do without it.
    from kf_nav.offline.logs.drive import write_drive
    from kf_nav.offline.simulator import SIX_AXES, Scenario, simulate

    scenario = Scenario(options.duration, options.seed, **(SIX_AXES if options.imu else {}))
    write_drive(simulate(scenario), options.output)
    sensor = "IMU" if options.imu else "gyro"
    tell(sys.stdout, f"wrote {options.duration:g} s of fixes, speed, {sensor} and truth to {options.output}")
