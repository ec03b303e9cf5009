"""The filter's state: the motion model's, then the errors of whichever sensors have been heard."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from kf_nav.core.snapshot import Shared
from kf_nav.filters.factors import Array, identity, triangular
from kf_nav.filters.mixture import Fit, Mixture
from kf_nav.filters.smoother import Step
from kf_nav.models.motion import Layout

Shared.register(Mixture)
GATE = 12.0  # the NIS above which a measurement other than a fix is an outlier
HOUR = 3600.0
_SLOW_STEP = 4.0  # s; each state that gains noise in a step adds a row to every factor

Key = tuple[str, str]  # source, name


class Log(NamedTuple):
    """A list that only grows, and whose copies share their past."""

    last: Any = None
    earlier: "Log | None" = None

    def entries(self, kind: Any) -> list[Any]:
        return [entry for entry in self._backwards() if isinstance(entry, kind)][::-1]

    def _backwards(self) -> Iterator[Any]:
        log: Log | None = self
        while log:
            yield log.last
            log = log.earlier


class Prediction(NamedTuple):
    """A step in the making, a mode to a row. Each part of the filter fills in its own states."""

    means: Array
    jacobians: Array
    sigmas: Array  # of the noise that is independent from state to state
    slow_time: float  # s, for which errors that wander slowly do so in this step; mostly none

    def fade(self, index: int | slice, kept: Any, sigma: Any) -> None:
        """Make these states a Gauss-Markov process, which stays within its sigma."""
        self.means[:, index] *= kept
        self.jacobians[:, index] *= kept
        self.sigmas[:, index] = sigma * np.sqrt(1 - kept * kept)


class State:
    """A bank of beliefs, and the meaning of their entries. No member is changed in place."""

    def __init__(self, bank: Mixture, model: Layout, is_logged: bool) -> None:
        self.bank, self.model = bank, model
        self.indices: dict[Key, int] = {}
        self.log = Log()
        self._is_logged = is_logged  # whether each transform is kept for the smoother, which takes one mode
        self._sigmas = self._rates = np.zeros(0)  # of the sensor errors; a rate is 1/τ
        self._waited = 0.0  # s, since the slow ones last wandered

    @property
    def motion(self) -> Array:
        return self.bank.means[:, : self.model.size]

    def error(self, key: Key, sigma: Any, correlation_time: float = np.inf) -> int:
        """Where a sensor's error is. It is added, at zero, when first asked for."""
        if key not in self.indices:
            size = len(self.bank.mean)
            self.indices = {**self.indices, key: size}
            self._sigmas = np.append(self._sigmas, np.max(sigma))
            self._rates = np.append(self._rates, 1 / correlation_time)
            self._reshape(np.eye(size + 1, size), np.multiply.outer(sigma, identity(size + 1)[size:]))
        return self.indices[key]

    def redraw(self, indices: Sequence[int], sigmas: Any, means: Any = 0.0, kept: float = 0.0) -> None:
        """Keep only a share of some states, and add fresh values with these means and sigmas."""
        fresh = identity(len(self.bank.mean))[list(indices)]
        shift = np.broadcast_to(means, (len(self.bank.modes), len(fresh))).dot(fresh)
        matrix = np.diag(1 - (1 - kept) * fresh.sum(axis=0))
        self._reshape(matrix, np.asarray(sigmas)[..., None] * fresh, shift)

    def sigma(self, index: int) -> float:
        """That of a sensor's error, before anything is known of it."""
        return self._sigmas.item(index - self.model.size)

    def resize(self, index: int, sigma: float) -> None:
        self._sigmas = self._sigmas.copy()
        self._sigmas[index - self.model.size] = sigma

    def forget_errors(self) -> None:
        self.redraw(range(self.model.size, len(self.bank.mean)), self._sigmas)

    def replace_motion(self, model: Layout, states: Array, jacobians: Array, noise: Array) -> None:
        """Put new states in place of the motion's, which may be those of another model."""
        old, new, errors = self.model.size, model.size, len(self._sigmas)
        whole = np.zeros((len(states), new + errors, old + errors))
        whole[:, :new, :old], whole[:, new:, old:] = jacobians, identity(errors)
        noise = np.concatenate((noise, np.zeros((*noise.shape[:2], errors))), axis=2)
        self._transform(np.hstack((states, self.bank.means[:, old:])), whole, noise)
        self.model, self.indices = model, {key: index + new - old for key, index in self.indices.items()}

    def begin(self, dt: float) -> Prediction:
        """A step in which the motion stands still, and each sensor error wanders within its own sigma."""
        (count, size), first = self.bank.means.shape, self.model.size
        kept, sigmas = np.ones(size), np.zeros((count, size))
        self._waited += dt
        slow_time, self._waited = (self._waited, 0.0) if self._waited > _SLOW_STEP else (0.0, self._waited)
        kept[first:] = np.exp(-self._rates * np.where(self._rates > 1 / HOUR, dt, slow_time))
        sigmas[:, first:] = self._sigmas * np.sqrt(1 - kept[first:] ** 2)
        return Prediction(
            self.bank.means * kept, (identity(size) * kept)[None].repeat(count, 0), sigmas, slow_time
        )

    def predict(self, step: Prediction, motion_noise: Array) -> None:
        (count, size), (_, rows, first) = step.means.shape, motion_noise.shape
        (noisy,) = step.sigmas[0].nonzero()
        noise = np.zeros((count, rows + len(noisy), size))
        noise[:, :rows, :first] = motion_noise
        noise[:, np.arange(rows, rows + len(noisy)), noisy] = step.sigmas[:, noisy]
        self._transform(step.means, step.jacobians, noise)

    def update(self, residuals: Array, jacobians: Array, noise: Any, gate: float = GATE) -> Fit:
        """A residual and Jacobian for each mode; a complex one is two values. `noise` may be a sigma."""
        if residuals.dtype == complex:
            residuals = residuals[:, None].view(float)
            jacobians = jacobians[:, :, None].view(float).transpose(0, 2, 1)
        else:
            residuals, jacobians = residuals[:, None], jacobians[:, None]
        if isinstance(noise, float):
            noise = noise * identity(residuals.shape[1])
        self.bank, fit = self.bank.updated(residuals, jacobians, noise, gate)
        return fit

    def weigh(self, log_likelihoods: Array) -> float:
        self.bank, log_likelihood = self.bank.weighed(log_likelihoods)
        return log_likelihood

    def row(self, by_motion: Array | None = None, gradient: Sequence[tuple[int, Any]] = ()) -> Array:
        """A Jacobian for each mode, from its derivatives by the motion and by some errors."""
        row = np.zeros(self.bank.means.shape, float if by_motion is None else by_motion.dtype)
        if by_motion is not None:
            row[:, : self.model.size] = by_motion
        for index, slope in gradient:
            row[:, index] += slope
        return row

    def note(self, entry: Any) -> None:
        self.log = Log(entry, self.log)

    def _reshape(self, matrix: Array, noise: Array, shift: Any = 0.0) -> None:
        count = len(self.bank.modes)
        noise = np.broadcast_to(noise, (count, *noise.shape[-2:]))
        self._transform(self.bank.means.dot(matrix.T) + shift, matrix[None], noise)

    def _transform(self, means: Array, jacobians: Array, noise: Array) -> None:
        if self._is_logged:
            factor = triangular(self.bank.factors[0])
            self.note(Step(self.bank.means[0], factor, jacobians[0], noise[0], means[0]))
        self.bank = self.bank.predicted(means, jacobians, noise)
