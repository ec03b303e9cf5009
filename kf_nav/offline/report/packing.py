"""Thins a series to a bounded size with its extremes kept, and packs it for the page."""

import base64
from typing import Any

import numpy as np

Plot = dict[str, Any]


def extremes(most: int, *series: np.ndarray) -> np.ndarray:
    """At most so many indices: the ends, and in each of equal parts every series' least and greatest."""
    count, parts = len(series[0]), (most - 2) // (2 * len(series))
    if count <= most:
        return np.arange(count)
    size, chosen = -(-count // parts), [np.array([0, count - 1])]
    for values in series:
        table = np.pad(values, (0, -count % size), "edge").reshape(-1, size)
        for pick, unknown in ((np.argmin, np.inf), (np.argmax, -np.inf)):
            chosen.append(pick(np.where(np.isnan(table), unknown, table), axis=1) + np.arange(0, count, size))
    return np.unique(np.concatenate(chosen).clip(0, count - 1))


def packed(values: np.ndarray) -> str:
    """As four-byte floats in base64. An infinite value becomes a gap."""
    finite = np.where(np.isfinite(values), values, np.nan)
    return base64.b64encode(np.clip(finite, -1e30, 1e30).astype("<f4").tobytes()).decode()
