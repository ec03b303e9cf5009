"""The interface of a source: it reads a view, and returns data. It sees no other source, and no model."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND, Lever
from kf_nav.core.memory import Memory
from kf_nav.core.results import Estimate
from kf_nav.estimation.engine import Health
from kf_nav.estimation.motion.motion import Motion
from kf_nav.estimation.readings import ImuReading, Reading
from kf_nav.estimation.state import Change, Drop, Key, Observation, Process, Redraw, State

NOW = 0
NEVER = -(2**62)  # a stamp before any other
LONG_SILENCE = 120 * SECOND  # after which a source's passing errors are dropped: several times their memory
_SILENCE = 0.5, 2.5  # s, plus periods: two messages may be lost, and the third late


def silence_after(period: float) -> float:
    return _SILENCE[0] + _SILENCE[1] * period


def is_silence(gap: int, period: float) -> bool:
    return gap > silence_after(period) * SECOND


class View(Protocol):
    """What a source may read of the estimator."""

    @property
    def state(self) -> State: ...
    @property
    def motion(self) -> Motion: ...
    @property
    def faults(self) -> Mapping[Key, str]: ...  # inputs that the checks have set aside
    @property
    def east_angle(self) -> float: ...  # from the map's x axis to true east
    @property
    def fix_sigma(self) -> float: ...  # m, the error that the fixes show; infinite in an outage
    @property
    def drift_rate(
        self,
    ) -> float | None: ...  # m²/s, of the dead reckoning, if it is fit to stand in for steps

    @property
    def memory(self) -> Memory: ...  # from before the start

    def predicted(self, stamp: int) -> Estimate | None: ...

    def dead_reckoned(self, stamp: int, lever: Lever) -> complex:
        """Where a lever arm's end is, without the corrections of any update, so that it never jumps."""


class Source:
    """The methods are in the order of a step. All but `add` are optional."""

    is_lost = False  # whether the estimate's heading must give way to its

    def __init__(self, name: str, context: Context) -> None:
        self.name, self.context, self.health = name, context, Health()

    def add(self, measurement: Any, view: View) -> int | None:
        """Buffer a measurement. Returns NOW for a step, or else how long the step may last, or None."""
        raise NotImplementedError

    def release(self, stamp: int) -> bool:
        """Whether it is to be observed at a step that ends at this stamp."""
        return False

    def expire(self, stamp: int) -> Sequence[Drop]:
        """The states that it has no more use for, after a long silence."""
        return ()

    def prepare(self, view: View) -> Sequence[Change]:
        """Its error states, and any change to them, before a step at which it is observed."""
        return ()

    def read(self, start: int, end: int, view: View) -> Sequence[Reading | ImuReading]:
        """Its mean rates over a step, which drive the prediction."""
        return ()

    def process(self, dt: float, view: View) -> Sequence[Process]:
        """The step of its errors, unless they are plain Gauss-Markov processes."""
        return ()

    def monitor(self, dt: float, view: View) -> None:
        """Check the sensor against the motion that was just predicted."""

    def heading(self, stamp: int) -> float | None:
        """The yaw in the map, if it has lately measured one."""
        return None

    @property
    def is_disturbed(self) -> bool:
        """Whether that heading is too doubtful to show sideways slip."""
        return False

    def observe(self, view: View) -> Observation | None:
        """What it has buffered, against the prediction."""
        return None

    def review(self, nis: float, is_outlier: bool) -> None:
        """Note how that observation fitted. The NIS is per degree of freedom."""
        self.health = self.health.rated(nis, is_outlier)

    def realign(self, view: View) -> Sequence[Redraw]:
        """What to forget of its errors when the filter starts again."""
        return ()


class PromptSource(Source):
    """One whose every measurement takes a step of its own."""

    latest: Any
    _is_due = False

    def add(self, measurement: Any, view: View) -> int:
        self.latest, self._is_due = measurement, True
        return NOW

    def release(self, stamp: int) -> bool:
        is_due, self._is_due = self._is_due, False
        return is_due
