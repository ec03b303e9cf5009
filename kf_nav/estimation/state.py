"""The filter's state: four motion states, then the errors of whichever sensors have been heard."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from kf_nav.core.context import Copyable
from kf_nav.core.measurements import Covariance
from kf_nav.filters.belief import Belief, Innovation
from kf_nav.filters.factors import Array, cholesky, identity

MOTION = 4  # the number of motion states
GATE = 12.0  # the NIS above which a measurement other than a fix is an outlier

Key = tuple[str, str]  # source, name


class State(Copyable):
    """A belief, the meaning of its entries and, on request, a log of what was done to it.

    Every sensor error is a Gauss-Markov process, ẋ = −x/τ + white noise, that stays within its own sigma.
    No member is changed in place, so a copy costs next to nothing.
    """

    def __init__(self, belief: Belief, record: bool) -> None:
        self.belief = belief
        self.indices: dict[Key, int] = {}
        self.sigmas = np.zeros(MOTION)
        self._fading = np.zeros(MOTION)  # −1/τ
        self._record = record
        self._log: tuple | None = None  # (entry, earlier log), so that copies share their past

    @property
    def mean(self) -> Array:
        return self.belief.mean

    def error_index(self, key: Key, sigma: float, correlation_time: float) -> int:
        """Where a sensor error is in the state. It is added, at zero, when first asked for."""
        index = self.indices.get(key)
        if index is None:
            index = len(self.mean)
            self.indices = {**self.indices, key: index}
            self.sigmas = np.append(self.sigmas, sigma)
            self._fading = np.append(self._fading, -1 / correlation_time)
            self.transform(
                np.append(self.mean, 0.0), np.eye(index + 1, index), sigma * identity(index + 1)[index:]
            )
        return index

    def set_error_model(self, indices: slice, sigmas: tuple[float, ...], correlation_time: float) -> None:
        self.sigmas, self._fading = self.sigmas.copy(), self._fading.copy()
        self.sigmas[indices], self._fading[indices] = sigmas, -1 / correlation_time

    def predict(self, motion: Array, jacobian: Array, noise: Array, dt: float = 0.0) -> None:
        """Replace the motion states, and age the sensor errors by dt.

        `jacobian` is that of the new motion states by the whole state. The factor `noise` has four columns.
        """
        size, rows = len(self.sigmas), len(noise)
        memory = np.exp(self._fading * dt)
        mean = self.mean * memory
        mean[:MOTION] = motion
        transition = identity(size) * memory
        transition[:MOTION] = jacobian
        factor = np.zeros((rows + size - MOTION, size))
        factor[:rows, :MOTION] = noise
        factor[rows:] = identity(size)[MOTION:] * (self.sigmas * np.sqrt(1 - memory * memory))
        self.transform(mean, transition, factor)

    def widened(self, matrix: Any) -> Array:
        """A matrix over the motion states, with a column of zeros for each sensor error."""
        wide = np.zeros((len(matrix), len(self.sigmas)))
        wide[:, :MOTION] = matrix
        return wide

    def transform(self, mean: Array, transition: Array, noise: Array) -> None:
        self.note((self.belief, transition, noise, mean))
        self.belief = self.belief.predict(mean, transition, noise)

    def update(self, residual: Array, jacobian: Array, noise: Array) -> Innovation:
        self.belief, innovation = self.belief.update(residual, jacobian, noise)
        return innovation

    def update_softly(self, residual: Array, jacobian: Array, sigma: float) -> float:
        """Update with equal, independent noises, giving an outlier less weight. Returns the NIS per value."""
        prior, noise = self.belief, sigma * identity(len(residual))
        innovation = self.update(residual, jacobian, noise)
        nis = innovation.nis
        if nis > GATE:
            self.belief = prior
            self.update(
                residual, jacobian, widened_noise(noise.dot(noise), innovation.covariance, GATE / nis)
            )
        return nis / len(residual)

    def note(self, entry: Any) -> None:
        if self._record:
            self._log = (entry, self._log)

    def log(self) -> Iterator[Any]:
        """What was noted, oldest first. A transform is a tuple of the belief before it and its arguments."""
        entries, log = [], self._log
        while log:
            entry, log = log
            entries.append(entry)
        return reversed(entries)


def covariance_factor(covariance: Covariance) -> Array:
    ee, en, nn = covariance
    return cholesky(np.array([[ee, en], [en, nn]]), "position's covariance")


def widened_noise(noise: Array, spread: Array, weight: float) -> Array:
    """A factor of the noise covariance that turns the innovation covariance S into S / weight.

    The correction shrinks by `weight` too. With weight = gate / NIS, a wilder outlier moves the state less.
    """
    return cholesky(noise if weight == 1 else noise + spread * (1 / weight - 1), "measurement noise")
