"""Reads the rest of a long recording in a second process, while the first one filters."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from multiprocessing.connection import Connection

from kf_nav.core.measurements import Measurement
from kf_nav.offline.errors import InputError
from kf_nav.offline.recording import Recording

Arrivals = Iterator[tuple[Measurement, int | None]]

HEAD = 30_000  # messages; a recording with no more is not worth a process
_CHUNK = 200  # messages; several fit into a pipe, so that neither process waits for the other


def read_ahead(recording: Recording) -> Arrivals:
    """The same arrivals, progress and findings as iterating the recording gives."""
    arrivals = iter(recording)
    yield from islice(arrivals, HEAD)
    if not (recording.can_read_ahead and _can_fork()) or not (following := list(islice(arrivals, 1))):
        yield from arrivals
        return
    yield from following
    context = multiprocessing.get_context("fork")  # The child carries on with the iterator as it stands.
    inlet, outlet = context.Pipe(duplex=False)
    child = context.Process(target=_send, args=(recording, arrivals, inlet, outlet), daemon=True)
    child.start()
    outlet.close()
    try:
        yield from _receive(recording, inlet)
    finally:
        child.kill()
        child.join()
        inlet.close()


def _can_fork() -> bool:
    """Whether a fork is safe, and has a core to run on."""
    is_alone = threading.active_count() == 1 and not multiprocessing.current_process().daemon
    return sys.platform == "linux" and is_alone and len(os.sched_getaffinity(0)) > 1


def _send(recording: Recording, arrivals: Arrivals, inlet: Connection, outlet: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent hears it too, and ends this process.
    inlet.close()
    with suppress(BrokenPipeError):
        try:
            while True:
                # Plain tuples are several times faster to pickle than named ones.
                chunk = [(type(each), tuple(each), received) for each, received in islice(arrivals, _CHUNK)]
                outlet.send((chunk, recording.progress, recording.findings()))
                if not chunk:
                    return
        except (InputError, OSError) as error:
            outlet.send(error)


def _receive(recording: Recording, inlet: Connection) -> Arrivals:
    while True:
        try:
            news = inlet.recv()
        except EOFError:
            raise InputError("the process that reads the recording has died") from None
        if isinstance(news, Exception):
            raise news
        chunk, recording.progress, findings = news
        for finding in findings:
            recording.warn(finding)
        if not chunk:
            return
        for kind, fields, received in chunk:
            yield tuple.__new__(kind, fields), received
