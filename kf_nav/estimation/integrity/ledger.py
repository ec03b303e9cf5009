"""The trust in every input, and the exclusions that the log, the diagnostics and the report show."""

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND
from kf_nav.core.results import Exclusion
from kf_nav.estimation.integrity.evidence import Evidence
from kf_nav.estimation.integrity.naming import warning
from kf_nav.estimation.integrity.parity import LONG, SHORT
from kf_nav.estimation.integrity.recorder import RATES
from kf_nav.estimation.integrity.traces import MEMORY
from kf_nav.estimation.integrity.trust import EXCLUDED, USED, Effect, Trust, Verdict, Waits
from kf_nav.estimation.readings import ACCELEROMETER, HEADING, PLACE, quantity_of, source_of
from kf_nav.estimation.state import Key

_PROBATIONS = {PLACE: 1.0, HEADING: 10.0, ACCELEROMETER: 20.0}  # s of agreement, to be let back in
_PROBATION = 2.0  # the same for any other quantity
_RELAPSE = 300.0  # s; a rate that fails again within this time must pass the longest test, and in motion
_MOST_EXCLUSIONS = 200  # that are remembered
_UNTRIED = Trust()


class Ledger:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._trust: dict[Key, Trust] = {}
        self.unused: frozenset[Key] = frozenset()
        self.excluded: frozenset[Key] = frozenset()
        self.exclusions: tuple[Exclusion, ...] = ()

    def trust(self, key: Key) -> Trust:
        return self._trust.get(key, _UNTRIED)

    def uses(self, key: Key) -> bool:
        return key not in self.unused

    def has_vote(self, key: Key) -> bool:
        return self.trust(key).has_vote

    def is_misconfigured(self, key: Key) -> bool:
        """Whether the legs have found a wrong unit, sign or mounting. Only they can clear it."""
        return self.trust(key).window == MEMORY

    def code(self, key: Key) -> str:
        """Of the warning, while it is excluded."""
        return next((each.code for each in self.exclusions if _is_open(each, key)), "")

    def prove(self, key: Key) -> None:
        window = SHORT if self.is_misconfigured(key) else self.trust(key).window
        self._trust[key] = self.trust(key)._replace(is_proven=True, window=window)

    def note_offset(self, key: Key, offset: complex, now: float) -> None:
        """The wait for a step to be followed begins anew when its offset changes."""
        trust = self.trust(key)
        since = now if trust.verdict is Verdict.OUTLIER else trust.verdict_since
        self._trust[key] = trust._replace(offset=offset, verdict_since=since)

    def advance(
        self,
        key: Key,
        verdict: Verdict,
        evidence: Evidence,
        now: float,
        patience: float,
        has_wheels: bool = False,
    ) -> Effect:
        before = self.trust(key)
        probation = (
            _PROBATIONS.get(quantity_of(key), _PROBATION) if before.window else 0.0
        )  # A step needs none.
        trust, effect = before.advanced(verdict, now, Waits(patience, probation))
        if trust.has_vote:
            trust = trust._replace(window=0.0)
        elif verdict is Verdict.DEFECT or (verdict is Verdict.OUTVOTED and before.has_vote):
            has_relapsed = quantity_of(key) in RATES and before.has_vote and now - before.since < _RELAPSE
            least = LONG if has_relapsed else SHORT
            trust = trust._replace(window=max(trust.window, evidence.window, least))
        self._trust[key] = trust
        if trust.standing is not before.standing:
            self.unused = frozenset(key for key, each in self._trust.items() if each.standing is not USED)
            self.excluded = frozenset(key for key, each in self._trust.items() if each.standing is EXCLUDED)
        if trust.standing is EXCLUDED and (before.standing is not EXCLUDED or verdict is Verdict.DEFECT):
            self._name(key, evidence, verdict is Verdict.DEFECT, has_wheels)
        elif before.standing is EXCLUDED and trust.standing is USED:
            until = round(now * SECOND)
            self.exclusions = tuple(
                each._replace(until=until) if _is_open(each, key) else each for each in self.exclusions
            )
        return effect

    def _name(self, key: Key, evidence: Evidence, is_defect: bool, has_wheels: bool) -> None:
        """A defect that is found later takes the place of the first reason."""
        trust = self.trust(key)
        scale = self._context.settings.odometer_scale
        code, details = warning(key, evidence, is_defect, has_wheels, trust.is_proven, scale)
        if code != self.code(key):
            since = round(trust.since * SECOND)
            self._context.say(code, source_of(key), since, **details)
            others = tuple(each for each in self.exclusions if not _is_open(each, key))
            self.exclusions = (
                *others[-_MOST_EXCLUSIONS:],
                Exclusion(*key, code, details.get("how", ""), since),
            )


def _is_open(exclusion: Exclusion, key: Key) -> bool:
    return (exclusion.source, exclusion.quantity) == key and exclusion.until is None
