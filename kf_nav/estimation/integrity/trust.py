"""One record of trust for each input, and the one table of its transitions."""

import math
from enum import Enum, auto
from typing import NamedTuple


class Standing(Enum):
    USED = auto()
    HELD = auto()  # It contradicts the estimate, and either may be wrong. It is not used, but has a vote.
    SUSPECT = auto()  # It is at fault, and has no vote. It is named only if that lasts.
    EXCLUDED = auto()  # It is at fault, and named.


class Verdict(Enum):
    AGREES = auto()
    OUTLIER = auto()  # It contradicts the estimate, and nothing says which is wrong.
    LEAP = auto()  # It has jumped, and no other sensor felt that.
    RETURN = auto()  # It has jumped back to where the estimate would be without it.
    OUTVOTED = auto()  # Other inputs agree against it.
    DEFECT = auto()  # A test has found what is wrong with it.
    UNTESTED = auto()  # No test that could clear it has been possible.


class Effect(Enum):
    NONE = auto()
    UNDO = auto()  # The filter is rolled back to before this input went wrong.
    FOLLOW = auto()  # The estimate gives way to it.


USED, HELD, SUSPECT, EXCLUDED = Standing
ANY = set(Standing)
AGREES, OUTLIER, LEAP, RETURN, OUTVOTED, DEFECT, UNTESTED = Verdict

# The first row that fits applies, once its verdict has lasted for the wait that it names.
# An input that is found at fault while in use has already moved the filter, so those rows undo that.
TRANSITIONS = (
    # from, verdict, wait, to, effect
    (ANY, OUTLIER, "patience", USED, Effect.FOLLOW),
    (ANY, RETURN, "none", USED, Effect.FOLLOW),
    ({USED}, OUTLIER, "none", HELD, Effect.NONE),
    ({USED}, LEAP, "none", SUSPECT, Effect.NONE),
    ({USED}, OUTVOTED, "none", SUSPECT, Effect.UNDO),
    ({USED}, DEFECT, "none", EXCLUDED, Effect.UNDO),
    ({HELD}, OUTVOTED, "none", SUSPECT, Effect.NONE),
    ({HELD, SUSPECT}, DEFECT, "none", EXCLUDED, Effect.NONE),
    ({HELD, SUSPECT}, AGREES, "none", USED, Effect.NONE),
    ({EXCLUDED}, AGREES, "probation", USED, Effect.NONE),
    ({SUSPECT}, OUTLIER, "naming", EXCLUDED, Effect.NONE),
    ({SUSPECT}, OUTVOTED, "naming", EXCLUDED, Effect.NONE),
)


class Waits(NamedTuple):
    """In seconds."""

    patience: float  # before the estimate gives way
    probation: float  # before an input is let back in
    naming: float = 2.0  # longer than a spike
    none: float = 0.0


class Trust(NamedTuple):
    """Times are in seconds."""

    standing: Standing = USED
    since: float = -math.inf  # when it was last taken out of use
    verdict: Verdict = AGREES
    verdict_since: float = -math.inf
    window: float = 0.0  # of the longest test that it must pass to return
    offset: complex = 0j  # from the estimate, where that has stayed about the same since `verdict_since`
    is_proven: bool = False  # whether its unit, sign and mounting have been seen to be right

    @property
    def has_vote(self) -> bool:
        return self.standing in (USED, HELD)

    def advanced(self, verdict: Verdict, now: float, waits: Waits) -> tuple["Trust", Effect]:
        trust = self if verdict is self.verdict else self._replace(verdict=verdict, verdict_since=now)
        for before, on, wait, after, effect in TRANSITIONS:
            if (
                on is verdict
                and trust.standing in before
                and now - trust.verdict_since >= getattr(waits, wait)
            ):
                since = now if trust.standing is USED else trust.since
                return trust._replace(standing=after, since=since), effect
        return trust, Effect.NONE
