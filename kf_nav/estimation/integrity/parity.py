"""Parity tests: two or three inputs that measure the same motion must agree. No test sees the filter."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kf_nav.estimation.integrity.evidence import Evidence, Misfit
from kf_nav.estimation.integrity.traces import Trace, path
from kf_nav.estimation.state import Key
from kf_nav.filters.factors import Array

SHORT = 2.0  # s; this window is quick
LONG = 20.0  # s; this one sees a slow drift
WINDOWS = np.array([SHORT, 6.0, LONG])
_LIMIT = 3.0  # sigmas, at which a test fails
_PLACE_LIMIT = 3.5  # the same for a distance, which has two axes
_LAG = 0.1  # s of sigma between two rate sensors, since drivers smooth their output
_RATE_SPAN = 0.5  # s, over which a rate is taken from a trace
_LEAST_CHANGE = 0.03  # m or rad, the least sigma of a distance or an angle
_LEAST_SIGMA = 0.015  # m, the same of a path
_PUSH_SPAN = 1.5  # s on either side of a change of speed
_PUSH_SIGMA = 0.08  # m/s, by which an accelerometer misses that change
_PUSH_SHARE = 0.25  # of the change that it feels, for its lag
_FEWEST_POSITIONS = 3


class Antenna(NamedTuple):
    """Where and when a position source sees the vehicle, and the sigma of each."""

    lever: complex = 0j
    lever_sigma: float = 0.0
    latency: float = 0.0
    latency_sigma: float = 0.0
    scatter: float = 0.0  # m, the sigma that its fixes show at present
    reach: float = 0.0  # m, the length of the lever arm as far as it is sure


class PathFit(NamedTuple):
    inputs: tuple[Key, ...]
    misfits: Array = np.zeros(len(WINDOWS))  # m, in each window
    sigmas: Array = np.ones(len(WINDOWS))

    @property
    def has_failed(self) -> bool:
        return bool((self.misfits > _LIMIT * self.sigmas).any())


def same_place(inputs: tuple[Key, ...], first: Misfit, second: Misfit) -> Evidence:
    """Two position sources must have the same offset from the estimate, wherever that is."""
    distance = abs(first.offset - second.offset)
    variance = max(first.variance, second.variance) + first.sigma**2 + second.sigma**2
    return Evidence(inputs, LONG if distance**2 > _PLACE_LIMIT**2 * variance else math.inf, distance)


def same_change(inputs: tuple[Key, Key], first: Trace, second: Trace) -> Evidence:
    """Two speeds must give the same distance, and two yaw rates or headings the same angle."""
    end = min(first.end, second.end)
    starts = np.maximum(end - WINDOWS, max(first.start, second.start))
    times = np.append(starts, end)
    one = first.at(times).real
    other = second.at(times).real
    rates = (_rates(first, times) + _rates(second, times)) / 2
    lag = _LAG * (rates[-1] - rates[:-1])
    sigmas = np.sqrt(first.error(starts) ** 2 + second.error(starts) ** 2 + lag**2 + _LEAST_CHANGE**2)
    one = one[-1] - one[:-1]
    other = other[-1] - other[:-1]
    return _shortest_failure(inputs, np.abs(one - other), sigmas, one / (other + 1e-12))


def same_push(inputs: tuple[Key, Key], speed: Trace, accelerometer: Trace) -> Evidence:
    """An accelerometer must feel a change of speed. Its trace is the way that it gives by itself."""
    times = speed.end - _PUSH_SPAN * np.arange(3)
    if times[-1] < max(speed.start, accelerometer.start):
        return Evidence(inputs)
    read, felt = (each.at(times).real.dot((1, -2, 1)) / _PUSH_SPAN for each in (speed, accelerometer))
    sigma = math.hypot(_PUSH_SIGMA, _PUSH_SHARE * felt, 2 * speed.last.noise / _PUSH_SPAN)
    if abs(read - felt) < _LIMIT * sigma:
        return Evidence(inputs)
    return Evidence(inputs, SHORT, abs(read - felt) * _PUSH_SPAN)


def same_path(
    inputs: tuple[Key, Key, Key], speed: Trace, turn: Trace, positions: Trace, antenna: Antenna
) -> PathFit:
    """The dead-reckoned path must lie on the positions after a rigid fit, which needs no heading or frame."""
    seen = positions.samples
    times = seen.t - antenna.latency
    end = min(speed.end, turn.end)
    is_covered = (times >= max(speed.start, turn.start, end - LONG)) & (times <= end + _RATE_SPAN / 10)
    times = times[is_covered]
    if len(times) < _FEWEST_POSITIONS:
        return PathFit(inputs)
    firsts = np.minimum(times.searchsorted(times[-1] - WINDOWS - _RATE_SPAN), len(times) - _FEWEST_POSITIONS)
    is_within = np.arange(len(times)) >= firsts[:, None]
    reckoned = path(speed, turn, times, antenna.lever)
    misfits = rigid_misfits(reckoned, seen.value[is_covered], is_within)

    def spread(values: Array) -> Array:
        """Half of the range in each window."""
        newest_first = values[::-1]
        ranges = np.maximum.accumulate(newest_first) - np.minimum.accumulate(newest_first)
        return ranges[::-1][firsts] / 2

    speeds = _rates(speed, times)
    unseen = abs(_rates(speed, np.array([end])).item() - speeds[-1])  # by positions that are taken to be late
    reach = np.abs(reckoned - reckoned[-1])
    swing = np.minimum(spread(turn.at(times).real), 1.0)
    errors = (
        (seen.noise[is_covered] * is_within).max(axis=1),
        speed.error(times[firsts]) / 2,
        turn.error(times[firsts]) * spread(reach) / 2,
        antenna.lever_sigma * swing,
        antenna.latency_sigma * (spread(speeds) + unseen + abs(speeds[-1]) * swing),
    )
    sigmas = np.sqrt(np.square(errors).sum(axis=0) + _LEAST_SIGMA**2)
    return PathFit(inputs, misfits.max(axis=1), sigmas)


def compared(fits: list[PathFit], has_vote: Callable[[Key], bool]) -> list[Evidence]:
    """Of several paths on one position source. Where one fails, another passes only if it fits far better.

    Otherwise a poor sensor would pass by its wide sigma alone, and put the blame on a good one.
    """
    limits = np.full(len(WINDOWS), math.inf)
    for inputs, misfits, sigmas in fits:
        if all(map(has_vote, inputs)):
            limits = np.minimum(limits, np.where(misfits > _LIMIT * sigmas, misfits / 2, math.inf))
    no_ratios = np.full(len(WINDOWS), math.nan)
    return [
        _shortest_failure(inputs, misfits, np.minimum(sigmas, limits / _LIMIT), no_ratios)
        for inputs, misfits, sigmas in fits
    ]


def rigid_misfits(reckoned: Array, seen: Array, is_within: Array) -> Array:
    """The distances left when the best shift and turn lay one path on the other, for each row of the mask."""
    counts = is_within.sum(axis=-1, keepdims=True)
    reckoned = (reckoned - (reckoned * is_within).sum(axis=-1, keepdims=True) / counts) * is_within
    seen = (seen - (seen * is_within).sum(axis=-1, keepdims=True) / counts) * is_within
    angles = np.angle((seen * reckoned.conj()).sum(axis=-1, keepdims=True))
    return np.abs(seen - reckoned * np.exp(1j * angles))


def _rates(trace: Trace, times: Array) -> Array:
    return (trace.at(times) - trace.at(times - _RATE_SPAN)).real / _RATE_SPAN


def _shortest_failure(inputs: tuple[Key, ...], sizes: Array, sigmas: Array, ratios: Array) -> Evidence:
    for window, size, sigma, ratio in zip(
        *(each.tolist() for each in (WINDOWS, sizes, sigmas, ratios)), strict=True
    ):
        if size > _LIMIT * sigma:
            return Evidence(inputs, window, size, ratio)
    return Evidence(inputs)
