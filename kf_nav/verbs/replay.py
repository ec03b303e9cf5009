"""Filter a bag, CSV logs or a drive folder."""

import argparse
from pathlib import Path

import kf_nav
from kf_nav.verbs.options import add_recording_arguments, overrides, print_finding


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        action="append",
        default=[],
        type=Path,
        help="the track: .csv, .tum, .geojson, .gpx or a ROS 2 bag (.mcap, .db3, a folder); may be repeated",
    )
    add_recording_arguments(parser)
    parser.add_argument("--smooth", action="store_true", help="let later measurements improve earlier rows")
    parser.add_argument("--report", type=Path, metavar="HTML", help="write a page on how well the filter did")
    parser.add_argument("--truth", type=Path, metavar="CSV", help="true positions, for the report alone")


def run(options: argparse.Namespace) -> None:
    if not options.output and not options.report:
        raise kf_nav.InputError("give -o OUTPUT, --report HTML or both")
    result = kf_nav.replay(
        options.inputs,
        options.output,
        config=options.config,
        settings=overrides(options),
        smooth=options.smooth,
        report=options.report,
        truth=options.truth,
        columns=dict(options.column),
        units=dict(options.unit),
        on_finding=print_finding,
        progress=True,
    )
    print(result.summary)
    print(f"{'wrote':9}{', '.join(str(path) for path in (*options.output, options.report) if path)}")
