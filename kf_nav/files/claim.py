"""One writer for a state file, among all processes."""

import errno
import fcntl
import os
from contextlib import suppress
from pathlib import Path

from kf_nav.files.state import SPARE
from kf_nav.files.text import destination

_ATTEMPTS = 3  # The last holder may remove the file between our opening and our locking it.


class Claim:
    """A lock on a file beside the state, which is itself replaced at each write. A crash releases it."""

    def __init__(self, state: Path) -> None:
        target = destination(state)
        self.path = target.parent / f".{target.name.removesuffix(SPARE)}.lock"
        self.is_refused = False  # That is for good: the file is the other's, also once that has stopped.
        self._descriptor: int | None = None

    def take(self) -> None:
        """Get the lock, unless it is held already. Raises OSError."""
        for _ in range(_ATTEMPTS):
            if self.is_refused or self._is_held():
                break
            self.release()
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._descriptor = os.open(self.path, os.O_RDONLY | os.O_CREAT, 0o666)
            try:
                fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:  # Any other error is that of a file system without locks.
                self.is_refused = isinstance(error, BlockingIOError)
        if self.is_refused:
            self.release()
            raise BlockingIOError(errno.EAGAIN, "another kf_nav keeps its state there")

    def release(self) -> None:
        if self._descriptor is None:
            return
        if self._is_held() and not self.is_refused:
            with suppress(OSError):
                self.path.unlink()
        os.close(self._descriptor)
        self._descriptor = None

    def _is_held(self) -> bool:
        """A lock on a file that has since been removed excludes nobody."""
        with suppress(OSError):
            if self._descriptor is not None:
                return os.path.samestat(os.fstat(self._descriptor), self.path.stat())
        return False
