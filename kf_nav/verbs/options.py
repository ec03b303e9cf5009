"""What the verbs that read a recording share."""

import argparse
import os
import sys
import unicodedata
from pathlib import Path
from typing import Any, TextIO

from kf_nav.core.results import Finding
from kf_nav.files.config import parse_value
from kf_nav.files.errors import InputError

_UNPRINTABLE = ("Cc", "Cf", "Cs", "Zl", "Zp")  # Unicode's controls, formatting, surrogates and separators
_CLEAR_LINE = "\r\x1b[K"


def add_recording_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="+",
        type=Path,
        metavar="INPUT",
        help="a ROS 1 or ROS 2 bag; CSV, NMEA, UBX, RTKLIB, GPX or TUM logs; or a folder of either",
    )
    parser.add_argument("--config", type=Path, metavar="YAML", help="the node's parameter file")
    repeated: dict[str, Any] = {"action": "append", "default": [], "type": _pair}
    parser.add_argument("--set", metavar="NAME=VALUE", help="set a parameter; a list is a,b", **repeated)
    parser.add_argument(
        "--column",
        metavar="QUANTITY=NAME",
        help="the CSV column of time, lat, lon, speed, gyro, heading and so on; no name leaves it out",
        **repeated,
    )
    parser.add_argument(
        "--unit",
        metavar="QUANTITY=UNIT",
        help="a CSV column's unit: speed=km/h, yaw_rate=deg/s, time=ms, timezone=UTC+1",
        **repeated,
    )


def overrides(options: argparse.Namespace) -> dict[str, Any]:
    return {name: parse_value(name, text) for name, text in options.set}


def printable(text: str) -> str:
    """Messages quote the user's files, whose control characters a terminal would obey. Spell those out."""
    return "".join(
        ascii(char).strip("'") if char != "\n" and unicodedata.category(char) in _UNPRINTABLE else char
        for char in text
    )


def tell(stream: TextIO, *lines: str, over_progress: bool = False) -> None:
    """Print at once. A reader that has gone, as `head` does, is no reason to stop or to complain."""
    try:
        if over_progress and stream.isatty():
            stream.write(_CLEAR_LINE)
        stream.writelines(f"{printable(line)}\n" for line in lines)
        stream.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if lines and stream is sys.stdout and not isinstance(error, BrokenPipeError):
            raise InputError(f"cannot write to standard output: {error.strerror}") from None


def print_finding(finding: Finding) -> None:
    tell(sys.stderr, f"warning [{finding.code}]: {finding.message}", over_progress=True)


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} has no '='")
    return name.strip().removesuffix(":"), value.strip()  # ROS users write name:=value.
