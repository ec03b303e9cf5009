"""The rate sensors' scales and biases: applied to readings, and learnt at rest and from each other.

Of a true rate r, a sensor with a scale error k and a bias b reads z = exp(k)·r + g·b.
g is 1 for a gyro. For a yaw rate from wheels or steering it is the speed, because unequal wheels and an
off-centre steering angle bend the path by so much per metre. With k as a logarithm, ∂r/∂k = −r for every
sensor, so comparing two sensors cannot seem to reveal a scale that they share.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from kf_nav.core.measurements import SECOND
from kf_nav.core.memory import Memory, StoredError
from kf_nav.core.results import Learnt
from kf_nav.core.settings import Settings
from kf_nav.estimation.readings import SPEED, Inputs, Reading
from kf_nav.estimation.state import HOUR, Gradient, Key, Observation, Prior, State
from kf_nav.filters.factors import Array

CLEAR = 2.0**2  # A signal's square over its noise's. Regressing on a weaker one would bias what is learnt.

_WILDEST_SCALE = 3.0  # its logarithm; beyond a factor of 20, the filter has diverged
_UNSHOWN = "axle", "turn_lag", "visual_yaw_rate_scale", "visual_curvature"
_UNKNOWN_AGE = HOUR  # of a calibration, where the clock cannot tell
_TURN_ON_SHARE = 0.5  # of its sigma, by which a gyro's bias moves while it is off
_TURN_ON_TIME = 60.0  # s off, after which it has moved that far
_KEPT = 4.0  # Another sensor takes over only if its variance is this many times less.
_WINDOW = 2.0  # s over which sensors are compared, as one may lag the other
_LAG = 0.3  # s; many drivers smooth their speeds by about this much


class Rate(NamedTuple):
    """A calibrated velocity in the body frame, or a yaw rate, as its mean over a step."""

    reading: Reading
    values: Array  # for each mode, as are the gains
    gains: Array  # true = gain·reading + offset
    gradient: Gradient  # the scale's first
    variance: float


def best_of(readings: list[Reading], last: Inputs, dt: float) -> tuple[Reading | None, Reading | None]:
    """The speed and the yaw rate that drift least, over the step and a metre.

    A lidar or a camera wins. Beside wheels that only roll, an odometry that sees sideways motion is one.
    """
    in_use = [each.key for each in (last.speed, last.turn) if isinstance(each, Reading)]

    def drift(reading: Reading) -> tuple[bool, bool, float]:
        variance = reading.variance * dt + reading.errors.drift_per_metre**2
        variance /= _KEPT if reading.key in in_use else 1.0
        return reading.errors.has_wheels, not reading.has_sideways, variance

    speeds, turns = _by_rate(readings)
    return min(speeds, key=drift, default=None), min(turns, key=drift, default=None)


def calibrated(state: State, reading: Reading, speed: float, dt: float) -> Rate:
    scale, bias, known_bias, is_per_metre, per_metre, per_turn, *_ = reading.errors
    if abs((scales := state.means(scale.key)).item(0)) > _WILDEST_SCALE:
        raise ArithmeticError(f"the scale of {reading.source} has run away")
    gains = np.exp(-scales)
    bias_gain = speed if is_per_metre else 1.0
    values = (reading.value - bias_gain * (known_bias + state.means(bias.key) if bias else 0.0)) * gains
    is_clear = abs(values.item(0)) ** 2 > CLEAR * reading.scatter
    gradient = [(scale.key, -values if is_clear else np.zeros(len(values), values.dtype))]
    if bias:
        gradient.append((bias.key, -bias_gain * gains))
    drift = per_metre**2 * abs(speed) + (per_turn * abs(reading.value)) ** 2
    return Rate(reading, values, gains, gradient, reading.variance + drift / dt)


class CrossCalibration:
    """Two sensors of one rate must agree, which teaches their errors. One can then stand in for the other."""

    def __init__(self) -> None:
        self._steps: list[tuple[float, list[Reading]]] = []
        self._length = 0.0  # s

    def step(self, state: State, readings: list[Reading], dt: float, is_slipping: bool) -> State:
        self._steps.append((dt, readings))
        self._length += dt
        if self._length < _WINDOW:
            return state
        speeds, turns = _by_rate([] if is_slipping else self._means())
        length = self._length
        self._steps = []
        self._length = 0.0
        speed = speeds[0].value.real if speeds else 0.0
        for first, second in ((group[0], other) for group in (speeds, turns) for other in group[1:]):
            one, other = (calibrated(state, each, speed, length) for each in (first, second))
            sigma = math.sqrt(one.variance + other.variance + first.scatter + second.scatter)
            # Both scales get the same slope, and one that neither sensor's noise alone can bias.
            common = (one.values + other.values) / 2
            slope = -common if abs(common.item(0)) > sigma else np.zeros(len(common))
            rows = []
            for rate in (one, other):
                (scale_key, _), *by_bias = rate.gradient
                rows.append(state.row(None, [(scale_key, slope), *by_bias]))
            state, _ = state.updated(Observation(other.values - one.values, rows[0] - rows[1], sigma))
        return state

    def _means(self) -> list[Reading]:
        """Of the sensors that were read at every step."""
        series: dict[Key, list[tuple[float, Reading]]] = {}
        for dt, readings in self._steps:
            for reading in readings:
                series.setdefault(reading.key, []).append((dt / self._length, reading))
        return [self._mean(parts) for parts in series.values() if len(parts) == len(self._steps)]

    def _mean(self, parts: list[tuple[float, Reading]]) -> Reading:
        _, first = parts[0]
        _, last = parts[-1]
        value = sum(share * reading.value.real for share, reading in parts)
        variance = sum(share * share * reading.variance for share, reading in parts)
        lag_error = _LAG * abs(last.value - first.value) / self._length
        return last._replace(value=value, variance=variance, scatter=variance + lag_error**2)


def shown(errors: Iterable[StoredError]) -> tuple[tuple[Key, Learnt], ...]:
    """The calibration that users see."""
    return tuple(
        ((source, name), Learnt(value, sigma))
        for source, name, value, sigma in errors
        if name not in _UNSHOWN
    )


def stored(state: State, settings: Settings) -> Iterator[StoredError]:
    """Each error that lasts for hours. The shared latency comes before a receiver's own."""
    for key in sorted(state.blocks, key=_is_own_latency):
        if HOUR <= state.blocks[key].time < math.inf:
            index = state.indices[key]
            yield _in_settings(
                key, state.mean(key), math.sqrt(state.bank.covariance.item(index, index)), settings
            )


def _is_own_latency(key: Key) -> bool:
    source, name = key
    return bool(source) and name == "fix_latency"


def unused_priors(state: State, settings: Settings) -> Iterator[StoredError]:
    """Those of sensors that have not been heard since the start."""
    return (
        _in_settings(key, prior.mean, prior.sigma, settings)
        for key, prior in state.priors.items()
        if key not in state.blocks
    )


def priors(memory: Memory, stamp: int, settings: Settings) -> dict[Key, Prior]:
    """The reverse of `stored`."""
    age = (stamp - memory.stamp) / SECOND
    if age < 0:
        age = _UNKNOWN_AGE
    elif not memory.is_clock_sound:
        age = max(age, _UNKNOWN_AGE)
    result = {}
    for source, name, value, sigma in memory.calibration:
        if "scale" in name:
            value = max(value, 1e-9)
            result[source, name] = Prior(math.log(value / _nominal(name, settings)), sigma / value, age)
        else:
            if name == "gyro_bias":
                moved = _TURN_ON_SHARE * settings.gyro_bias_sigma * min(age / _TURN_ON_TIME, 1.0)
                sigma = math.hypot(sigma, moved)
            result[source, name] = Prior(value - _nominal(name, settings), sigma, age)
    return result


def _nominal(name: str, settings: Settings) -> float:
    if name in ("odometer_scale", "gyro_bias", "fix_latency"):
        return getattr(settings, name)
    return 1.0 if "scale" in name else 0.0


def _in_settings(key: Key, error: float, sigma: float, settings: Settings) -> StoredError:
    source, name = key
    if "scale" in name:
        scale = _nominal(name, settings) * math.exp(error)
        return StoredError(source, name, scale, scale * sigma)
    return StoredError(source, name, _nominal(name, settings) + error, sigma)


def by_name(calibration: Iterable[tuple[Key, Learnt]]) -> dict[str, Learnt]:
    """A second sensor of a kind has its source in the name."""
    result: dict[str, Learnt] = {}
    for (source, name), value in calibration:
        result[f"{name} ({source})" if name in result else name] = value
    return result


def _by_rate(readings: list[Reading]) -> tuple[list[Reading], list[Reading]]:
    speeds = [reading for reading in readings if reading.quantity == SPEED]
    return speeds, [reading for reading in readings if reading.quantity != SPEED]
