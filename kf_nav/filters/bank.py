"""The public bank of filters: the interacting multiple model (IMM) estimator, validated."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from kf_nav.filters.checks import checked, checked_factor, checked_square
from kf_nav.filters.factors import Array, squares_are_finite, triangular
from kf_nav.filters.forms import FORMS
from kf_nav.filters.mixture import Mixture
from kf_nav.filters.motion import Motion
from kf_nav.filters.sensor import Sensor

_Model = TypeVar("_Model", Motion, Sensor)


class FilterBank:
    """One Kalman filter for each of several modes, between which the system switches at random.

    `switching[i, j]` is the chance that mode i becomes mode j at a prediction. `probabilities` are those at
    the start, equal by default. `form` is any of FORM_NAMES but steady_state. Arrays are copied on the way
    in and out, and a call that raises leaves the bank as it was.
    """

    def __init__(
        self,
        mean: ArrayLike,
        covariance: ArrayLike,
        switching: ArrayLike,
        probabilities: ArrayLike | None = None,
        *,
        form: str = "sqrt_qr",
    ) -> None:
        if form not in FORMS:
            raise ValueError(f"form must be one of {', '.join(FORMS)}, not {form!r}")
        mean = checked("mean", mean, (None,))
        factor = checked_factor("covariance", covariance, len(mean))
        self._switching = _chances("each row of switching", checked_square("switching", switching))
        count = len(self._switching)
        weights = np.full(count, 1 / count) if probabilities is None else probabilities
        weights = _chances("probabilities", checked("probabilities", weights, (count,)))
        self._mixture = Mixture(
            np.arange(count), weights, np.tile(mean, (count, 1)), np.tile(factor, (count, 1, 1)), FORMS[form]
        )

    @property
    def probabilities(self) -> Array:
        return np.bincount(self._mixture.modes, self._mixture.weights, len(self._switching))

    @property
    def mean(self) -> Array:
        return self._mixture.mean.copy()

    @property
    def covariance(self) -> Array:
        """That of the whole bank, which includes how far the modes disagree."""
        return self._mixture.covariance.copy()

    def predict(
        self, motions: Motion | Sequence[Motion], control: ArrayLike | None = None, *, dt: float | None = None
    ) -> None:
        """Let the modes switch, then move each by its own motion. A single motion serves all."""
        mixture = self._mixture.mixed(self._switching[self._mixture.modes])[0]
        steps = []
        for motion, mean in zip(
            self._of_modes("motions", motions, Motion, mixture), mixture.means, strict=True
        ):
            if motion._size != len(mean):
                raise ValueError(f"a motion is for {motion._size} states, but the bank has {len(mean)}")
            moved, transition, noise = motion._propagate(mean, control, dt)
            steps.append((moved, transition, triangular(noise)))
        self._keep("motions", mixture.predicted(*map(np.array, zip(*steps, strict=True))))

    def update(self, sensors: Sensor | Sequence[Sensor], measurement: ArrayLike) -> float:
        """Correct each mode by its own sensor, and weigh them. Returns the measurement's log-likelihood."""
        mixture = self._mixture
        parts = [
            (*sensor._linearise(mean, measurement), sensor._noise_factor)
            for sensor, mean in zip(
                self._of_modes("sensors", sensors, Sensor, mixture), mixture.means, strict=True
            )
        ]
        residuals, jacobians, noises = map(np.array, zip(*parts, strict=True))
        with np.errstate(over="ignore", invalid="ignore"):
            mixture, fit = mixture.updated(residuals, jacobians, noises)
            mixture, log_likelihood = mixture.weighed(fit.log_likelihoods)
        self._keep("measurement", mixture)
        return float(log_likelihood)

    def _of_modes(
        self, name: str, models: _Model | Sequence[_Model], kind: type[_Model], mixture: Mixture
    ) -> list[_Model]:
        count = len(self._switching)
        each = models if isinstance(models, Sequence) else [models] * count
        if len(each) != count or not all(isinstance(model, kind) for model in each):
            raise ValueError(f"{name} must be one {kind.__name__.lower()}, or one for each of {count} modes")
        return [each[mode] for mode in mixture.modes]

    def _keep(self, cause: str, mixture: Mixture) -> None:
        if not all(map(squares_are_finite, (mixture.weights, mixture.means, mixture.factors))):
            raise ValueError(f"the estimate would pass the range of a float by this {cause}")
        self._mixture = mixture


def _chances(name: str, array: Array) -> Array:
    if array.min() < 0 or np.abs(array.sum(axis=-1) - 1).max() > 1e-6:
        raise ValueError(f"{name} must hold no negative number, and sum to 1")
    return array
