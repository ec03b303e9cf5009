"""The tables of docs/accuracy.md: kf_nav on recorded drives, beside robot_localization.

    python -m benchmarks.accuracy [--tune]

KF_NAV_DATA (default ../shared) names the folder with drives/, their baseline figures, and tools/score.py.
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
    default, smooth, pv = (
        score(drives),
        score_uncut(with_truth, "--smooth"),
        score_uncut(with_truth, "--set", "model=pv"),
    )

    columns = [(default, name) for name in ("raw", "at_fixes", "stray", "overall")] + [(baseline, "overall")]
    columns += [(default, "coast"), (baseline, "coast"), (default, "yaw"), (baseline, "yaw")]
    columns += [(default, "climb"), (default, "tilt")]
    columns += [(default, "inside"), (default, "sigma"), (smooth, "overall"), (pv, "at_fixes")]
    print("The columns are those of the table in docs/accuracy.md.")
    for drive in default:
        cells = (figures.get(drive, {}).get(name) for figures, name in columns)
        print(f"| {drive} | " + " | ".join("" if cell is None else f"{cell:.2f}" for cell in cells) + " |")

    rows = [default[drive.name] for drive in with_truth]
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
