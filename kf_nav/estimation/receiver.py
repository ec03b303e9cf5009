"""One source of fixes: its lasting error and its latency, and the measurement that they enter."""

import math
from typing import NamedTuple

import numpy as np

from kf_nav.core.context import Copyable
from kf_nav.core.measurements import SECOND, Fix
from kf_nav.core.settings import Settings
from kf_nav.estimation.adaptation import FixNoise
from kf_nav.estimation.calibration import HOUR
from kf_nav.estimation.fix_intake import Batch, stated_covariance
from kf_nav.estimation.motion import Motion, variance_along
from kf_nav.estimation.state import State
from kf_nav.filters.factors import Array, identity
from kf_nav.models.antenna import Trail

_LONGEST_UNSTATED_ERROR = 600.0  # s; where no accuracy is stated, an error that never changes is not assumed
_REVEALED_SHARE = 0.3  # of a rise in the lasting error: it was there before it was noticed
_DEAD_BAND = 1.2


class Comparison(NamedTuple):
    """A fix beside its prediction."""

    residual: complex
    jacobian: Array
    noise: Array  # R
    spread: Array  # H P Hᵀ + R
    nis: float
    antenna_velocity: complex  # in the body frame

    def normalised(self, unit: complex) -> complex:
        """The residual, with its parts along and across the direction `unit` each over its sigma."""
        (ee, en), (_, nn) = self.spread.tolist()
        along, parts = variance_along(unit, ee, en, nn), self.residual / unit
        return unit * complex(parts.real / math.sqrt(along), parts.imag / math.sqrt(ee + nn - along))


class Receiver(Copyable):
    def __init__(self, state: State, fix: Fix, settings: Settings, noise: FixNoise | None) -> None:
        self.source, self.stamp = fix.source, fix.stamp
        time = settings.fix_correlation_time
        self.noise = noise.copy() if noise else FixNoise(time, fix.covariance is not None)
        self.period, self._count = 1.0, 0
        self.stated = stated_covariance(fix, settings)
        self._ratio = self._lasting_ratio(fix)
        self._held = (self.stated[0], self.stated[2])  # the stated variances that the state is scaled to
        self._index = state.error_index(
            (fix.source, "error_east"), math.sqrt(self._ratio * self._held[0]), time
        )
        state.error_index((fix.source, "error_north"), math.sqrt(self._ratio * self._held[1]), time)
        self.latency_index: int | None = None
        self.known_heading = self._known_velocity = 0j  # see keep_latency_hidden

    def copy(self) -> "Receiver":
        twin = super().copy()
        twin.noise = self.noise.copy()
        return twin

    @property
    def drift(self) -> float:
        """The density of the noise that drives the lasting error, in m²/s."""
        return self.noise.drift * (self.stated[0] + self.stated[2]) / 2

    def latency(self, state: State, settings: Settings) -> float:
        learnt = 0.0 if self.latency_index is None else state.mean.item(self.latency_index)
        return settings.fix_latency + learnt

    def hear(self, state: State, fix: Fix, settings: Settings) -> float:
        """Fit the state's error model to a new fix. Returns the seconds since the last, outages left out."""
        gap = (fix.stamp - self.stamp) / SECOND
        if gap:
            self._count += 1
            gap = min(gap, 3 * self.period, 30.0)
            self.period += (gap - self.period) * max(0.1, 1 / self._count)
        self.stamp, self.stated = fix.stamp, stated_covariance(fix, settings)
        self._resize_lasting_error(state, fix)
        if self._count >= 3 and self.latency_index is None and settings.fix_latency_sigma:
            # A receiver is seldom much later than its own period.
            sigma = min(settings.fix_latency_sigma, max(self.period, 0.1))
            self.latency_index = state.error_index((self.source, "fix_latency"), sigma, 10 * HOUR)
        return gap

    def _lasting_ratio(self, fix: Fix) -> float:
        """The lasting error's variance over the stated one.

        It is as large as the drift implies, and at least all that white noise leaves of the stated
        variance: an error that does not change cannot be seen, so there the receiver is believed.
        """
        unseen = self.noise.unseen
        if fix.covariance is None:
            unseen = min(unseen, self.noise.drift * _LONGEST_UNSTATED_ERROR / 2)
        return max(unseen, self.noise.lasting)

    def _resize_lasting_error(self, state: State, fix: Fix) -> None:
        """An error that has shrunk is scaled down. One that has grown gains fresh variance."""
        ratio = _beyond_dead_band(self._lasting_ratio(fix), self._ratio)
        held = (
            _beyond_dead_band(self.stated[0], self._held[0]),
            _beyond_dead_band(self.stated[2], self._held[1]),
        )
        if ratio != self._ratio or held != self._held:
            transition, factor = np.eye(len(state.mean)), np.zeros((4, len(state.mean)))
            for axis in (0, 1):
                index, old, new = self._index + axis, self._ratio * self._held[axis], ratio * held[axis]
                transition[index, index] = min(1.0, math.sqrt(new / old))
                # What was there unnoticed went into the position, so the two share it with opposite signs.
                revealed = max(
                    0.0, min(_REVEALED_SHARE * (ratio - self._ratio) * self._held[axis], new - old)
                )
                factor[axis, index] = math.sqrt(max(0.0, new - old - revealed))
                factor[2 + axis, (axis, index)] = math.sqrt(revealed), -math.sqrt(revealed)
            state.transform(transition.dot(state.mean), transition, factor)
            self._ratio, self._held = ratio, held
        sigmas = math.sqrt(ratio * held[0]), math.sqrt(ratio * held[1])
        state.set_error_model(slice(self._index, self._index + 2), sigmas, 2 * ratio / self.noise.drift)

    def compare(
        self, state: State, motion: Motion, trail: Trail, batch: Batch, speed_sigma: float, settings: Settings
    ) -> Comparison:
        """z = p + u·a(τ) + b, as in models/antenna.py."""
        mean, index, fix = state.mean, self._index, batch.fix
        antenna, velocity = trail.antenna(complex(*fix.lever), self.latency(state, settings) + batch.age)
        heading = motion.heading(mean)
        predicted = complex(mean[0] + mean[index], mean[1] + mean[index + 1]) + heading.value * antenna
        columns = np.zeros(len(mean), complex)
        columns[:4] = 1, 1j, heading.by_third * antenna, heading.by_fourth * antenna
        columns[index], columns[index + 1] = 1, 1j
        if self.latency_index is not None:
            # A Jacobian that followed the speed's noise would make that noise look like latency.
            if abs(self.known_heading * velocity - self._known_velocity) > 4 * speed_sigma + 0.01 * abs(
                velocity
            ):
                self._known_velocity = self.known_heading * velocity
            columns[self.latency_index] = -self._known_velocity
        jacobian = np.array((columns.real, columns.imag))

        (ee, en, nn), white = self.stated, self.noise.white / batch.size
        noise = np.array(((white * ee, white * en), (white * en, white * nn)))
        spread = state.belief.spread(jacobian) + noise
        (ee, en), (_, nn) = spread.tolist()
        residual = complex(fix.east, fix.north) - predicted
        nis = variance_along(1j * residual, ee, en, nn) / (ee * nn - en * en)
        return Comparison(residual, jacobian, noise, spread, nis, velocity)

    def keep_latency_hidden(self, state: State, heading: complex, antenna_velocity: complex) -> None:
        """Stop the filter from learning the latency from its own corrections.

        A late fix looks like a vehicle that is further on, and only a measured change of velocity tells the
        two apart. So the latency's Jacobian uses a heading that changes by measured turns alone. When that
        is brought up to the estimate, the position's correlation with the latency must turn with it.
        """
        if self.latency_index is not None and abs(heading - self.known_heading) > 0.01:
            change = (heading - self.known_heading) * antenna_velocity
            transition = identity(len(state.mean)).copy()
            transition[:2, self.latency_index] = change.real, change.imag
            state.transform(state.mean, transition, transition[:0])
            self.known_heading, self._known_velocity = heading, self._known_velocity + change


def _beyond_dead_band(new: float, old: float) -> float:
    """Each resizing forgets a little of the lasting error, so jitter must not cause one."""
    return old if old / _DEAD_BAND < new < old * _DEAD_BAND else new
