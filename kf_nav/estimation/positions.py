"""The position sources, and which of them leads: the best that is heard and in use."""

import math
from itertools import combinations

from kf_nav.core.measurements import SECOND
from kf_nav.core.memory import StoredFrame
from kf_nav.estimation.sources.position import PositionSource
from kf_nav.estimation.state import Key, State

_BETTER = 0.7  # of another's sigma, to count as better; a near tie must not switch to and fro
_BASELINE = 10.0  # sigmas
_OVERDUE = 1.2  # periods


class Positions:
    def __init__(self) -> None:
        self.sources: dict[str, PositionSource] = {}
        self.leader: PositionSource | None = None
        self.last_fix = 0  # the stamp of the leader's last batch, or of the last placement
        self._resting_sigma = math.inf  # m, the stated sigma of the fixes that the estimate rests on

    @property
    def receivers(self) -> list[PositionSource]:
        return [each for each in self.sources.values() if each.is_receiver]

    @property
    def reliance(self) -> float:
        """The share of the leader's lasting error that the estimate can have taken on."""
        return min(self._resting_sigma / self.leader.sigma, 1.0) if self.leader else 1.0

    def rely_on(self, leader: PositionSource, state: State) -> None:
        """Its fixes pull the estimate their way, as if there were one in each correlation time."""
        count = leader.period / leader.context.settings.fix_correlation_time
        variance = (state.bank.variance(0) + state.bank.variance(1)) / 2
        gain = min(count * variance / leader.sigma**2, 1.0)
        before = min(self._resting_sigma, leader.sigma)
        self._resting_sigma = before + gain * (leader.sigma - before)

    def hear(self, source: PositionSource, unused: frozenset[Key]) -> None:
        """The best of all keeps the state's time, also while it does not lead."""
        self.sources[source.name] = source
        if source.input in unused:
            return
        leader = self.leader
        if not (leader and _is_trusted(leader, source.stamp, unused)) or _is_better(source, leader):
            self.leader = source
        takes_time = all(_is_better(source, each) for each in self.sources.values() if each.keeps_time)
        for each in self.sources.values():
            each.leads = each is self.leader
            if takes_time:
                each.keeps_time = each is source

    def others(self, source: PositionSource, unused: frozenset[Key]) -> list[PositionSource]:
        """Those that are heard and in use."""
        others = (each for each in self.sources.values() if each is not source)
        return [each for each in others if _is_trusted(each, source.stamp, unused)]

    def fix_sigma(self, stamp: int, unused: frozenset[Key]) -> float:
        """The error that the leader shows; infinite in an outage."""
        return self.leader.seen_sigma if self.leader and _is_trusted(self.leader, stamp, unused) else math.inf

    def is_outage(self, stamp: int) -> bool:
        """Whether each source has missed its turn."""
        return all(stamp - each.stamp > _OVERDUE * each.period * SECOND for each in self.sources.values())

    def gives_height(self, source: PositionSource, unused: frozenset[Key]) -> bool:
        """The leader does, or else the best source that has an altitude."""
        others = [each for each in self.others(source, unused) if not math.isnan(each.batch.fix.up)]
        is_best = not any(each.leads or _is_better(each, source) for each in others)
        return source.leads or (is_best and not math.isnan(source.batch.fix.up))

    def give_heading(self, stamp: int, unused: frozenset[Key]) -> bool:
        """Whether two antennas are far enough apart for that."""
        trusted = [each for each in self.sources.values() if _is_trusted(each, stamp, unused)]
        return any(
            math.dist(one.batch.fix.lever[:2], other.batch.fix.lever[:2])
            > _BASELINE * max(one.sigma, other.sigma)
            for one, other in combinations(trusted, 2)
        )

    def frames(self, state: State) -> tuple[StoredFrame, ...]:
        return tuple(filter(None, (each.frame(state) for each in self.sources.values())))


def _is_trusted(source: PositionSource, stamp: int, unused: frozenset[Key]) -> bool:
    return source.is_heard(stamp) and source.input not in unused


def _is_better(source: PositionSource, other: PositionSource) -> bool:
    return source.sigma_in_map < _BETTER * other.sigma_in_map
