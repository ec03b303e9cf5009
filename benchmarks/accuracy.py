"""The tables of docs/accuracy.md: kf_nav on recorded drives, beside robot_localization and a plain EKF.

    python -m benchmarks.accuracy [drives] [rough] [lidar] [tune]

KF_NAV_DATA (default ../shared) names the folder with drives/, odometry_drives/, the baseline, and tools/.
The exit status is 1 if a target is missed.
"""

import argparse
import importlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from statistics import fmean, geometric_mean, median
from types import ModuleType
from typing import NamedTuple

Row = dict[str, float]
Figures = dict[str, Row]
Splice = tuple[str, str, int]  # a drive, the drive whose fixes' errors it gets, and the second they start at

DATA = Path(os.environ.get("KF_NAV_DATA", "../shared"))
COMMAND = [sys.executable, "-m", "kf_nav"]
WHEEL_SPLICES = [
    ("cmu_mower_1", "nclt_2012-11-04", 2600),
    ("cmu_mower_1", "smartloc_berlin_spp", 0),
    ("cmu_mower_1", "nclt_2013-01-10", 0),
    ("tokyo_0412", "nclt_2013-04-05", 700),
    ("tokyo_0412", "nclt_2013-01-10", 0),
    ("sdu_field_robot", "nclt_2013-02-23", 3200),
    ("sdu_field_robot", "nclt_2013-04-05", 1000),
]
UNSEEN_SPLICES = [  # No constant was chosen with these.
    ("cmu_mower_1", "nclt_2013-02-23", 2700),
    ("cmu_mower_1", "nclt_2013-04-05", 100),
    ("tokyo_0412", "nclt_2012-11-04", 3800),
    ("sdu_field_robot", "nclt_2012-11-04", 800),
    ("sdu_field_robot", "nclt_2013-02-23", 3800),
    ("sdu_field_robot", "nclt_2013-04-05", 2900),
]
LIDAR_SPLICES = [
    ("kitti_05_simple", "nclt_2013-04-05", 700),
    ("kitti_05_simple", "smartloc_berlin_spp", 0),
    ("mulran_kaist02_fastlio2", "nclt_2013-01-10", 0),
]


class Target(NamedTuple):
    label: str
    figures: Sequence[float]
    limits: Sequence[float]  # the most that each may be


@cache
def tool(name: str) -> ModuleType:
    sys.path.append(str(DATA / "tools"))
    return importlib.import_module(name)


def for_each(drives: Sequence[Path], figures: Callable[[Path], Row]) -> Figures:
    with ThreadPoolExecutor(2) as pool:
        return dict(zip((drive.name for drive in drives), pool.map(figures, drives), strict=True))


@cache
def whole(drive: Path, *flags: str) -> Row:
    """All but coast, which takes three more runs."""
    streams, truth = tool("score").load(drive)
    if truth is None:
        return {}
    return tool("score").against_truth(streams["fix"], truth, tool("score").replay(COMMAND, flags)(streams))


@cache
def with_coast(drive: Path, *flags: str) -> Row:
    score = tool("score")
    return whole(drive, *flags) | score.coast(*score.load(drive), score.replay(COMMAND, flags))


def smoothed(drive: Path) -> Row:
    return whole(drive, "--smooth")


def plain(drive: Path) -> Row:
    streams, truth = tool("score").load(drive)
    return tool("score").against_truth(streams["fix"], truth, tool("plain_ekf").estimator(streams))


def recorded(folder: str) -> list[Path]:
    return sorted(filter(Path.is_dir, (DATA / folder).iterdir()))


def spliced(folder: str, splices: list[Splice], scratch: Path) -> list[Path]:
    outputs = [scratch / " ".join(map(str, each)) for each in splices]
    for (drive, donor, start), output in zip(splices, outputs, strict=True):
        tool("splice").splice(DATA / folder / drive, DATA / "drives" / donor, output, start)
    return outputs


def print_table(columns: dict[str, tuple[Figures, str]]) -> None:
    print("\n| Drive | " + " | ".join(columns) + " |")
    for drive in next(iter(columns.values()))[0]:
        cells = (figures.get(drive, {}).get(name) for figures, name in columns.values())
        print(f"| {drive} | " + " | ".join("" if cell is None else f"{cell:.3f}" for cell in cells) + " |")


def all_drives(_: Path) -> Iterator[Target]:
    drives, ratio = recorded("drives"), tool("score").ratio
    baseline = json.loads((DATA / "drives/robot_localization.json").read_text())
    default, smooth = for_each(drives, with_coast), for_each(drives, smoothed)
    pv = for_each(drives, lambda drive: whole(drive, "--set", "model=pv"))
    columns = {name: (default, name) for name in tool("score").COLUMNS if name != "stray"}
    columns |= {f"baseline's {name}": (baseline, name) for name in ("overall", "coast", "yaw")}
    print_table(columns | {"smoothed": (smooth, "overall"), "pv": (pv, "at_fixes")})

    rows = [row for row in default.values() if "raw" in row]
    rough = [row for row in rows if row["raw"] > 0.5]
    outside, misled = [1 - row["inside"] for row in rows], [row["misled"] for row in rows]
    wheeled = {drive.name: default[drive.name] for drive in drives if (drive / "speed.csv").exists()}
    segway = {name: row for name, row in smooth.items() if name.startswith("nclt")}
    yield Target("at_fixes over raw: mean, worst", ratio(default, "at_fixes", default, "raw"), (0.65, 1.15))
    yield Target("outside the ellipse: worst, mean", (max(outside), fmean(outside)), (0.15, 0.12))
    yield Target(
        "sigma over overall: median", [median(row["sigma"] / row["overall"] for row in rough)], [1.5]
    )
    yield Target(
        "overall over the baseline's: mean, worst", ratio(default, "overall", baseline), (0.85, 1.35)
    )
    yield Target("coast with wheels over the baseline's", ratio(wheeled, "coast", baseline), (0.7, 1.2))
    yield Target(
        "overall on NCLT: mean", [geometric_mean(default[name]["overall"] for name in segway)], [18.5]
    )
    yield Target("yaw over the baseline's: mean", ratio(default, "yaw", baseline)[:1], [0.8])
    yield Target("smoothed over filtered on NCLT: mean", ratio(segway, "overall", default)[:1], [0.7])
    yield Target("smoothed over filtered: worst", ratio(smooth, "overall", default)[1:], [1.2])
    yield Target("pv at_fixes over raw: worst", ratio(pv, "at_fixes", pv, "raw")[1:], [1.1])
    yield Target("beyond the protection level: mean, worst", (fmean(misled), max(misled)), (0.01, 0.04))
    yield Target(
        "level over overall: median", [median(row["level"] / row["overall"] for row in rough)], [4.5]
    )
    for name in ("colorado_hill", "kitti_1003_0034"):
        yield Target(f"{name}: coast, climb", (default[name]["coast"], default[name]["climb"]), (4.5, 2.0))
    yield Target("kitti_1003_0034: tilt", [default["kitti_1003_0034"]["tilt"]], [0.6])


def rough_fixes(scratch: Path) -> Iterator[Target]:
    own = [drive for drive in recorded("drives") if drive.name.startswith(("nclt", "smartloc"))]
    for label, drives in (
        ("rough", own + spliced("drives", WHEEL_SPLICES, scratch)),
        ("unseen", spliced("drives", UNSEEN_SPLICES, scratch)),
    ):
        ours, smooth, theirs = (for_each(drives, figures) for figures in (whole, smoothed, plain))
        columns = {name: (ours, name) for name in ("raw", "at_fixes", "overall", "inside", "misled")}
        columns |= {f"plain {name}": (theirs, name) for name in ("at_fixes", "overall")}
        print_table(columns | {"smoothed": (smooth, "overall")})
        gains = [row["at_fixes"] / row["raw"] for row in ours.values()]
        overall = geometric_mean(row["overall"] / theirs[name]["overall"] for name, row in ours.items())
        smoothing = max(row["overall"] / ours[name]["overall"] for name, row in smooth.items())
        yield Target(
            f"{label}, at_fixes over raw: mean, worst", (geometric_mean(gains), max(gains)), (0.78, 1.15)
        )
        yield Target(f"{label}, overall over the plain EKF's: mean", [overall], [1.0])
        yield Target(
            f"{label}, beyond the level: mean", [fmean(row["misled"] for row in ours.values())], [0.01]
        )
        yield Target(f"{label}, smoothed over filtered: worst", [smoothing], [1.0])


def lidar(scratch: Path) -> Iterator[Target]:
    figures = for_each(recorded("odometry_drives"), with_coast)
    figures |= for_each(spliced("odometry_drives", LIDAR_SPLICES, scratch), whole)
    print_table(
        {name: (figures, name) for name in ("raw", "at_fixes", "overall", "inside", "misled", "coast")}
    )
    gains = [row["at_fixes"] / row["raw"] for row in figures.values() if row["raw"] > 0.5]
    coasts = [row["coast"] for row in figures.values() if row["raw"] <= 0.5]
    yield Target("lidar, at_fixes over raw: mean, worst", (geometric_mean(gains), max(gains)), (0.87, 1.0))
    yield Target("lidar, coast under exact fixes: mean", [geometric_mean(coasts)], [1.6])


def tuning(scratch: Path) -> Iterator[Target]:
    def tuned(drive: Path) -> Row:
        config = str(scratch / f"{drive.name}.yaml")
        words = [*COMMAND, "tune", str(drive), "-o", config]
        said = subprocess.check_output(words, text=True, stderr=subprocess.DEVNULL)
        changes = [line for line in said.splitlines() if "changes from" in line]
        print("\n  ".join([drive.name, *changes]))
        return with_coast(drive, "--config", config) if changes else with_coast(drive)

    ratio = tool("score").ratio
    default, after = for_each(recorded("drives"), with_coast), for_each(recorded("drives"), tuned)
    yield Target("tuned coast over the default's: mean, worst", ratio(after, "coast", default), (1.0, 1.2))
    yield Target("tuned overall over the default's: worst", ratio(after, "overall", default)[1:], [1.1])


PARTS = {"rough": rough_fixes, "drives": all_drives, "lidar": lidar, "tune": tuning}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="all by default")
    parts = parser.parse_args().parts or list(PARTS)
    if not set(parts) <= set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    if not (DATA / "drives").is_dir():
        parser.error(f"there are no drives in {DATA}; set KF_NAV_DATA")
    missed = False
    with tempfile.TemporaryDirectory() as scratch:
        for label, figures, limits in (target for part in parts for target in PARTS[part](Path(scratch))):
            pairs = list(zip(figures, limits, strict=True))
            cells = (f"{figure:.3f} {'>' if figure > most else '≤'} {most}" for figure, most in pairs)
            print(f"{label:52}{', '.join(cells)}", flush=True)
            missed |= any(figure > most for figure, most in pairs)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
