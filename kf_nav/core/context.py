"""What every copy of the filter shares, and a rewind therefore leaves alone."""

import math
from typing import Any

from kf_nav.core.findings import MESSAGES
from kf_nav.core.measurements import SECOND
from kf_nav.core.results import Finding
from kf_nav.core.settings import Settings
from kf_nav.core.snapshot import Shared

_SAME_EXCLUSION = 2 * SECOND  # A rewind finds it again, at about the same stamp.


class Context(Shared):
    def __init__(self, settings: Settings, record: bool = False, is_smoothable: bool = False) -> None:
        self.settings = settings
        self.record, self.is_smoothable = record, is_smoothable
        self.findings: list[Finding] = []  # not yet collected
        self.said: dict[tuple[str, str], Finding] = {}
        self.repeated: set[tuple[str, str]] = set()  # since they were last collected
        self._since: dict[tuple[str, str], int] = {}

    def say(self, code: str, source: str = "", since: int | None = None, **details: Any) -> None:
        """Report a finding once for each source, or once for each exclusion, which began at `since`."""
        self.repeated.add(key := (code, source))
        is_another = since is not None and since > self._since.get(key, -math.inf) + _SAME_EXCLUSION
        if is_another or key not in self.said:
            self.said[key] = Finding(code, source, MESSAGES[code].format(source=source, **details))
            self.findings.append(self.said[key])
        if is_another and since is not None:
            self._since[key] = since
