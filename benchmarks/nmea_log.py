"""The time and memory of `kf_nav replay` on a long NMEA log, over those on a short one.

    python -m benchmarks.nmea_log [--hours 1 10]

The log has GGA and RMC at 10 Hz from a car that drives figures of eight, and passes midnight. The exit status
is 1 if time per hour or memory grows by over a quarter.
"""

import argparse
import cmath
import math
import os
import random
import sys
import tempfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import pynmea2

from benchmarks.replay_speed import MOST_GROWTH, ROOT, run

START, RATE, SIZE, TURNING = datetime(2024, 3, 15, 23, 30), 10, 300.0, 0.03  # Hz, m, rad/s


def sentences(hours: float) -> Iterator[str]:
    noise = random.Random(0)
    for index in range(round(hours * 3600 * RATE)):
        moment, angle = START + timedelta(seconds=index / RATE), TURNING * index / RATE
        place = SIZE * complex(math.sin(angle), math.sin(2 * angle) / 2) + complex(
            noise.gauss(0, 0.5), noise.gauss(0, 0.5)
        )
        speed, direction = cmath.polar(SIZE * TURNING * complex(math.cos(angle), math.cos(2 * angle)))
        time = f"{moment:%H%M%S.%f}"[:9]
        position = f"{4830 + place.imag / 1853.3:.5f}", "N", f"0{1130 + place.real / 1231.5:.5f}", "E"
        motion = f"{speed * 3600 / 1852:.2f}", f"{(90 - math.degrees(direction)) % 360:.1f}"
        yield f"{pynmea2.GGA('GN', 'GGA', (time, *position, '1', '12', '0.9', '500', 'M', '47', 'M'))}\n"
        yield f"{pynmea2.RMC('GN', 'RMC', (time, 'A', *position, *motion, f'{moment:%d%m%y}'))}\n"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--hours", nargs=2, type=float, default=[1.0, 10.0])
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    costs = []
    for hours in parser.parse_args().hours:
        with tempfile.TemporaryDirectory() as scratch:
            log = Path(scratch, "log.nmea")
            with log.open("w") as file:
                file.writelines(sentences(hours))
            cost = run(ROOT, "-m", "kf_nav", "replay", log, "-o", Path(scratch, "track.csv"))
        costs.append((cost.cpu / hours, cost.megabytes))
        print(f"{hours:g} h: {costs[-1][0]:.1f} s of CPU an hour, {cost.megabytes:.0f} MB", flush=True)
    time, memory = (long / short for short, long in zip(*costs, strict=True))
    print(f"long over short: time per hour {time:.2f}, memory {memory:.2f}")
    return int(max(time, memory) > MOST_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
