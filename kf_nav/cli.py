"""Filter recordings, and make settings for the kf_nav node, with no ROS installed."""

import argparse
import gc
import io
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from kf_nav import __version__
from kf_nav.core.parameter import SettingsError
from kf_nav.files.errors import InputError, LibraryError, explained_imports
from kf_nav.verbs import convert_config, replay, simulate, tune
from kf_nav.verbs.options import tell

VERBS = {"replay": replay, "tune": tune, "simulate": simulate, "convert-config": convert_config}
UNUSABLE_INPUT = 2


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="kf_nav", description=__doc__)
    parser.add_argument("--version", action="version", version=f"kf_nav {__version__}")
    verbs = parser.add_subparsers(dest="verb", required=True)
    for name, verb in VERBS.items():
        verb.add_arguments(
            verbs.add_parser(name, help=verb.__doc__, description=verb.__doc__, allow_abbrev=False)
        )
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        return _run(arguments)
    finally:
        tell(sys.stdout)


def _run(arguments: Sequence[str] | None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # Not every terminal has ±.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")  # Matrices this small only lose by threads.
    gc.set_threshold(50_000)  # Millions of short-lived tuples form no cycles; searching them costs 5 %.
    options = build_parser().parse_args(arguments)
    try:
        with _unwinding_on_signals(), explained_imports():
            VERBS[options.verb].run(options)
    except (InputError, LibraryError, SettingsError, OSError) as error:
        tell(sys.stderr, f"kf_nav {options.verb}: error: {error}")
        return UNUSABLE_INPUT
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    return 0


@contextmanager
def _unwinding_on_signals() -> Iterator[None]:
    """Unwinding, unlike the default action, removes what is half written. nohup's choice is respected."""
    previous = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGHUP)}

    def leave(number: int, _: object) -> None:
        for each in previous:  # A closing terminal sends SIGHUP twice, which would cut the clean-up short.
            signal.signal(each, signal.SIG_IGN)
        sys.exit(128 + number)

    for number, handler in previous.items():
        signal.signal(number, handler if handler is signal.SIG_IGN else leave)
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
