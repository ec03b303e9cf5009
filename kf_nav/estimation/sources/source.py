"""The interface of a source: it reads a view, and returns data. It sees no other source, and no model."""

import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND, Lever
from kf_nav.core.memory import Memory
from kf_nav.core.results import SET_ASIDE, Estimate
from kf_nav.estimation.engine import Health
from kf_nav.estimation.integrity.evidence import Evidence, Misfit
from kf_nav.estimation.integrity.recorder import Recorder
from kf_nav.estimation.motion.motion import Motion
from kf_nav.estimation.motion.vertical import ImuMeans
from kf_nav.estimation.readings import OTHER, ImuReading, Reading
from kf_nav.estimation.state import Change, Drop, Key, Observation, Process, Redraw, State
from kf_nav.filters.mixture import Fit
from kf_nav.models.motion import POSITION

LEAP_SIGMAS = 4.5  # Noise does not make such a jump.
NOW = 0
NEVER = -(2**62)  # a stamp before any other
LONG_SILENCE = 120 * SECOND  # after which a source's passing errors are dropped: several times their memory
_SILENT_PERIODS = 2.5  # before a source counts as silent: two messages may be lost, and the third late
_SILENT_SECONDS = 0.5  # s, on top of those periods


def silence_after(period: float) -> float:
    return _SILENT_SECONDS + _SILENT_PERIODS * period


def is_silence(gap: int, period: float) -> bool:
    return gap > silence_after(period) * SECOND


class View(Protocol):
    """What a source may read of the estimator."""

    @property
    def stamp(self) -> int: ...  # of the last step
    @property
    def state(self) -> State: ...
    @property
    def motion(self) -> Motion: ...
    @property
    def unused(self) -> frozenset[Key]: ...  # the inputs that the judge holds off or excludes
    @property
    def excluded(self) -> frozenset[Key]: ...  # those of them that it has named
    @property
    def east_angle(self) -> float: ...  # from the map's x axis to true east
    @property
    def fix_sigma(self) -> float: ...  # m, the error that the fixes show; infinite in an outage
    @property
    def last_fix(self) -> tuple[float, complex] | None: ...  # its time in s, and its place; None in an outage
    @property
    def is_reckoning_sound(self) -> bool: ...  # whether dead reckoning is fit to stand in for steps
    @property
    def memory(self) -> Memory: ...  # from before the start
    @property
    def is_witnessed(self) -> bool: ...  # whether the rate sensors would feel any true jump

    def predicted(self, stamp: int) -> Estimate | None: ...

    def dead_reckoned(self, stamp: int, lever: Lever) -> complex:
        """Where a lever arm's end is, without the corrections of any update, so that it never jumps."""


class Source:
    """The methods are in the order of a step. All but `add` are optional."""

    quantity = OTHER  # that it observes
    period = 1.0  # s between its observations

    def __init__(self, name: str, context: Context) -> None:
        self.name = name
        self.context = context
        self.health = Health()
        self._unused = 0  # messages, since it was last used or counted
        self._whitened = np.zeros(0)  # its last residual, in sigmas

    @property
    def input(self) -> Key:
        return self.name, self.quantity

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

    def rate_since(self, quantity: str, start: int, stamp: int) -> tuple[complex, complex, float]:
        """Of a rate that it reads: the mean since a step, the latest sample, and the integral's variance."""
        raise NotImplementedError

    def imu_since(self) -> ImuMeans | None:
        """The means of its other axes since the last step, if it is an IMU."""
        return None

    def defects(self) -> Sequence[Evidence]:
        """What it has found wrong with itself."""
        return ()

    def heading(self, stamp: int) -> float | None:
        """The yaw in the map, if it has lately measured one."""
        return None

    def observe(self, view: View) -> Observation | None:
        """What it has buffered, against the prediction."""
        return None

    def misfit(self, view: View, observation: Observation, fit: Fit) -> Misfit:
        """For the judge: how far the position would have to move for that observation to fit."""
        best = view.state.bank.weights.argmax()
        residuals, jacobians, _, _ = observation.in_rows()
        slopes = jacobians[best if len(jacobians) > 1 else 0][:, POSITION]
        east, north = np.linalg.lstsq(slopes, residuals[best], rcond=None)[0].tolist()
        nis = fit.nis.item(best)
        before = self._whitened
        self._whitened = fit.whitened[best]
        is_leap = len(before) > 0 and min(nis, np.square(self._whitened - before).sum()) > LEAP_SIGMAS**2
        offset = complex(east, north) or complex(math.sqrt(nis) * 1e-9)
        return Misfit(
            OTHER,
            self.heard_until(view),
            offset,
            sigma=0.0,
            variance=abs(offset) ** 2 / max(nis, 1e-9),
            is_outlier=fit.nis.min() > LEAP_SIGMAS**2,
            is_leap=bool(is_leap),
            is_witnessed=view.is_witnessed,
            is_refuted=view.fix_sigma < math.inf,
        )

    def heard_until(self, view: View) -> float:
        """When it will have fallen silent, in seconds."""
        return view.stamp / SECOND + silence_after(self.period)

    def record(self, recorder: Recorder, view: View) -> None:
        """Add that observation to its trace, if the parity tests know its quantity."""

    def review(self, nis: float, is_outlier: bool) -> None:
        """Note how that observation fitted. The NIS is per degree of freedom."""
        self.health = self.health.rated(nis, is_outlier)

    def tally(self, key: Key, messages: int, view: View) -> None:
        """Count messages as set aside. Those from before it was named count too, once it is."""
        self._unused = self._unused + messages if key in view.unused else 0
        if key in view.excluded:
            self.health = self.health.ignoring(SET_ASIDE, self._unused)
            self._unused = 0

    def realign(self, view: View) -> Sequence[Redraw]:
        """What to forget of its errors when the filter starts again."""
        return ()


class PromptSource(Source):
    """One whose every measurement takes a step of its own."""

    latest: Any
    _is_due = False

    def add(self, measurement: Any, view: View) -> int:
        self.latest = measurement
        self._is_due = True
        return NOW

    def release(self, stamp: int) -> bool:
        is_due = self._is_due
        self._is_due = False
        return is_due
