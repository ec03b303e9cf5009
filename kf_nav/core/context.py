"""What every copy of the filter shares, and a rewind therefore leaves alone."""

from typing import Any, TypeVar

from kf_nav.core.findings import MESSAGES
from kf_nav.core.results import Finding
from kf_nav.core.settings import Settings

Self = TypeVar("Self", bound="Copyable")


class Context:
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


class Copyable:
    """A shallow copy that is several times faster than `copy.copy`: the filter is copied at every step."""

    def copy(self: Self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__ = self.__dict__.copy()
        return twin
