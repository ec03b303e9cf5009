"""Write the calibration that a recording shows beyond doubt as a parameter file."""

import argparse
import sys
from pathlib import Path

from kf_nav.core.settings import PARAMETERS
from kf_nav.files.config import format_parameters, load_settings, read_parameters
from kf_nav.files.text import check_output, write_text
from kf_nav.verbs.options import add_recording_arguments, overrides, print_finding, tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="YAML", help="the file to write")
    add_recording_arguments(parser)


def run(options: argparse.Namespace) -> None:
    from tqdm import tqdm

    from kf_nav.offline.inputs import open_recording
    from kf_nav.offline.run import settings_for
    from kf_nav.offline.tuning import tune

    given = overrides(options)
    settings = load_settings(options.config, given)
    with open_recording(options.inputs, settings, dict(options.column), dict(options.unit)) as recording:
        check_output(options.output, [*recording.files, *filter(None, [options.config])])
        arrivals = list(recording)
    with tqdm(desc="tuning", unit=" passes", disable=None, leave=False) as progress:
        outcome = tune(arrivals, settings_for(recording, settings), progress.update)
    for finding in (*recording.findings(), *outcome.findings):
        print_finding(finding)

    names = [*(read_parameters(options.config) if options.config else ()), *given]
    own = {name: getattr(settings, name) for name in names if name in PARAMETERS}
    lines = []
    for name, reason in outcome.reasons.items():
        before = _text(getattr(settings, name))
        change = (
            f"changes from {before} to {_text(outcome.values[name])}"
            if name in outcome.values
            else f"stays {before}"
        )
        unit = "" if name == "datum" else PARAMETERS[name].unit
        lines.append(f"{name} {change} {unit}".rstrip() + f": {reason}.")
    lines.append(
        "All else stays: the filter follows noise levels as they change, and fitted ones do harm on other "
        "drives."
    )
    heading = "\n".join(["Written by kf_nav tune.", *lines])
    write_text(options.output, format_parameters(own | outcome.values, heading))
    tell(sys.stdout, *lines, f"wrote {options.output}")


def _text(value: float | tuple[float, ...]) -> str:
    return f"{value:g}" if not isinstance(value, tuple) else str(list(value)) if value else "unset"
