"""The few lines that end a run."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np

from kf_nav.core.measurements import SECOND
from kf_nav.core.results import Exclusion, Finding, InputStatus, Learnt, Status
from kf_nav.core.settings import PARAMETERS
from kf_nav.navigation.stops import Stop
from kf_nav.offline.recording import Recording
from kf_nav.offline.run import Run
from kf_nav.offline.track import Track, metres

_BINS = np.geomspace(1e-4, 1e6, 2301)  # 1 % wide, which gives a median in constant memory
_MOST_EXCLUSIONS = 4  # that are listed for one input


class Totals:
    def __init__(self) -> None:
        self.rows = 0
        self._speeds = 0.0
        self._sigmas = np.zeros(len(_BINS) - 1)

    def add(self, track: Track) -> None:
        self.rows += len(track["t"])
        self._speeds += float(np.abs(track["speed"]).sum())
        self._sigmas += np.histogram(horizontal_sigma(track).clip(_BINS[0], _BINS[-1]), _BINS)[0]

    @property
    def mean_speed(self) -> float:
        return self._speeds / self.rows

    @property
    def median_sigma(self) -> float:
        return float(_BINS[np.searchsorted(np.cumsum(self._sigmas), self.rows / 2)])


def horizontal_sigma(track: Track) -> np.ndarray:
    return np.sqrt(track["var_east"] + track["var_north"])


def describe_counts(counts: InputStatus) -> str:
    parts = [f"{counts.used} used"]
    parts += [f"{counts.down_weighted} down-weighted"] if counts.down_weighted else []
    return ", ".join(parts + [f"{count} dropped ({reason})" for reason, count in counts.dropped.items()])


def describe_exclusions(exclusions: Sequence[Exclusion], start: int) -> Iterator[str]:
    """Times are from the `start` stamp."""
    for each in exclusions[:_MOST_EXCLUSIONS]:
        until = "the end" if each.until is None else f"{(each.until - start) / SECOND:.1f} s"
        yield f"{each.what} set aside from {(each.since - start) / SECOND:.1f} s to {until} ({each.why})"
    if len(exclusions) > _MOST_EXCLUSIONS:
        yield f"and {len(exclusions) - _MOST_EXCLUSIONS} more"


def describe_stop(stop: Stop, start: int) -> str:
    """Times are from the `start` stamp."""
    since = (stop.since - start) / SECOND
    length = stop.length / SECOND
    until = f"{since + length:.1f} s" if stop.is_over else "the end"
    return f"{length:.1f} s, from {since:.1f} s to {until}: {stop.why}"


def describe_calibration(calibration: Mapping[str, Learnt]) -> str:
    return ", ".join(
        f"{name} {value:.4g} ± {sigma:.2g} {PARAMETERS[name].unit if name in PARAMETERS else ''}".strip()
        for name, (value, sigma) in calibration.items()
    )


def unlearnt(status: Status, findings: Iterable[Finding]) -> set[str]:
    """The scale of a speed in the wrong unit stays at its setting, which would read as advice to keep it."""
    names = (f"odometer_scale ({each.source})" for each in findings if each.code == "speed_unit")
    return {name if name in status.calibration else "odometer_scale" for name in names}


def summarise(
    recording: Recording, run: Run, status: Status, totals: Totals, findings: Collection[Finding]
) -> list[tuple[str, str]]:
    lines = [("note", note) for note in recording.notes]
    for role, source, origin in recording.inputs:
        own = status.inputs.get(source, InputStatus())
        exclusions = describe_exclusions(own.exclusions, run.stretches[-1].witness.start)
        counts = "; ".join((describe_counts(own), *exclusions))
        if gap := run.silences.longest.get(source):
            counts += f"; longest gap {gap[0] / SECOND:.0f} s"
        lines.append((role, f"{source} ({origin}): {counts}"))
        if role == "fix" and source in run.accuracies:
            lines.append(("sigma", f"as stated by {source}: {run.accuracies[source].describe()}"))
    distance = totals.mean_speed * totals.rows / run.frequency
    lines.append(
        (
            "track",
            f"{totals.rows} row{'s' * (totals.rows > 1)}, {run.silences.duration / SECOND:.1f} s, "
            f"{metres(distance)}; {status.model} model; median horizontal sigma "
            f"{metres(totals.median_sigma)}",
        )
    )
    if run.navigator.map:
        lines.append(("datum", "{:.8f}, {:.8f}".format(*run.navigator.map.datum)))
    for source, each in status.inputs.items():
        if each.frame and each.datum:
            (latitude, longitude, altitude, yaw), frame = each.datum, each.frame
            text = f"datum [{latitude:.9f}, {longitude:.9f}, {altitude:.2f}] and datum_yaw {yaw:.6f}"
            accuracy = f"{metres(frame.sigma)} and {frame.yaw_sigma:.2g} rad"
            lines.append(("frame", f"{text} make the frame of {source} the map, to {accuracy}"))
    hidden = unlearnt(status, findings)
    if calibration := {name: value for name, value in status.calibration.items() if name not in hidden}:
        lines.append(("learnt", describe_calibration(calibration)))
    stretch = run.longest_stretch
    if stretch.stops.count and run.is_smoothed:
        lines.append(("note", "the stops are those of the live filter, which cannot smooth"))
    lines += [("stop", describe_stop(stop, stretch.witness.start)) for stop in stretch.stops.ranked()]
    return lines
