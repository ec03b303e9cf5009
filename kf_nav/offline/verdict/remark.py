"""One line of a verdict."""

from typing import NamedTuple

LEVELS = BAD, CHECK, FINE, NOTE = "bad", "check", "fine", "note"


class Remark(NamedTuple):
    level: str
    text: str
    code: str = ""  # of the warning that it repeats
