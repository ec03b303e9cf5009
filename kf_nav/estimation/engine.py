"""What the Navigator needs from a filter that takes measurements in time order."""

import cmath
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND, Fix, Gyro, Heading, Odometer, Placement, Velocity
from kf_nav.core.results import Accuracy, Estimate, FixRecord, Learnt, Mode
from kf_nav.estimation.state import Key

Input = Fix | Odometer | Gyro | Velocity | Heading | Placement


class Health(NamedTuple):
    """What the filter has made of one source."""

    nis: float | None = None  # recent mean per degree of freedom
    down_weighted: int = 0
    ignored: tuple[tuple[str, int], ...] = ()  # reason, count
    accuracy: Accuracy | None = None


class Ledger:
    """The health of every source."""

    def __init__(self) -> None:
        self.health: dict[str, Health] = {}  # replaced, never changed, so that copies can share it

    def rate(self, source: str, nis: float, outliers: int = 0, accuracy: Accuracy | None = None) -> None:
        recent, down_weighted, ignored, _ = self.health.get(source, Health())
        recent = 1.0 if recent is None else recent
        recent += 0.05 * (min(nis, 25.0) - recent)
        self.health = {**self.health, source: Health(recent, down_weighted + outliers, ignored, accuracy)}

    def ignore(self, source: str, reason: str) -> None:
        health = self.health.get(source, Health())
        counts = dict(health.ignored)
        counts[reason] = counts.get(reason, 0) + 1
        self.health = {**self.health, source: health._replace(ignored=tuple(counts.items()))}


class View(NamedTuple):
    model: str
    calibration: dict[str, Learnt]
    regimes: dict[str, tuple[str, float]]
    health: dict[str, Health]
    errors: tuple[tuple[Key, Learnt], ...] = ()  # the calibration, by source and name
    in_use: tuple[Key, ...] = ()  # the speed and the yaw rate
    faults: tuple[Key, ...] = ()


class Engine(ABC):
    """`copy` gives an independent twin, which is what a late measurement rewinds to."""

    stamp: int | None = None  # of the last step

    def __init__(self, context: Context) -> None:
        self._context = context
        self._east_angle = -context.settings.datum_yaw  # at the latest fix

    def _in_map(self, velocity: Velocity) -> Velocity:
        turned = complex(velocity.east, velocity.north) * cmath.rect(1.0, self._east_angle)
        return velocity._replace(east=turned.real, north=turned.imag)

    @abstractmethod
    def absorb(self, measurements: Sequence[Input]) -> None:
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

    @abstractmethod
    def view(self) -> View:
        """What has been learnt so far."""


def mode_at(stamp: int, last_fix: int, fix_period: float) -> Mode:
    return Mode.DEAD_RECKONING if stamp - last_fix > (1 + 2 * fix_period) * SECOND else Mode.TRACKING
