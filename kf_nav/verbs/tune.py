"""Fit noise levels and calibration to a recording, and write them as a parameter file."""

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING

from kf_nav.core.settings import PARAMETERS
from kf_nav.files.config import format_parameters, load_settings, read_parameters
from kf_nav.files.text import check_output, write_text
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
    with tqdm(desc="tuning", unit=" trials", disable=None, leave=False) as progress:
        outcome = tune(arrivals, settings, progress.update)
    for finding in (*recording.findings(), *outcome.findings):
        print_finding(finding)

    names = [*(read_parameters(options.config) if options.config else ()), *given]
    own = {name: getattr(settings, name) for name in names if name in PARAMETERS}
    rival = "given settings" if own else "defaults"
    verdict = f"The tuned settings beat the {rival}."
    if not outcome.is_better:
        verdict = f"Tuning could not beat the {rival}, so they are kept."
    changes = [
        _row(name, getattr(settings, name), value, PARAMETERS[name].unit)
        for name, value in outcome.values.items()
    ]
    if changes:
        changes.insert(0, "Changed:" if outcome.is_better else "Fitted, but not applied:")
    lines = [*_figures(outcome), verdict, *changes]
    values = own | outcome.values if outcome.is_better else own
    write_text(options.output, format_parameters(values, "\n".join(["Written by kf_nav tune.", *lines])))
    print(*lines, f"wrote {options.output}", sep="\n")


def _figures(outcome: "Outcome") -> list[str]:
    before, after = outcome.before, outcome.after
    lines = [f"{'On the last third, not fitted:':32}{'before':>10}{'after':>10}"]
    gap_unit = "m (the difference is within chance)" if after.coasts_like(before) else "m"
    for label, unit, figures in (
        ("log-likelihood per fix", "(higher is better)", (before.log_likelihood, after.log_likelihood)),
        ("error after 10 s with no fix", gap_unit, (before.gap_error, after.gap_error)),
    ):
        if not math.isnan(figures[0]):
            lines.append(_row(label, round(figures[0], 4), round(figures[1], 4), unit))
    return lines


def _row(label: str, before: float, after: float, unit: str) -> str:
    return f"  {label:30}{before:>10g}{after:>10g}  {unit}".rstrip()
