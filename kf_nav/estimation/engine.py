"""What the Navigator needs from a filter that takes measurements in time order."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND
from kf_nav.core.memory import Memory, StoredFrame
from kf_nav.core.results import Accuracy, Estimate, Exclusion, FixRecord, Learnt, Mode
from kf_nav.estimation.state import Key

_NIS_GAIN = 0.05  # for each measurement: a mean of some twenty
_LARGEST_NIS = 25.0  # per degree of freedom, so that no one outlier can swamp that mean
_OUTAGE_PERIODS = 2.0  # fix periods without a fix before an outage: one missing fix is none
_OUTAGE_SECONDS = 1.0  # s, on top of those periods


class Health(NamedTuple):
    """What the filter has made of one source."""

    nis: float | None = None  # recent mean per degree of freedom
    down_weighted: int = 0
    ignored: tuple[tuple[str, int], ...] = ()  # reason, count
    accuracy: Accuracy | None = None

    def rated(self, nis: float, outliers: int = 0, accuracy: Accuracy | None = None) -> "Health":
        recent = 1.0 if self.nis is None else self.nis
        recent += _NIS_GAIN * (min(nis, _LARGEST_NIS) - recent)
        return Health(recent, self.down_weighted + outliers, self.ignored, accuracy)

    def ignoring(self, reason: str, count: int = 1) -> "Health":
        counts = dict(self.ignored)
        return self._replace(ignored=tuple({**counts, reason: counts.get(reason, 0) + count}.items()))


class EngineStatus(NamedTuple):
    model: str
    health: dict[str, Health]
    regimes: tuple[tuple[str, tuple[str, float]], ...] = ()
    calibration: tuple[tuple[Key, Learnt], ...] = ()
    in_use: tuple[Key, ...] = ()  # the speed and the yaw rate
    unused: frozenset[Key] = frozenset()  # what the judge holds off or excludes
    exclusions: tuple[Exclusion, ...] = ()
    frames: tuple[StoredFrame, ...] = ()


class Engine(ABC):
    """A late measurement rewinds to a `snapshot` of it."""

    stamp: int | None = None  # of the last step

    def __init__(self, context: Context, memory: Memory | None = None) -> None:
        self.context = context
        self.memory = memory or Memory()  # what it starts from

    @abstractmethod
    def absorb(self, measurements: Sequence[Any]) -> None:
        """Take in the next measurements, in time order."""

    @abstractmethod
    def estimate(self, stamp: int) -> Estimate | None:
        """The estimate at a stamp up to which all has been absorbed. It changes no later one."""

    @abstractmethod
    def fix_records(self) -> list[FixRecord]:
        """One for each fix update, where the context says to record."""

    @abstractmethod
    def smoothed(self, end: int) -> list[Estimate]:
        """An estimate for each step up to `end`, from all that was recorded. It uses the engine up."""

    def remembered(self, stamp: int) -> Memory:
        """What a later start should know, but for the datum."""
        return Memory(stamp)

    @abstractmethod
    def status(self) -> EngineStatus:
        """What has been learnt so far."""


def mode_at(stamp: int, last_fix: int, fix_period: float) -> Mode:
    is_outage = stamp - last_fix > (_OUTAGE_SECONDS + _OUTAGE_PERIODS * fix_period) * SECOND
    return Mode.DEAD_RECKONING if is_outage else Mode.TRACKING
