"""The tables of docs/accuracy.md: kf_nav on recorded drives, beside robot_localization.

    python -m benchmarks.accuracy [--tune]

KF_NAV_DATA (default ../shared) names the folder with drives/, their baseline figures, and tools/score.py.
The exit status is 1 if a target is missed.
"""

import argparse
import json
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import geometric_mean, median

Figures = dict[str, dict[str, float]]

DATA = Path(os.environ.get("KF_NAV_DATA", "../shared"))
COMMAND = [sys.executable, "-m", "kf_nav"]


def score(drives: list[Path], *flags: str) -> Figures:
    with tempfile.TemporaryDirectory() as scratch:
        result = Path(scratch, "figures.json")
        tool = [
            sys.executable,
            str(DATA / "tools/score.py"),
            *map(str, drives),
            "--command",
            shlex.join(COMMAND),
        ]
        subprocess.run([*tool, "--json", str(result), "--", *flags], check=True, stdout=subprocess.DEVNULL)
        return json.loads(result.read_text())


def score_tuned(drive: Path) -> Figures:
    with tempfile.TemporaryDirectory() as scratch:
        config = str(Path(scratch, "tuned.yaml"))
        said = subprocess.run(
            [*COMMAND, "tune", str(drive), "-o", config], check=True, capture_output=True, text=True
        )
        print(drive.name, "keeps the defaults" if "could not beat" in said.stdout else "is tuned", flush=True)
        return score([drive], "--config", config)


def ratios(these: Figures, name: str, those: Figures, other_name: str = "") -> list[float]:
    return [row[name] / those[drive][other_name or name] for drive, row in these.items() if name in row]


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--tune", action="store_true", help="also tune to each drive, and score that")
    options = parser.parse_args()
    if not (DATA / "drives").is_dir():
        parser.error(f"there are no drives in {DATA}; set KF_NAV_DATA")
    drives = sorted(filter(Path.is_dir, (DATA / "drives").iterdir()))
    with_truth = [drive for drive in drives if (drive / "truth.csv").exists()]
    baseline = json.loads((DATA / "drives/robot_localization.json").read_text())
    default, smooth, pv = score(drives), score(with_truth, "--smooth"), score(with_truth, "--set", "model=pv")

    columns = [(default, name) for name in ("raw", "at_fixes", "overall")] + [(baseline, "overall")]
    columns += [(default, "coast"), (baseline, "coast"), (default, "inside"), (baseline, "inside")]
    columns += [(default, "sigma"), (smooth, "overall"), (pv, "at_fixes"), (pv, "inside")]
    print("The columns are those of the table in docs/accuracy.md.")
    for drive in default:
        cells = (figures.get(drive, {}).get(name) for figures, name in columns)
        print(f"| {drive} | " + " | ".join("" if cell is None else f"{cell:.2f}" for cell in cells) + " |")

    targets = [
        ("overall over the baseline's", geometric_mean(ratios(default, "overall", baseline)), 0.5),
        ("coast over the baseline's", geometric_mean(ratios(default, "coast", baseline)), 0.85),
        ("at_fixes over raw, worst", max(ratios(default, "at_fixes", default, "raw")), 1.0),
        ("at_fixes over raw", geometric_mean(ratios(default, "at_fixes", default, "raw")), 0.8),
        ("outside the ellipse, worst", 1 - min(row.get("inside", 1.0) for row in default.values()), 0.15),
        ("sigma over overall, median", median(ratios(default, "sigma", default, "overall")), 1.5),
        ("smoothed over filtered", geometric_mean(ratios(smooth, "overall", default)), 0.8),
        ("pv at_fixes over raw, worst", max(ratios(pv, "at_fixes", pv, "raw")), 1.05),
    ]
    if options.tune:
        tuned = {name: row for drive in drives for name, row in score_tuned(drive).items()}
        for name in ("overall", "coast"):
            targets.append(
                (f"tuned {name} over the default's", geometric_mean(ratios(tuned, name, default)), 1.0)
            )
    for label, figure, most in targets:
        print(f"{label:36}{figure:7.3f}   at most {most}{'   MISSED' if figure > most else ''}")
    return int(any(figure > most for _, figure, most in targets))


if __name__ == "__main__":
    sys.exit(main())
