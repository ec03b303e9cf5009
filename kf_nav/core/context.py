"""What every copy of the filter shares, and a rewind therefore leaves alone."""

from typing import Any

from kf_nav.core.findings import MESSAGES
from kf_nav.core.results import Finding
from kf_nav.core.settings import Settings
from kf_nav.core.snapshot import Shared


class Context(Shared):
    def __init__(self, settings: Settings, record: bool = False, is_smoothable: bool = False) -> None:
        self.settings = settings
        self.record, self.is_smoothable = record, is_smoothable
        self.findings: list[Finding] = []  # not yet collected
        self._said: set[tuple[str, str]] = set()

    def say(self, code: str, source: str = "", **details: Any) -> None:
        """Report a finding, once for each source."""
        if (code, source) not in self._said:
            self._said.add((code, source))
            self.findings.append(Finding(code, source, MESSAGES[code].format(source=source, **details)))
