"""The tables of docs/accuracy.md: kf_nav on recorded drives, beside robot_localization.

    python -m benchmarks.accuracy [--tune] [--shifts]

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


def tuned_config(drive: Path, folder: str) -> str:
    config = str(Path(folder, f"{drive.name}.yaml"))
    said = subprocess.run(
        [*COMMAND, "tune", str(drive), "-o", config], check=True, capture_output=True, text=True
    )
    print(drive.name, "keeps the defaults" if "could not beat" in said.stdout else "is tuned", flush=True)
    return config


def shifted_coasts(drive: Path, *flags: str) -> list[float]:
    """Coast with the cuts at ten places in their period. A short drive's is a median of very few cuts."""
    spec = importlib.util.spec_from_file_location("score", DATA / "tools/score.py")
    tool = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(tool)
    tables = {path.stem: tool.read(path) for path in drive.glob("*.csv")}
    truth, first, coasts = tables.pop("truth", None), tool.FIRST_CUT_S, []
    estimator = tool.replay(COMMAND, ["--set", "frequency=10", *flags])
    for shift in range(-2, 8):
        tool.FIRST_CUT_S = first + shift * tool.CUT_PERIOD_S / 10
        coasts.append(tool.coast(tables, truth, estimator)["coast"])
    return coasts


def print_shifted(drive: Path, label: str, *flags: str) -> None:
    coasts = shifted_coasts(drive, *flags)
    spread = f"{geometric_mean(coasts):.2f}, from {min(coasts):.1f} to {max(coasts):.1f}"
    print(f"{drive.name}, {label}: coast over ten shifts {spread}", flush=True)


def ratios(these: Figures, name: str, those: Figures, other_name: str = "") -> list[float]:
    return [row[name] / those[drive][other_name or name] for drive, row in these.items() if name in row]


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--tune", action="store_true", help="also tune to each drive, and score that")
    parser.add_argument("--shifts", action="store_true", help="also score coast with the cuts shifted")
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
    shifted = [drive for drive in drives if options.shifts and "coast" in default[drive.name]]
    for drive in shifted:
        print_shifted(drive, "defaults")
    if options.tune:
        tuned: Figures = {}
        with tempfile.TemporaryDirectory() as scratch:
            for drive in drives:
                config = tuned_config(drive, scratch)
                tuned |= score([drive], "--config", config)
                print(*(f"{name} {figure:.2f}" for name, figure in tuned[drive.name].items()), sep=", ")
                if drive in shifted:
                    print_shifted(drive, "tuned", "--config", config)
        for name in ("overall", "coast"):
            targets.append(
                (f"tuned {name} over the default's", geometric_mean(ratios(tuned, name, default)), 1.0)
            )
    for label, figure, most in targets:
        print(f"{label:36}{figure:7.3f}   at most {most}{'   MISSED' if figure > most else ''}")
    return int(any(figure > most for _, figure, most in targets))


if __name__ == "__main__":
    sys.exit(main())
