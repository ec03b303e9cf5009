"""The interface of a source: it reads a view, and returns data. It sees no other source, and no model."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND
from kf_nav.estimation.engine import Health
from kf_nav.estimation.motion.motion import Motion
from kf_nav.estimation.readings import ImuReading, Reading
from kf_nav.estimation.state import Block, Key, Observation, Process, Redraw, State

NOW = 0
NEVER = -(2**62)  # a stamp before any other
_SILENCE = 0.5, 2.5  # s, plus periods: two messages may be lost, and the third late


def is_silence(gap: int, period: float) -> bool:
    return gap > (_SILENCE[0] + _SILENCE[1] * period) * SECOND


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


class Source:
    """The methods are in the order of a step. All but `add` are optional."""

    def __init__(self, name: str, context: Context) -> None:
        self.name, self.context, self.health = name, context, Health()

    def add(self, measurement: Any, view: View) -> int | None:
        """Buffer a measurement. Returns NOW to be observed, or else how long the step may last, or None."""
        raise NotImplementedError

    def prepare(self, view: View) -> Sequence[Block | Redraw]:
        """Its error states, and any change to them, before a step at which it is observed."""
        return ()

    def read(self, start: int, end: int, view: View) -> Sequence[Reading | ImuReading]:
        """Its mean rates over a step, which drive the prediction."""
        return ()

    def process(self, dt: float, view: View) -> Process | None:
        """The step of its errors, unless they are plain Gauss-Markov processes."""
        return None

    def monitor(self, dt: float, view: View) -> None:
        """Check the sensor against the motion that was just predicted."""

    def heading(self, stamp: int) -> float | None:
        """The yaw in the map, if it has lately measured one."""
        return None

    def observe(self, view: View) -> Observation | None:
        """What it has buffered, against the prediction."""
        return None

    def review(self, nis: float, is_outlier: bool) -> None:
        """Note how that observation fitted. The NIS is per degree of freedom."""
        self.health = self.health.rated(nis, is_outlier)

    def realign(self, view: View) -> Sequence[Redraw]:
        """What to forget of its errors when the filter starts again."""
        return ()
