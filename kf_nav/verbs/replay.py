"""Filter a bag, logs or a drive folder, and say whether the robot is set up right."""

import argparse
import sys
from pathlib import Path

import kf_nav
from kf_nav.files.state import SPARE
from kf_nav.verbs.options import add_recording_arguments, overrides, print_finding, tell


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
    parser.add_argument(
        "--truth", type=Path, metavar="LOG", help="true positions in any format of log, for the report alone"
    )
    parser.add_argument(
        "--state",
        type=Path,
        metavar="JSON",
        help="start from this state if it exists, and write it at the end",
    )


def run(options: argparse.Namespace) -> None:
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
        keep_track=False,
        state=options.state,
    )
    tell(sys.stdout, result.summary)
    is_state_beside = any(each.code == "state_unusable" for each in result.findings)
    state = f"{options.state}{SPARE}" if is_state_beside else options.state
    if written := [str(path) for path in (*options.output, options.report, state) if path]:
        tell(sys.stdout, f"{'wrote':9}{', '.join(written)}")
