"""The report's plots over time.

A panel's scale fits its lines, but not those of the kinds `bound` and `level`, which start out huge.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from kf_nav.core.settings import PARAMETERS
from kf_nav.estimation.readings import PLACE
from kf_nav.models.regimes import FIX_REGIMES, MOTION_REGIMES
from kf_nav.offline.report.evidence import ELLIPSE_95, Evidence, Peak, longest_step
from kf_nav.offline.report.packing import Plot, extremes, packed
from kf_nav.offline.summary import horizontal_sigma
from kf_nav.offline.track import metres
from kf_nav.offline.verdict.witness import limit_name

_DETAILED = 70_000  # points of the curves that links lead to; the page thins what is in view
_COARSE = 5000  # of any other
_MOST_CALIBRATIONS = 8


class _Curve(NamedTuple):
    name: str
    values: np.ndarray
    kind: str = "line"
    source: int | None = None  # its number, for its colour


def panels_of(evidence: Evidence) -> list[Plot]:
    parts = _level, _departures, _errors, _sigmas, _states, _attitude, _updates
    return [panel for part in parts for panel in part(evidence)]


def _lines(t: np.ndarray, *curves: _Curve, most: int = _COARSE, is_broken: bool = False) -> list[Plot]:
    """Curves that are read against each other keep the same times, so that they cross only where they did.

    Only the first holds those times. Lines that are `is_broken` are not drawn across gaps in them.
    """
    series = [each.values for each in curves]
    if is_broken:
        gaps = np.flatnonzero(np.diff(t) > max(longest_step(t), 2.0)) + 1
        t = np.insert(t, gaps, t[gaps])
        series = [np.insert(values, gaps, np.nan) for values in series]
    margins = [one - other for one, other in combinations(series, 2)]
    kept = extremes(most, *series, *margins, np.isnan(series[0]) * 1.0)
    lines: list[Plot] = [
        {"name": each.name, "kind": each.kind, "source": each.source, "y": packed(values[kept])}
        for each, values in zip(curves, series, strict=True)
    ]
    lines[0]["t"] = packed(t[kept])
    return lines


def _constant(evidence: Evidence, name: str, value: float, kind: str) -> list[Plot]:
    return _lines(evidence.t[[0, -1]], _Curve(name, np.full(2, value), kind))


def _share(evidence: Evidence, points: int) -> int:
    """Of each source."""
    return max(points // len(evidence.sources), 1000)


def _label(peak: Peak) -> Plot:
    return {"x": peak.t, "y": peak.metres, "text": f"largest: {metres(peak.metres)} at {peak.t:.1f} s"}


def _level(evidence: Evidence) -> Iterator[Plot]:
    if limit := evidence.alert_limit:
        level = _Curve("protection level", evidence.track["protection_level"], "level")
        lines = _lines(evidence.t, level, most=_DETAILED)
        lines += _constant(evidence, f"alert_limit, {limit:g} m", limit, "limit")
        yield {"title": "Protection level, m", "lines": lines, "log": True}


def _departures(evidence: Evidence) -> Iterator[Plot]:
    """It is tall and linear, so that its peak stands out, as is the next."""
    lines = []
    for source, (name, each) in enumerate(evidence.sources.items()):
        curves = [_Curve(name, each.distance, source=source)]
        if not np.isnan(each.limit).all():
            curves.append(_Curve(f"{name}: {limit_name(each.is_stated)}", each.limit, "bound", source))
        lines += _lines(each.t, *curves, most=_share(evidence, _DETAILED), is_broken=True)
    if peak := evidence.largest_departure():
        yield {"title": "Distance from the fixes, m", "lines": lines, "peak": _label(peak)}


def _errors(evidence: Evidence) -> Iterator[Plot]:
    if not (errors := evidence.errors):
        return
    lines = []
    for source, name in enumerate(evidence.sources):
        if each := errors.by_source.get(name):
            dots = _Curve(name, each.fixes, "dots", source)
            lines += _lines(each.t, dots, most=_share(evidence, _DETAILED))
    curves = [_Curve("95% bound", errors.bound, "bound"), _Curve("estimate", errors.estimate)]
    if errors.level is not None:
        curves.append(_Curve("protection level", errors.level, "level"))
    lines += _lines(errors.t, *curves, most=_DETAILED, is_broken=True)
    yield {"title": "Error against truth, m", "lines": lines, "peak": _label(errors.largest())}


def _sigmas(evidence: Evidence) -> Iterator[Plot]:
    """The protection level is drawn here if it is nowhere else."""
    track = evidence.track
    curves = [_Curve("sigma", horizontal_sigma(track))]
    if "protection_level" in track and not (evidence.errors or evidence.alert_limit):
        curves.append(_Curve("protection level", track["protection_level"], "level"))
    yield {"title": "Horizontal sigma, m", "lines": _lines(evidence.t, *curves, most=_DETAILED), "log": True}
    degrees = _Curve("sigma", np.degrees(np.sqrt(track["var_yaw"])))
    yield {"title": "Heading sigma, °", "lines": _lines(evidence.t, degrees, most=_DETAILED), "log": True}


def _steps(title: str, t: np.ndarray, numbers: np.ndarray, levels: Sequence[str]) -> Plot:
    """Of a long series, only the changes are kept, each at its own time."""
    if len(t) > _COARSE:
        kept = np.union1d(np.flatnonzero(np.diff(numbers)) + 1, [0, len(t) - 1])
        t, numbers = t[kept], numbers[kept]
    lines = _lines(t, _Curve(title, numbers * 1.0, "steps"), most=_DETAILED)
    return {"title": title, "lines": lines, "levels": levels}


def _bars(evidence: Evidence) -> Iterator[Plot]:
    """A row for each thing that was set aside."""
    sources = list(dict.fromkeys([*evidence.sources, *(source for source, _ in evidence.set_aside)]))
    for row, ((source, what), spans) in enumerate(evidence.set_aside.items()):
        t = np.array([(each.since, *[each.until or evidence.t[-1]] * 2) for each in spans]).ravel()
        name = source if source in evidence.sources and what == PLACE else f"{source}: {what}"
        lasts = spans[-1].until is None
        yield {
            "name": f"{name}, to the end" if lasts else name,
            "kind": "bars",
            "source": sources.index(source),
            "lasts": lasts,
            "t": packed(t),
            "y": packed(np.array([row, row, np.nan] * len(spans))),
        }


def _states(evidence: Evidence) -> Iterator[Plot]:
    t, track = evidence.t, evidence.track
    if lines := list(_bars(evidence)):
        yield {"title": "Sources set aside", "lines": lines, "levels": ["set aside"] * len(lines)}
    if "localized" in track:
        yield _steps("Localized", t, track["localized"], ("no", "yes"))
    if track["regime"].min() >= 0:
        of_fixes, of_motion = np.divmod(track["regime"], len(MOTION_REGIMES))
        yield _steps("Regime of the fixes", t, of_fixes, [each.name for each in FIX_REGIMES])
        yield _steps("Regime of the motion", t, of_motion, [each.name for each in MOTION_REGIMES])


def _attitude(evidence: Evidence) -> Iterator[Plot]:
    for title, name, factor in (
        ("Altitude, m", "alt", 1.0),
        ("Roll, °", "roll", 180 / np.pi),
        ("Pitch, °", "pitch", 180 / np.pi),
    ):
        values, variances = evidence.track[name], evidence.track[f"var_{name}"]
        if not np.isnan(values).all():
            yield _with_sigmas(title, evidence.t, values * factor, np.sqrt(variances) * factor)


def _updates(evidence: Evidence) -> Iterator[Plot]:
    if not (records := evidence.records):
        return
    t = evidence.record_t
    lengths = np.fromiter(
        (abs(complex(*each.whitened)) if each.weight else np.nan for each in records), float
    )
    lines = _constant(evidence, "95% bound", ELLIPSE_95**0.5, "bound")
    for source, name in enumerate(evidence.sources):
        is_own = np.fromiter((each.source == name for each in records), bool)
        if is_own.any():
            dots = _Curve(name, lengths[is_own], "dots", source)
            lines += _lines(t[is_own], dots, most=_share(evidence, _COARSE))
    yield {"title": "Innovations, in the filter's sigmas", "lines": lines}
    for name in evidence.learnt[:_MOST_CALIBRATIONS]:
        pairs = (number for each in records for number in each.calibration.get(name, (np.nan, np.nan)))
        values, sigmas = np.fromiter(pairs, float).reshape(-1, 2).T
        unit = PARAMETERS[name].unit if name in PARAMETERS else ""
        yield _with_sigmas(f"Learnt {name}, {unit}".strip(" ,"), t, values, sigmas)


def _with_sigmas(title: str, t: np.ndarray, values: np.ndarray, sigmas: np.ndarray) -> Plot:
    """The whole drive's scale fits the bulk of the values, so that the start does not flatten the rest."""
    low, high = np.nanpercentile(values, [1, 99]).tolist()
    margin = max(0.3 * (high - low), 3 * float(np.nanmedian(sigmas)), 1e-6)
    bounds = [_Curve("±2 sigma", values + sign * sigmas, "bound") for sign in (-2, 2)]
    return {
        "title": title,
        "lines": _lines(t, *bounds, _Curve("estimate", values)),
        "range": [low - margin, high + margin],
    }
