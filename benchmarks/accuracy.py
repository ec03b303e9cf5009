"""The tables of docs/accuracy.md: kf_nav on recorded drives, beside robot_localization.

    python -m benchmarks.accuracy [--tune]

KF_NAV_DATA (default ../shared) names the folder with drives/, odometry_drives/, the baseline, and tools/.
The exit status is 1 if a target is missed.
"""

import argparse
import importlib.util
import json
import os
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from statistics import fmean, geometric_mean, median
from types import ModuleType

Figures = dict[str, dict[str, float]]

DATA = Path(os.environ.get("KF_NAV_DATA", "../shared"))
COMMAND = [sys.executable, "-m", "kf_nav"]
# A drive, the drive whose GNSS errors are laid over its fixes, and the second from which they are taken.
WHEEL_SPLICES = [
    ("cmu_mower_1", "nclt_2012-11-04", 2600),
    ("cmu_mower_1", "smartloc_berlin_spp", 0),
    ("tokyo_0412", "nclt_2013-04-05", 700),
    ("tokyo_0412", "nclt_2013-01-10", 0),
    ("sdu_field_robot", "nclt_2013-02-23", 3200),
    ("sdu_field_robot", "nclt_2013-04-05", 1000),
]
LIDAR_SPLICES = [
    ("kitti_05_simple", "nclt_2013-04-05", 700),
    ("kitti_05_simple", "smartloc_berlin_spp", 0),
    ("mulran_kaist02_fastlio2", "nclt_2013-01-10", 0),
]


def score(drives: list[Path], *flags: str) -> Figures:
    with tempfile.TemporaryDirectory() as scratch:
        result = Path(scratch, "figures.json")
        tool = [sys.executable, DATA / "tools/score.py", *drives, "--command", shlex.join(COMMAND)]
        subprocess.run([*tool, "--json", result, "--", *flags], check=True, stdout=subprocess.DEVNULL)
        return json.loads(result.read_text())


@cache
def scorer() -> ModuleType:
    spec = importlib.util.spec_from_file_location("score", DATA / "tools/score.py")
    tool = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(tool)
    return tool


def score_uncut(drives: list[Path], *flags: str) -> Figures:
    """All but coast, which takes three more runs of each drive."""
    tool = scorer()

    def figures(drive: Path) -> dict[str, float]:
        streams, truth = tool.load(drive)
        return tool.against_truth(streams["fix"], truth, tool.replay(COMMAND, list(flags))(streams))

    with ThreadPoolExecutor(2) as pool:
        return dict(zip((drive.name for drive in drives), pool.map(figures, drives), strict=True))


def score_spliced(folder: str, splices: list[tuple[str, str, int]]) -> Figures:
    with tempfile.TemporaryDirectory() as scratch:
        outputs = [Path(scratch, " ".join(map(str, each))) for each in splices]
        for (drive, donor, start), output in zip(splices, outputs, strict=True):
            arguments = DATA / folder / drive, DATA / "drives" / donor, output, str(start)
            subprocess.run([sys.executable, DATA / "tools/splice.py", *arguments], check=True)
        return score_uncut(outputs)


def print_table(figures: Figures, *names: str) -> None:
    print("\n| Drive | " + " | ".join(names) + " |")
    for drive, row in figures.items():
        print(
            f"| {drive} | " + " | ".join(f"{row[name]:.3f}" if name in row else "" for name in names) + " |"
        )


def tuned(drive: Path) -> Figures:
    """None where nothing changes."""
    with tempfile.TemporaryDirectory() as scratch:
        config = str(Path(scratch, "tuned.yaml"))
        said = subprocess.check_output(
            [*COMMAND, "tune", drive, "-o", config], text=True, stderr=subprocess.DEVNULL
        )
        print(drive.name, *(line for line in said.splitlines() if "changes from" in line), sep="\n  ")
        return score([drive], "--config", config) if "changes from" in said else {}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--tune", action="store_true", help="also tune to each drive, and score that")
    options = parser.parse_args()
    if not (DATA / "drives").is_dir():
        parser.error(f"there are no drives in {DATA}; set KF_NAV_DATA")
    drives, ratio = sorted(filter(Path.is_dir, (DATA / "drives").iterdir())), scorer().ratio
    with_truth = [drive for drive in drives if (drive / "truth.csv").exists()]
    baseline = json.loads((DATA / "drives/robot_localization.json").read_text())
    default, smooth = score(drives), score_uncut(with_truth, "--smooth")
    pv = score_uncut(with_truth, "--set", "model=pv")

    columns = [(default, name) for name in ("raw", "at_fixes", "stray", "overall")] + [(baseline, "overall")]
    columns += [(default, "coast"), (baseline, "coast"), (default, "yaw"), (baseline, "yaw")]
    columns += [(default, "climb"), (default, "tilt")]
    columns += [(default, "inside"), (default, "sigma"), (smooth, "overall"), (pv, "at_fixes")]
    print("The columns are those of the table in docs/accuracy.md.")
    for drive in default:
        cells = (figures.get(drive, {}).get(name) for figures, name in columns)
        print(f"| {drive} | " + " | ".join("" if cell is None else f"{cell:.2f}" for cell in cells) + " |")

    print_table(default, "misled", "level")
    errors = "raw", "at_fixes", "stray", "overall", "inside", "misled"
    print_table(score_spliced("drives", WHEEL_SPLICES), *errors)
    lidar = score(sorted(filter(Path.is_dir, (DATA / "odometry_drives").iterdir())))
    lidar |= score_spliced("odometry_drives", LIDAR_SPLICES)
    print_table(lidar, *errors, "coast")
    gains = [row["at_fixes"] / row["raw"] for row in lidar.values() if row["raw"] > 0.5]
    coasts = [row["coast"] for row in lidar.values() if row["raw"] <= 0.5]

    rows = [default[drive.name] for drive in with_truth]
    misled = [row["misled"] for row in rows]
    wheeled = {drive.name: default[drive.name] for drive in drives if (drive / "speed.csv").exists()}
    segway = [name for name in smooth if name.startswith("nclt")]
    targets = [  # figures, and the most that each may be
        ("at_fixes over raw: mean, worst", ratio(default, "at_fixes", default, "raw"), (0.65, 1.05)),
        ("stray less raw: worst", [max(row["stray"] - row["raw"] for row in rows)], [0.5]),
        (
            "outside the ellipse: worst, mean",
            [each(1 - row["inside"] for row in rows) for each in (max, fmean)],
            (0.15, 0.12),
        ),
        (
            "sigma over overall: median",
            [median(row["sigma"] / row["overall"] for row in rows if row["raw"] > 0.5)],
            [1.5],
        ),
        ("overall over the baseline's: mean, worst", ratio(default, "overall", baseline), (0.85, 1.35)),
        ("coast with wheels over the baseline's: mean, worst", ratio(wheeled, "coast", baseline), (0.7, 1.2)),
        ("overall on NCLT: mean", [geometric_mean(default[name]["overall"] for name in segway)], [18.5]),
        ("yaw over the baseline's: mean", ratio(default, "yaw", baseline)[:1], [0.8]),
        (
            "smoothed over filtered on NCLT: mean",
            ratio({name: smooth[name] for name in segway}, "overall", default)[:1],
            [0.7],
        ),
        ("smoothed over filtered: worst", ratio(smooth, "overall", default)[1:], [1.2]),
        ("pv at_fixes over raw: worst", ratio(pv, "at_fixes", pv, "raw")[1:], [1.1]),
        ("beyond the protection level: mean, worst", (fmean(misled), max(misled)), (0.01, 0.04)),
        (
            "protection level over overall: median",
            [median(row["level"] / row["overall"] for row in rows if row["raw"] > 0.5)],
            [4.5],
        ),
        ("lidar, at_fixes over raw: mean, worst", (geometric_mean(gains), max(gains)), (0.87, 1.0)),
        ("lidar, coast under exact fixes: mean", [geometric_mean(coasts)], [1.6]),
    ]
    for name in ("colorado_hill", "kitti_1003_0034"):
        targets.append(
            (f"{name}: coast, climb", [default[name][each] for each in ("coast", "climb")], (4.5, 2.0))
        )
    targets.append(("kitti_1003_0034: tilt", [default["kitti_1003_0034"]["tilt"]], [0.6]))
    if options.tune:
        after = default | {name: row for drive in drives for name, row in tuned(drive).items()}
        targets += [
            ("tuned coast over the default's: mean, worst", ratio(after, "coast", default), (1.0, 1.2)),
            ("tuned overall over the default's: worst", ratio(after, "overall", default)[1:], [1.1]),
        ]
    missed = False
    for label, figures, limits in targets:
        cells = [
            f"{figure:.3f} {'>' if figure > most else '≤'} {most}"
            for figure, most in zip(figures, limits, strict=True)
        ]
        print(f"{label:52}{', '.join(cells)}")
        missed |= any(">" in cell for cell in cells)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
