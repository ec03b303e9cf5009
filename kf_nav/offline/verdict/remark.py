"""One line of a verdict."""

from collections.abc import Iterable
from typing import NamedTuple

LEVELS = BAD, CHECK, FINE, NOTE = "bad", "check", "fine", "note"
# What a remark can be about.
ON_SPEED, ON_YAW_RATE, ON_LATENCY = "speed", "yaw rate", "latency"


class Remark(NamedTuple):
    level: str
    text: str
    code: str = ""  # of the warning that it repeats
    subject: str = ""
    source: str = ""  # of that subject; empty for any
    misleads: bool = False  # whether it names a fault that parts the estimate from sound fixes
    blames_fixes: bool = False  # whether it infers from the estimate that the fixes are poor

    def is_about_the_same(self, other: "Remark") -> bool:
        is_same_source = self.source == other.source or not (self.source and other.source)
        return bool(self.subject) and self.subject == other.subject and is_same_source


def ranked(remarks: Iterable[Remark]) -> list[Remark]:
    """The worst first, and only the first on each subject, lest they advise two values. Warnings all stay."""
    ordered = sorted(remarks, key=lambda remark: LEVELS.index(remark.level))
    is_misled = any(remark.misleads and remark.level in (BAD, CHECK) for remark in ordered)
    kept: list[Remark] = []
    for remark in ordered:
        if is_misled and remark.blames_fixes and remark.level != FINE:
            continue
        if remark.code or not any(map(remark.is_about_the_same, kept)):
            kept.append(remark)
    return kept
