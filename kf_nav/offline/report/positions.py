"""Each position source's fixes, with the weight that the filter gave them."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from kf_nav.core.measurements import SECOND
from kf_nav.core.results import FixRecord
from kf_nav.offline.verdict.witness import Witness

_LONGEST_BATCH = 1.08  # s; fast fixes are averaged, and share the record of the last of them


class Positions(NamedTuple):
    """Of one source, in time order. Places are complex."""

    t: np.ndarray
    fix: np.ndarray
    estimate: np.ndarray
    limit: np.ndarray  # on their distance, as the verdict applies it; NaN for poses from another frame
    is_stated: np.ndarray  # whether each states its accuracy
    weight: np.ndarray

    @property
    def distance(self) -> np.ndarray:
        return np.abs(self.fix - self.estimate)

    @property
    def is_set_aside(self) -> np.ndarray:
        return self.weight == 0

    @property
    def is_down_weighted(self) -> np.ndarray:
        return (self.weight > 0) & (self.weight < 1)

    def without(self, spans: Iterable[tuple[float, float]]) -> "Positions":
        """With no weight in these spans of time."""
        weight = self.weight.copy()
        for since, until in spans:
            weight[(self.t >= since) & (self.t < until)] = 0.0
        return self._replace(weight=weight)


def by_source(
    witness: Witness,
    records: Iterable[FixRecord],
    estimate_at: Callable[[np.ndarray], np.ndarray],
    latency: float,
) -> dict[str, Positions]:
    """The witness has every fix of a receiver. Only the records have a localiser's in the map frame."""
    grouped: dict[str, list[FixRecord]] = defaultdict(list)
    for record in records:
        grouped[record.source].append(record)
    sightings = witness.sightings() if witness.sees_the_map() else {}
    result = {}
    for source in sorted({*sightings, *grouped}):
        own = grouped[source]
        t = np.fromiter(((each.stamp - witness.start) / SECOND for each in own), float)
        weights = np.fromiter((each.weight for each in own), float)
        if seen := sightings.get(source):
            batches = np.searchsorted(t, seen.t - 1e-6)
            is_in_batch = np.append(t, np.inf)[batches] - seen.t < _LONGEST_BATCH
            weights = np.where(is_in_batch, np.append(weights, 1.0)[batches], 1.0)
            result[source] = Positions(
                seen.t, seen.fix, seen.estimate, seen.limit(latency), seen.is_stated, weights
            )
        else:
            places = np.fromiter((complex(each.east, each.north) for each in own), complex)
            no_limit = np.full(len(t), np.nan)
            result[source] = Positions(t, places, estimate_at(t), no_limit, np.zeros(len(t), bool), weights)
    return result
