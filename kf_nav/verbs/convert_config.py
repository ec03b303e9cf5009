"""Convert robot_localization parameter files."""

import argparse
import sys
from pathlib import Path

from kf_nav.files.config import format_parameters
from kf_nav.files.text import check_output, write_text
from kf_nav.offline.migration.nodes import convert
from kf_nav.verbs.options import printable, tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="+",
        type=Path,
        metavar="YAML",
        help="the files of the filter nodes and of navsat_transform",
    )
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="YAML")


def run(options: argparse.Namespace) -> None:
    check_output(options.output, options.inputs)
    conversion = convert(options.inputs)
    account = printable(conversion.account())  # YAML allows no control characters, even in a comment.
    write_text(options.output, format_parameters(conversion.values, account))
    tell(sys.stdout, account, f"wrote {options.output}")
