"""The public filter: one validated interface to every form."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kf_nav.filters.belief import Belief, Innovation, NotApplicable
from kf_nav.filters.checks import checked, checked_count, checked_factor
from kf_nav.filters.diffuse import Diffuse
from kf_nav.filters.factors import Array, positive_diagonal
from kf_nav.filters.forms import FORMS
from kf_nav.filters.motion import LinearMotion, Motion
from kf_nav.filters.sensor import LinearSensor, Sensor
from kf_nav.filters.smoother import regress, step_back
from kf_nav.filters.steady_state import SteadyState

_FORMS: dict[str, type[Belief]] = {**FORMS, "steady_state": SteadyState}
FORM_NAMES = tuple(_FORMS)


@dataclass(frozen=True, eq=False)
class Smoothed:
    """Estimates given all measurements. Row 0 is before the first prediction, row k after the k-th."""

    means: Array
    factors: Array

    @property
    def covariances(self) -> Array:
        return self.factors.transpose(0, 2, 1) @ self.factors


class KalmanFilter:
    """A Gaussian estimate of a state of any size, moved by `predict` and corrected by `update`.

    The models passed to those decide whether it is a linear, extended or hybrid filter; `form`, one of
    FORM_NAMES, decides the arithmetic. With `record`, every prediction is kept for `smooth`. Arrays are
    copied on the way in and out, and a call that raises leaves the filter as it was.
    """

    def __init__(
        self, mean: ArrayLike, covariance: ArrayLike, *, form: str = "sqrt_qr", record: bool = False
    ) -> None:
        if form not in FORM_NAMES:
            raise ValueError(f"form must be one of {', '.join(FORM_NAMES)}, not {form!r}")
        mean = checked("mean", mean, (None,))
        self._belief = _FORMS[form].from_factor(mean, checked_factor("covariance", covariance, len(mean)))
        self._history: list[tuple[Belief, Array, Array, Array]] | None = [] if record else None
        self._linear_only = form == "steady_state"

    @classmethod
    def from_zero_information(cls, size: int, *, record: bool = False) -> "KalmanFilter":
        """An information-form filter that knows nothing of its `size` states. See `determined`."""
        size = checked_count("size", size)
        kalman = cls(np.zeros(size), np.eye(size), form="information", record=record)
        kalman._belief, kalman._linear_only = Diffuse.of_size(size), True
        return kalman

    @property
    def determined(self) -> bool:
        """Whether there is an estimate. From zero information, every direction must be measured first."""
        return not isinstance(self._belief, Diffuse)

    @property
    def mean(self) -> Array:
        if isinstance(self._belief, Diffuse):
            raise self._belief.undetermined("the mean")
        return self._belief.mean.copy()

    @property
    def covariance(self) -> Array:
        return self._belief.covariance.copy()

    @property
    def factor(self) -> Array:
        """The upper-triangular S, with no negative diagonal entry, whose SᵀS is the covariance."""
        return positive_diagonal(self._belief.factor)

    @property
    def condition_number(self) -> float:
        """The factor's, which is the square root of the covariance's. Infinite if the factor is singular."""
        return float(np.linalg.cond(self._belief.factor))

    def predict(self, motion: Motion, control: ArrayLike | None = None, *, dt: float | None = None) -> None:
        """Move the estimate one step. `control` is the input u; `dt` is the step of a ContinuousMotion."""
        belief = self._belief
        if not isinstance(motion, Motion):
            raise ValueError(f"motion must be a Linear-, Nonlinear- or ContinuousMotion, not {motion!r:.60}")
        if motion._size != len(belief.mean):
            raise ValueError(f"motion is for {motion._size} states, but the filter has {len(belief.mean)}")
        if self._linear_only and not isinstance(motion, LinearMotion):
            self._check_can_linearise("motion")
        mean, transition, noise_factor = motion._propagate(belief.mean, control, dt)
        predicted = belief.predict(mean, transition, noise_factor)
        if predicted.overflowed() or not math.isfinite(sum(mean.tolist())):
            raise ValueError("motion carries the estimate past the range of a float")
        self._belief = predicted
        if self._history is not None:
            self._history.append((belief, transition, noise_factor, mean))

    def update(self, sensor: Sensor, measurement: ArrayLike) -> Innovation:
        """Correct the estimate with a measurement from this sensor."""
        if not isinstance(sensor, Sensor):
            raise ValueError(f"sensor must be a LinearSensor or NonlinearSensor, not {sensor!r:.60}")
        if self._linear_only and not isinstance(sensor, LinearSensor):
            self._check_can_linearise("sensor")
        residual, jacobian = sensor._linearise(self._belief.mean, measurement)
        belief, innovation = self._belief.update(residual, jacobian, sensor._noise_factor)
        if not math.isfinite(sum(belief.mean.tolist())):
            raise ValueError("measurement carries the estimate past the range of a float")
        self._belief = belief
        return innovation

    def smooth(self) -> Smoothed:
        """Run the Rauch-Tung-Striebel smoother back over the record. The filter can go on afterwards."""
        if self._history is None:
            raise NotApplicable("smoothing needs a filter built with record=True")
        last = self._belief
        rows = [(self.mean, last.factor)]
        # A constant gain acts as if the covariance had been steady from the start.
        steady = last.solution if isinstance(last, SteadyState) else None
        for belief, transition, noise_factor, predicted_mean in reversed(self._history):
            if isinstance(belief, Diffuse):
                gain_t, unexplained = belief.regress(transition, noise_factor)
            else:
                factor = steady.posterior_factor if steady else belief.factor
                gain_t, unexplained = regress(factor, transition, noise_factor)
            rows.append(step_back(belief.mean, predicted_mean, gain_t, unexplained, *rows[-1]))
        rows.reverse()
        return Smoothed(
            np.array([row[0] for row in rows]), np.array([positive_diagonal(row[1]) for row in rows])
        )

    def _check_can_linearise(self, name: str) -> None:
        if isinstance(self._belief, SteadyState):
            raise NotApplicable(
                f"steady_state needs a Linear{name.title()}: "
                f"with a nonlinear {name} the gain depends on the estimate, and so is not constant"
            )
        if isinstance(self._belief, Diffuse):
            raise self._belief.undetermined(f"a nonlinear {name}")
