"""Stopping on a signal, at a moment of the program's own choosing."""

import signal


class StopSignal:
    """SIGINT and SIGTERM only set `requested`, so that neither can cut a step or the shutdown short."""

    requested = False

    def __enter__(self) -> "StopSignal":
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._request)
        return self

    def __exit__(self, *_: object) -> None:
        # Under launch SIGINT comes twice, and Python drops its handlers while it exits.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)

    def _request(self, *_: object) -> None:
        self.requested = True
