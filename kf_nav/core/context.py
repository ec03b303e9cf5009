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
        self.said: dict[tuple[str, str], Finding] = {}
        self.repeated: set[tuple[str, str]] = set()  # since they were last collected

    def say(self, code: str, source: str = "", **details: Any) -> None:
        """Report a finding, once for each source."""
        self.repeated.add(key := (code, source))
        if key not in self.said:
            self.said[key] = Finding(code, source, MESSAGES[code].format(source=source, **details))
            self.findings.append(self.said[key])
