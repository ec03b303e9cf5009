"""The belief: a bank of Gaussians over the motion model's states, followed by named blocks of sensor errors.

A State never changes. Each operation returns a new one, which only the Filter keeps.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from kf_nav.filters.factors import Array, identity, triangular
from kf_nav.filters.mixture import Fit, Mixture
from kf_nav.filters.smoother import Step
from kf_nav.models.motion import POSITION, Layout

GATE = 12.0  # The NIS of an outlier, for all but fixes: 3.5 sigmas on one axis.
HOUR = 3600.0
_VOID_SIGMAS = 10.0  # The filter learns no error that is further out.
_LEAST_DOUBT = 0.05  # of an error's own sigma: a vehicle that was off may have been worked on
_SLOW_STEP = 4.0  # s between additions of noise to errors that last for hours; each adds a row to the factors

Key = tuple[str, str]  # source, name
Gradient = list[tuple[Key, Any]]  # derivatives by blocks


class Block(NamedTuple):
    """A sensor's error: a Gauss-Markov process that starts at zero, and stays within its sigma."""

    key: Key
    sigma: float
    time: float = math.inf  # s, its correlation time
    size: int = 1


class Prior(NamedTuple):
    """What was known of an error some time ago."""

    mean: float
    sigma: float
    age: float  # s

    def of(self, block: Block) -> tuple[float, float]:
        """Its mean and sigma now. One that the settings have since moved far away from is void."""
        is_valid = abs(self.mean) < _VOID_SIGMAS * block.sigma
        kept = math.exp(-self.age / block.time) if is_valid else 0.0
        sigma = min(max(self.sigma, _LEAST_DOUBT * block.sigma), block.sigma)
        return kept * self.mean, math.sqrt(block.sigma**2 + kept**2 * (sigma**2 - block.sigma**2))


class Redraw(NamedTuple):
    """Keep only a share of some states, and add fresh values with these sigmas and means."""

    states: Key | slice
    sigmas: Any
    means: Any = 0.0
    kept: float = 0.0


class Drop(NamedTuple):
    """Marginalise a block, if it is there."""

    key: Key


Change = Block | Redraw | Drop


class Swing(NamedTuple):
    """A block that is a point, and has gone a way that an angle turns."""

    angle: Key
    way: Array | None  # complex, for each mode; None for the way that the position is predicted to go


class Process(NamedTuple):
    """One step of a block that has dynamics of its own. The means and the noise have a row for each mode."""

    key: Key
    means: Array
    transition: Array
    sigmas: Array
    exchange: float = 0.0  # m of sigma, by which its first two states and the position may trade places
    swing: Swing | None = None


class Observation(NamedTuple):
    """A residual and a Jacobian for each mode; a complex residual is two values. `noise` may be a sigma."""

    residuals: Array
    jacobians: Array
    noise: Any
    gate: float = GATE

    def in_rows(self) -> "Observation":
        """The same, with real residuals in a row for each mode, and a matrix of noise."""
        residuals, jacobians, noise, gate = self
        if residuals.dtype == complex:
            residuals = residuals[:, None].view(float)
            jacobians = jacobians[:, :, None].view(float).transpose(0, 2, 1)
        elif residuals.ndim == 1:
            residuals = residuals[:, None]
            jacobians = jacobians[:, None]
        if isinstance(noise, float):
            noise = noise * identity(residuals.shape[1])
        return Observation(residuals, jacobians, noise, gate)


class Log(NamedTuple):
    """A list that only grows, and whose copies share their past."""

    last: Any = None
    earlier: "Log | None" = None

    def entries(self, kind: Any) -> list[Any]:
        found = []
        log = Log(None, self)
        while log.earlier:
            log = log.earlier
            if isinstance(log.last, kind):
                found.append(log.last)
        return found[::-1]


class Prediction(NamedTuple):
    """A step in the making, a mode to a row. The motion model fills in its own states."""

    means: Array
    jacobians: Array
    sigmas: Array  # of the noise that is independent from state to state
    slow_time: float  # s, for which errors that wander slowly do so in this step; mostly none
    waited: float  # s since they last did

    def fade(self, index: int, kept: float, sigma: Any) -> None:
        """Make this state a Gauss-Markov process."""
        self.means[:, index] *= kept
        self.jacobians[:, index] *= kept
        self.sigmas[:, index] = sigma * math.sqrt(1 - kept * kept)


class State(NamedTuple):
    bank: Mixture
    model: Layout
    blocks: dict[Key, Block]
    indices: dict[Key, Any]  # of each block: an int, or a slice if it has several states
    sigmas: Array = np.zeros(0)  # of all blocks' states, as are the rates, 1/τ
    rates: Array = np.zeros(0)
    waited: float = 0.0
    priors: Mapping[Key, Prior] = {}  # for blocks that are yet to be added
    log: Log | None = None  # of each transform, for the smoother, which takes one mode

    @property
    def motion(self) -> Array:
        return self.bank.means[:, : self.model.size]

    @property
    def position(self) -> complex:
        return complex(*self.bank.mean[POSITION].tolist())

    def means(self, key: Key) -> Array:
        """A block's value in each mode."""
        return self.bank.means[:, self.indices[key]]

    def mean(self, key: Key) -> float:
        """Over all modes; zero for a block that is not there."""
        return self.bank.mean.item(self.indices[key]) if key in self.indices else 0.0

    def estimate_of(self, block: Block) -> tuple[float, float]:
        """The mean and the sigma of a block of one state, also before it is added."""
        if (index := self.indices.get(block.key)) is None:
            return 0.0, block.sigma
        return self.bank.mean.item(index), math.sqrt(self.bank.covariance.item(index, index))

    def row(self, by_motion: Array | None = None, gradient: Iterable[tuple[Key, Any]] = ()) -> Array:
        """A Jacobian for each mode, from its derivatives by the motion and by some blocks."""
        row = np.zeros(self.bank.means.shape, float if by_motion is None else by_motion.dtype)
        if by_motion is not None:
            row[:, : self.model.size] = by_motion
        for key, slope in gradient:
            row[:, self.indices[key]] += slope
        return row

    def changed(self, changes: Iterable[Change]) -> "State":
        """Add each block that is new, resize each that is not, and make each redraw and drop."""
        state = self
        for change in changes:
            if isinstance(change, Redraw):
                state = state.redrawn(*change)
            elif isinstance(change, Drop):
                state = state._without(change.key) if change.key in state.blocks else state
            elif (known := state.blocks.get(change.key)) != change:
                if known is None:
                    old = len(state.bank.mean)
                    new = old + change.size
                    prior = state.priors.get(change.key)
                    fresh = identity(new)[old:]
                    mean, sigma = prior.of(change) if prior else (0.0, change.sigma)
                    state = state._mapped(np.eye(new, old), sigma * fresh, mean * fresh[0])
                state = state._laid_out(state.model, {**state.blocks, change.key: change})
        return state

    def redrawn(self, states: Key | slice, sigmas: Any, means: Any = 0.0, kept: float = 0.0) -> "State":
        rows = states if isinstance(states, slice) else self.indices[states]
        fresh = np.atleast_2d(identity(len(self.bank.mean))[rows])
        shift = np.broadcast_to(means, (len(self.bank.modes), len(fresh))).dot(fresh)
        matrix = np.diag(1 - (1 - kept) * fresh.sum(axis=0))
        return self._mapped(matrix, np.asarray(sigmas)[..., None] * fresh, shift)

    def uncalibrated(self) -> "State":
        return self.redrawn(slice(self.model.size, None), self.sigmas)._replace(priors={})

    def pinned(self, key: Key, sigma: float) -> "State":
        """Updated by the knowledge that an error is zero, to within this sigma."""
        state, _ = self.updated(Observation(-self.means(key), self.row(None, [(key, 1.0)]), sigma, math.inf))
        return state

    def with_motion(self, model: Layout, states: Array, jacobians: Array, noise: Array) -> "State":
        """Put new states in place of the motion's, which may be those of another model."""
        old = self.model.size
        new = model.size
        errors = len(self.sigmas)
        whole = np.zeros((len(states), new + errors, old + errors))
        whole[:, :new, :old] = jacobians
        whole[:, new:, old:] = identity(errors)
        noise = np.concatenate((noise, np.zeros((*noise.shape[:2], errors))), axis=2)
        means = np.hstack((states, self.bank.means[:, old:]))
        return self._transformed(means, whole, noise)._laid_out(model, self.blocks)

    def begin(self, dt: float) -> Prediction:
        """A step in which the motion stands still, and each sensor error wanders within its own sigma."""
        count, size = self.bank.means.shape
        first = self.model.size
        waited = self.waited + dt
        kept = np.ones(size)
        sigmas = np.zeros((count, size))
        slow_time = waited if waited > _SLOW_STEP else 0.0
        kept[first:] = np.exp(-self.rates * np.where(self.rates > 1 / HOUR, dt, slow_time))
        sigmas[:, first:] = self.sigmas * np.sqrt(1 - kept[first:] ** 2)
        jacobians = (identity(size) * kept)[None].repeat(count, 0)
        return Prediction(self.bank.means * kept, jacobians, sigmas, slow_time, waited - slow_time)

    def predicted(self, step: Prediction, motion_noise: Array, processes: Iterable[Process]) -> "State":
        exchanges = []
        for key, means, transition, sigmas, exchange, swing in processes:
            index = self.indices[key]
            step.means[:, index] = means
            step.sigmas[:, index] = sigmas
            step.jacobians[:, index, index] = transition
            if swing:
                predicted = (step.means[:, POSITION] - self.bank.means[:, POSITION]).dot((1, 1j))
                slopes = 1j * (predicted if swing.way is None else swing.way)
                step.jacobians[:, index, self.indices[swing.angle]] = slopes[:, None].view(float)
            if exchange:
                axes = identity(step.means.shape[1])
                exchanges.append(exchange * (axes[POSITION] - axes[index][:2]))
        count, size = step.means.shape
        _, rows, first = motion_noise.shape
        (noisy,) = step.sigmas[0].nonzero()
        noise = np.zeros((count, rows + len(noisy), size))
        noise[:, :rows, :first] = motion_noise
        noise[:, np.arange(rows, rows + len(noisy)), noisy] = step.sigmas[:, noisy]
        for each in exchanges:
            noise = np.concatenate((noise, np.broadcast_to(each, (count, 2, size))), axis=1)
        return self._transformed(step.means, step.jacobians, noise)._replace(waited=step.waited)

    def updated(self, observation: Observation) -> tuple["State", Fit]:
        """Correct each mode, and leave the weights alone."""
        bank, fit = self.bank.updated(*observation.in_rows())
        return State(bank, *self[1:]), fit

    def weighed(self, log_likelihoods: Array) -> "State":
        return State(self.bank.weighed(log_likelihoods)[0], *self[1:])

    def _without(self, key: Key) -> "State":
        kept = np.delete(identity(len(self.bank.mean)), self.indices[key], axis=0)
        blocks = {other: block for other, block in self.blocks.items() if other != key}
        return self._mapped(kept, np.zeros((0, len(kept))))._laid_out(self.model, blocks)

    def _laid_out(self, model: Layout, blocks: dict[Key, Block]) -> "State":
        indices = {}
        first = model.size
        for key, _, _, size in blocks.values():
            indices[key] = first if size == 1 else slice(first, first + size)
            first += size
        each = [(block.sigma, 1 / block.time) for block in blocks.values() for _ in range(block.size)]
        sigmas, rates = np.reshape(each, (-1, 2)).T
        return self._replace(model=model, blocks=blocks, indices=indices, sigmas=sigmas, rates=rates)

    def _mapped(self, matrix: Array, noise: Array, shift: Any = 0.0) -> "State":
        noise = np.broadcast_to(noise, (len(self.bank.modes), *noise.shape[-2:]))
        return self._transformed(self.bank.means.dot(matrix.T) + shift, matrix[None], noise)

    def _transformed(self, means: Array, jacobians: Array, noise: Array) -> "State":
        bank = self.bank
        log = self.log
        if log:
            log = Log(Step(bank.means[0], triangular(bank.factors[0]), jacobians[0], noise[0], means[0]), log)
        return self._replace(bank=bank.predicted(means, jacobians, noise), log=log)
