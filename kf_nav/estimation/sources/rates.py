"""One stream of speeds or yaw rates: its mean over each step, and its measured noise."""

import math
from typing import NamedTuple

from kf_nav.core.measurements import SECOND
from kf_nav.core.settings import Settings
from kf_nav.estimation.readings import CREEP, GYRO, SPEED, RateErrors, Reading, quantity_of
from kf_nav.estimation.sources.integrator import Integrator
from kf_nav.estimation.sources.source import is_silence
from kf_nav.estimation.state import Key

# The memory is the sum of these: enough for a steady noise figure, and brief enough to follow the ground.
_MEMORY_SECONDS = 3.0  # s
_MEMORY_SAMPLES = 10  # samples
_SMOOTHING = 0.5  # s, for which a rate must have been zero to count as a standstill
_SHORTEST_PERIOD = 1e-4  # s; faster samples are a burst
_LONGEST_PERIOD = 2.0  # s; slower ones say little about the present
_SPIKE_SPEED = 1.0  # m/s, the least jump that is a spike
_SPIKE_ACCELERATION = 20.0  # m/s², on top of that: more than any wheel's speed changes
_FROZEN = 0.5  # s of one value, at least
_ZERO = 0.005  # m/s or rad/s; wheels that stand may well repeat such a value
_SELDOM = 0.25  # the share of its samples that a sensor may repeat, and still be told from one that has hung
_NEVER = 1e-18  # the chance of a run that no live sensor makes
_LONGEST_RUN = 200  # samples
_DRIFT_SHARE = 0.05  # of a yaw rate's roughness; the rest is vibration, which integrates to nothing


class Repeats(NamedTuple):
    """Tells a sensor that has hung from one that is coarse, or free of noise as in a simulator."""

    run: int = 0  # samples in a row that equal the one before
    repeats: int = 1  # such samples before that run
    reversals: int = 0  # samples at which the change has changed its sign, as noise makes it do

    def extended(self, last_change: float, changes: list[float], counts: bool) -> "Repeats":
        """Repeats do not count against it unless it `counts`: a sensor at rest may well read exactly zero."""
        run, repeats, reversals = self
        for change in changes:
            if change:
                repeats += run if counts and run < _LONGEST_RUN else 0
                if change * last_change < 0:
                    reversals += 1
                run = 0
            else:
                run += 1
            last_change = change
        return Repeats(run, repeats, reversals)

    def is_frozen(self, period: float) -> bool:
        chance = self.repeats / (self.repeats + self.reversals)
        return self.run * period > _FROZEN and chance < _SELDOM and chance**self.run < _NEVER


class RateStream(Integrator):
    """White noise of variance σ² gives second differences of variance 6σ².

    Vibration, spikes and motion too quick for the sample rate show there as well.
    """

    def __init__(self, key: Key, makes_up: bool = False) -> None:
        super().__init__(makes_up)
        self.key = key
        self.is_filled = quantity_of(key) == SPEED
        self._period = _LONGEST_PERIOD / 2  # s
        self._noise = 0.0  # a sample's variance
        self._count = 0  # samples
        self._smoothed: complex = 0.0
        self._change: complex = 0.0  # of the last step's last sample from the one before
        self._spike: complex = math.inf  # the last sample, if it was taken for one
        self._is_signed = self._has_sideways = False
        self._repeats = Repeats()

    def _begin(self, stamp: int, value: complex) -> None:
        if not self.is_silent(stamp):
            super()._begin(stamp, value)
        else:  # Nothing is known of the time before.
            self.before = stamp, value
            self._smoothed = value
            self._change = 0.0
            self._period = min(2 * self._period, _LONGEST_PERIOD) if self._count else self._period

    def is_spike(self, stamp: int, speed: complex) -> bool:
        """Whether a speed is a jump that the sample before did not make too."""
        before, last = self.samples[-1] if self.samples else self.before
        most = _SPIKE_SPEED + _SPIKE_ACCELERATION * (stamp - before) / SECOND
        is_spike = abs(speed - last) > most and abs(speed - self._spike) > most
        self._spike = speed if is_spike else math.inf
        return is_spike

    def is_silent(self, stamp: int) -> bool:
        return is_silence(stamp - self.latest[0], self._period)

    def hold_variance(self, start: int, end: int) -> float:
        """What holding the last sample gives the integral, as the rate may have kept its slope meanwhile."""
        if samples := self.samples:
            stamp, value = samples[-1]
            _, previous = samples[-2] if len(samples) > 1 else self.before
            change = value - previous
        else:
            stamp, _ = self.before
            change = self._change
        late = (end - stamp) / SECOND
        early = (start - stamp) / SECOND if start > stamp else 0.0
        return (abs(change) / self._period) ** 2 * (late**4 - early**4) / 4

    def since(self, start: int, stamp: int) -> tuple[complex, complex, float]:
        """The open step's mean so far, the latest sample, and the variance of the integral."""
        return self.mean(start, stamp), self.latest[1], self.hold_variance(start, stamp)

    def close(self, start: int, end: int) -> tuple[complex, float]:
        """End a step. Returns its mean, and the variance that the samples' roughness gives the integral."""
        mean = self.mean(start, end)
        variance = self.hold_variance(start, end)
        dt = (end - start) / SECOND
        roughness = self._learn() if self.samples else 0.0
        self.next_step()
        self.is_filled = self.is_filled or mean != 0
        self._smoothed += (mean - self._smoothed) * dt / (_SMOOTHING + dt)
        return mean, variance + max(self._noise, roughness) * self._period * dt

    def read(self, start: int, end: int, errors: RateErrors, settings: Settings) -> list[Reading]:
        """End a step, with a reading unless the stream is silent."""
        value, roughness = self.close(start, end)
        dt = (end - start) / SECOND
        _, quantity = self.key
        is_speed = quantity == SPEED
        if self.is_silent(end):
            return []
        setting = (quantity if is_speed or errors.has_wheels else GYRO) + "_sigma"
        sample_variance = getattr(settings, setting) ** 2
        variance = scatter = sample_variance * self._period / dt
        if settings.adapt_noise:
            sample_variance = max(sample_variance, self._noise)
            scatter = max(scatter, roughness / (dt * dt))
            if not self.are_means:  # The noise of a pose cancels from one difference to the next.
                variance += (scatter - variance) * (1.0 if is_speed else _DRIFT_SHARE)
        # A speed without a sign turns its noise into an offset of one sigma; two more cover the noise.
        margin = min(math.sqrt(sample_variance) * (1 + 2 * math.sqrt(self._period)), CREEP)
        most = min(margin + 2 * math.sqrt(scatter), 2 * CREEP)
        is_zero = abs(self._smoothed) < margin and abs(value) < most
        self._is_signed |= self.are_means or self._smoothed.real < -margin
        self._has_sideways |= bool(value.imag)
        is_frozen = self._repeats.is_frozen(self._period) and (abs(value) > _ZERO or quantity == GYRO)
        return [
            Reading(
                self.key,
                value,
                variance,
                scatter,
                sample_variance,
                is_zero,
                self._is_signed,
                self.is_filled,
                errors,
                self._period,
                self._has_sideways,
                is_frozen,
                self._noise,
            )
        ]

    def _learn(self) -> float:
        """Update the period and the noise, and return this step's own noise."""
        since, last = self.before
        change = self._change
        squares = 0.0
        count = len(self.samples)
        changes = []
        for _, value in self.samples:
            bend = abs(value - last - change)
            squares += bend * bend
            change = value - last
            last = value
            changes.append(change.real)
        self._repeats = self._repeats.extended(self._change.real, changes, bool(last))
        self._change = change
        self._count = self._count + count
        noise = squares / (6 * count)
        last_stamp, _ = self.samples[-1]
        seconds = (last_stamp - since) / SECOND
        first = count / self._count  # An average of all samples, until there are enough to forget some.
        share = max(first, count / (count + _MEMORY_SAMPLES))
        self._period += (max(seconds / count, _SHORTEST_PERIOD) - self._period) * share
        share = max(first, seconds / (_MEMORY_SECONDS + _MEMORY_SAMPLES * self._period + seconds))
        self._noise += (noise - self._noise) * share
        return noise
