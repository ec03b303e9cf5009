"""The time and memory of `kf_nav replay` on a long log, over those on a short one.

    python -m benchmarks.nmea_log [--hours 1 10] [--formats nmea ubx ...]

The log has fixes at 10 Hz from a car that drives figures of eight, and passes midnight. The exit status is 1
if time per hour or memory grows by over a quarter.
"""

import argparse
import cmath
import math
import os
import random
import struct
import sys
import tempfile
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta, timezone
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import pynmea2

from benchmarks.replay_speed import MOST_GROWTH, run

START = datetime(2024, 3, 15, 23, 30, tzinfo=timezone.utc)
RATE, SIZE, TURNING = 10, 300.0, 0.03  # Hz, m, rad/s


class Point(NamedTuple):
    moment: datetime
    t: float
    place: complex
    lat: float
    lon: float
    velocity: complex
    course: float
    yaw_rate: float


def points(hours: float) -> Iterator[Point]:
    noise = random.Random(0)
    for index in range(round(hours * 3600 * RATE)):
        moment, angle = START + timedelta(seconds=index / RATE), TURNING * index / RATE
        place = SIZE * complex(math.sin(angle), math.sin(2 * angle) / 2)
        place += complex(noise.gauss(0, 0.5), noise.gauss(0, 0.5))
        way = complex(math.cos(angle), math.cos(2 * angle))
        yaw_rate = -TURNING * (complex(math.sin(angle), 2 * math.sin(2 * angle)) / way).imag
        lat, lon = 48.5 + place.imag / 111_198, 11.5 + place.real / 73_890
        course = (90 - math.degrees(cmath.phase(way))) % 360
        yield Point(moment, moment.timestamp(), place, lat, lon, SIZE * TURNING * way, course, yaw_rate)


def nmea(p: Point) -> str:
    time = f"{p.moment:%H%M%S.%f}"[:9]
    position = f"{4800 + p.lat % 1 * 60:.5f}", "N", f"0{1100 + p.lon % 1 * 60:.5f}", "E"
    motion = f"{abs(p.velocity) * 3600 / 1852:.2f}", f"{p.course:.1f}"
    gga = pynmea2.GGA("GN", "GGA", (time, *position, "1", "12", "0.9", "500", "M", "47", "M"))
    return f"{gga}\n{pynmea2.RMC('GN', 'RMC', (time, 'A', *position, *motion, f'{p.moment:%d%m%y}'))}\n"


def ubx(p: Point) -> str:
    """NAV-PVT, as Latin-1."""
    time = round(p.t * 1000) % 604_800_000, *p.moment.timetuple()[:6], 7, 0, p.moment.microsecond * 1000
    numbers = p.lon * 1e7, p.lat * 1e7, 547e3, 500e3, 2e3, 4e3, p.velocity.imag * 1e3, p.velocity.real * 1e3
    body = b"\1\7\x5c\0" + struct.pack("<IH6BIi2B2x8i12xI20x", *time, 3, 1, *map(round, numbers), 300)
    return (b"\xb5b" + body + bytes([sum(body) % 256, sum(accumulate(body)) % 256])).decode("latin-1")


def stamp(p: Point) -> str:
    return f"{int(p.t)},{p.moment.microsecond * 1000}"


# For each format its files, each with a header, a function for one point and an end.
FORMATS: dict[str, dict[str, tuple[str, Callable[[Point], str], str]]] = {
    "nmea": {"log.nmea": ("", nmea, "")},
    "ubx": {"log.ubx": ("", ubx, "")},
    "pos": {
        "log.pos": (
            "%  GPST latitude(deg) longitude(deg) height(m) Q ns sdn(m) sde(m) sdu(m)\n",
            lambda p: f"{p.moment:%Y/%m/%d %H:%M:%S.%f} {p.lat:.9f} {p.lon:.9f} 547 5 12 2 2 4\n",
            "",
        )
    },
    "gpx": {
        "log.gpx": (
            "<gpx><trk><trkseg>",
            lambda p: f'<trkpt lat="{p.lat}" lon="{p.lon}"><time>{p.moment.isoformat()}</time></trkpt>\n',
            "</trkseg></trk></gpx>",
        )
    },
    "tum": {"log.tum": ("", lambda p: f"{p.t} {p.place.real} {p.place.imag} 0 0 0 0 1\n", "")},
    "plotjuggler": {
        "log.csv": (
            "__time,/fix/header/stamp,/fix/latitude,/fix/longitude,/odom/twist/twist/linear/x\n",
            lambda p: f"{p.t},{p.t},{p.lat},{p.lon},\n{p.t + 0.01},,,,{abs(p.velocity)}\n",
            "",
        )
    },
    "echo": {"fix.csv": ("", lambda p: f"{stamp(p)},gps,0,1,{p.lat},{p.lon},547,4,0,0,0,4,0,0,0,9,2\n", "")},
    "phone": {
        "Location.csv": (
            "time,seconds_elapsed,speed,bearing,longitude,latitude\n",
            lambda p: f"{p.t},,{abs(p.velocity)},{p.course},{p.lon},{p.lat}\n",
            "",
        ),
        "Gyroscope.csv": ("time,z,y,x\n", lambda p: f"{p.t},{p.yaw_rate},0,0\n", ""),
        "TotalAcceleration.csv": (
            "time,z,y,x\n",
            lambda p: f"{p.t},9.8,0,{-p.yaw_rate * abs(p.velocity)}\n",
            "",
        ),
    },
}


def cost_of(name: str, hours: float) -> tuple[float, float]:
    """Seconds of CPU an hour, and megabytes."""
    with tempfile.TemporaryDirectory() as scratch:
        for file_name, (header, line, end) in FORMATS[name].items():
            with Path(scratch, file_name).open("w", encoding="latin-1", newline="") as file:
                file.write(header)
                file.writelines(map(line, points(hours)))
                file.write(end)
        cost = run("-m", "kf_nav", "replay", scratch, "-o", Path(scratch, "track.csv"))
    print(
        f"{name}, {hours:g} h: {cost.cpu / hours:.1f} s of CPU an hour, {cost.megabytes:.0f} MB", flush=True
    )
    return cost.cpu / hours, cost.megabytes


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--hours", nargs=2, type=float, default=[1.0, 10.0])
    parser.add_argument("--formats", nargs="+", choices=FORMATS, default=["nmea"])
    options, growths = parser.parse_args(), []
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    for name in options.formats:
        costs = [cost_of(name, hours) for hours in options.hours]
        time, memory = (long / short for short, long in zip(*costs, strict=True))
        print(f"{name}, long over short: time per hour {time:.2f}, memory {memory:.2f}", flush=True)
        growths += time, memory
    return int(max(growths) > MOST_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
