"""What each input had last sent at a stamp. In a replay, newer measurements are already queued by then."""

from collections.abc import Iterable
from operator import attrgetter
from typing import Any, NamedTuple


class Heard(NamedTuple):
    measurement: Any
    period: int | None  # since that input's measurement before it


class Latest:
    def __init__(self) -> None:
        self._settled: dict[tuple[str, type], Heard] = {}
        self._recent: list[Any] = []

    def add(self, measurement: Any) -> None:
        self._recent.append(measurement)

    def at(self, stamp: int) -> list[Heard]:
        heard = dict(self._settled)
        _hear(heard, (each for each in self._recent if each.stamp <= stamp))
        return list(heard.values())

    def forget(self, oldest: int) -> None:
        """No earlier stamp will be asked for."""
        _hear(self._settled, (each for each in self._recent if each.stamp <= oldest))
        self._recent = [each for each in self._recent if each.stamp > oldest]


def _hear(heard: dict[tuple[str, type], Heard], measurements: Iterable[Any]) -> None:
    """Only the last two of each input matter."""
    by_input: dict[tuple[str, type], list[Any]] = {}
    for each in measurements:
        by_input.setdefault((each.source, type(each)), []).append(each)
    for key, own in by_input.items():
        if key in heard:
            own.append(heard[key].measurement)
        *earlier, last = sorted(own, key=attrgetter("stamp"))
        if key not in heard or last is not heard[key].measurement:
            heard[key] = Heard(last, last.stamp - earlier[-1].stamp if earlier else None)
