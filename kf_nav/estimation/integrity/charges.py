"""From a round's evidence to the verdicts on the inputs that it speaks against."""

from collections.abc import Callable, Sequence

from kf_nav.estimation.integrity.evidence import Evidence, Isolation
from kf_nav.estimation.integrity.trust import Trust, Verdict
from kf_nav.estimation.state import Key

Charge = tuple[Verdict, Evidence]


def counted(evidence: Sequence[Evidence], trust: Callable[[Key], Trust]) -> list[Evidence]:
    """The failed tests among inputs that have a vote."""
    return [each for each in evidence if each.has_failed and all(trust(key).has_vote for key in each.inputs)]


def charges(
    evidence: Sequence[Evidence], isolation: Isolation, trust: Callable[[Key], Trust]
) -> dict[Key, Charge]:
    """A suspect is outvoted once it is isolated, and stays so while it fails the test that it must pass.

    Each gets its plainest evidence: that of the shortest window, and of the fewest inputs.
    """
    found: dict[Key, Charge] = {}
    for each in sorted(evidence, key=lambda each: (each.window, len(each.inputs))):
        voteless = [key for key in each.inputs if not trust(key).has_vote]
        if not voteless and each.has_failed and isolation.is_certain:
            outvoted = [key for key in each.inputs if key in isolation.suspects]
        else:
            outvoted = [key for key in voteless if len(voteless) == 1 and each.window <= trust(key).window]
        for key in outvoted:
            found.setdefault(key, (Verdict.OUTVOTED, each))
    return found
