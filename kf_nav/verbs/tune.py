"""Fit noise levels and calibration to a recording, and write them as a parameter file."""

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING

from kf_nav.navigation.settings import PARAMETERS
from kf_nav.offline.config import format_parameters, load_settings, read_parameters
from kf_nav.offline.files import check_output, write_text
from kf_nav.verbs.options import add_recording_arguments, overrides, print_finding

if TYPE_CHECKING:
    from kf_nav.offline.tuning.search import Outcome


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="YAML", help="the file to write")
    add_recording_arguments(parser)


def run(options: argparse.Namespace) -> None:
    from tqdm import tqdm

    from kf_nav.offline.inputs import open_recording
    from kf_nav.offline.tuning.search import tune

    given = overrides(options)
    settings = load_settings(options.config, given)
    with open_recording(options.inputs, settings, dict(options.column), dict(options.unit)) as recording:
        check_output(options.output, [*recording.files, *filter(None, [options.config])])
        arrivals = list(recording)
    with tqdm(desc="tuning", unit=" passes", disable=None, leave=False) as progress:
        outcome = tune(arrivals, settings, progress.update)
    for finding in (*recording.findings(), *outcome.findings):
        print_finding(finding)

    names = [*(read_parameters(options.config) if options.config else ()), *given]
    own = {name: getattr(settings, name) for name in names if name in PARAMETERS}
    verdict = _verdict(outcome, "given settings" if own else "defaults")
    comments = {
        name: f"{PARAMETERS[name].description} Tuned; it was {getattr(settings, name):g} {PARAMETERS[name].unit}".strip()
        for name in outcome.values
    }
    heading = "\n".join(["Written by kf_nav tune.", *verdict])
    write_text(options.output, format_parameters(own | outcome.values, heading, comments))
    print(*verdict, sep="\n")
    for name, value in outcome.values.items():
        print(f"  {name:28}{getattr(settings, name):>10g}{value:>10g}  {PARAMETERS[name].unit}".rstrip())
    print(f"wrote {options.output}")


def _verdict(outcome: "Outcome", rival: str) -> list[str]:
    before, after = outcome.before, outcome.after
    lines = [
        f"{'On the last third, not fitted':30}{'before':>10}{'after':>10}",
        f"  {'log-likelihood per fix':28}{before.log_likelihood:10.3f}{after.log_likelihood:10.3f}  higher is better",
    ]
    if not math.isnan(before.gap_error):
        lines.append(f"  {'error after 10 s of no fix':28}{before.gap_error:10.3f}{after.gap_error:10.3f}  m")
    if outcome.values:
        return [*lines, f"The tuned settings beat the {rival}."]
    return [*lines, f"Tuning could not beat the {rival}, so they are kept."]
