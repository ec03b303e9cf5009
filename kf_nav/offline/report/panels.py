"""The report's plots over time.

A panel's scale fits its lines, but not those of the kinds `bound` and `level`, which start out huge.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from kf_nav.core.settings import PARAMETERS
from kf_nav.estimation.readings import PLACE
from kf_nav.models.regimes import FIX_REGIMES, MOTION_REGIMES
from kf_nav.offline.report.evidence import ELLIPSE_95, Evidence, longest_step
from kf_nav.offline.report.packing import Plot, extremes, packed
from kf_nav.offline.summary import horizontal_sigma

_LINE_POINTS, _DOTS = 5000, 1500
_MOST_CALIBRATIONS = 8


def panels_of(evidence: Evidence) -> list[Plot]:
    return [*_distances(evidence), *_states(evidence), *_attitude(evidence), *_updates(evidence)]


def _line(name: str, t: np.ndarray, values: np.ndarray, kind: str = "line", is_broken: bool = False) -> Plot:
    """A line that `is_broken` is not drawn across gaps in its times."""
    if is_broken:
        gaps = np.flatnonzero(np.diff(t) > max(longest_step(t), 2.0)) + 1
        t, values = np.insert(t, gaps, t[gaps]), np.insert(values, gaps, np.nan)
    kept = extremes(
        _DOTS if kind in ("dots", "bound") else _LINE_POINTS, values, *[np.isnan(values) * 1.0] * is_broken
    )
    return {"name": name, "kind": kind, "t": packed(t[kept]), "y": packed(values[kept])}


def _distances(evidence: Evidence) -> Iterator[Plot]:
    """The first two are tall and linear, so that their peaks stand out."""
    t, track, errors = evidence.t, evidence.track, evidence.errors
    lines = []
    for source, (name, each) in enumerate(evidence.sources.items()):
        if not np.isnan(each.sigma).all():
            lines.append(_line("stated 95% radius", each.t, ELLIPSE_95**0.5 * each.sigma, "bound", True))
        lines.append(_line(name, each.t, each.distance, is_broken=True) | {"source": source})
    if lines:
        yield {"title": "Distance from the fixes, m", "lines": lines, "peak": evidence.largest_departure()}

    level = []
    if "protection_level" in track:
        level = [_line("protection level", t, track["protection_level"], "level")]
    if errors:
        lines = [
            _line("95% bound", errors.t, errors.bound, "bound", True),
            _line("fixes", errors.fix_t, errors.fixes, "dots"),
            _line("estimate", errors.t, errors.estimate, is_broken=True),
        ]
        yield {"title": "Error against truth, m", "lines": lines + level, "peak": errors.largest()}
    lines = [_line("sigma", t, horizontal_sigma(track))]
    yield {"title": "Horizontal sigma, m", "lines": lines if errors else lines + level, "log": True}
    lines = [_line("sigma", t, np.degrees(np.sqrt(track["var_yaw"])))]
    yield {"title": "Heading sigma, °", "lines": lines, "log": True}


def _states(evidence: Evidence) -> Iterator[Plot]:
    def steps(title: str, numbers: np.ndarray, levels: Sequence[str]) -> Plot:
        return {"title": title, "lines": [_line(title, evidence.t, numbers * 1.0, "steps")], "levels": levels}

    track = evidence.track
    lines: list[Plot] = []
    sources = list(dict.fromkeys([*evidence.sources, *(source for source, _ in evidence.set_aside)]))
    for (source, what), spans in evidence.set_aside.items():
        t = np.array([(each.since, *[each.until or evidence.t[-1]] * 2) for each in spans]).ravel()
        rows = np.array([len(lines), len(lines), np.nan] * len(spans))
        name = source if source in evidence.sources and what == PLACE else f"{source}: {what}"
        lines.append(
            {"name": name, "kind": "bars", "source": sources.index(source), "t": packed(t), "y": packed(rows)}
        )
    if lines:
        yield {"title": "Sources set aside", "lines": lines, "levels": ["set aside"] * len(lines)}
    if "localized" in track:
        yield steps("Localized", track["localized"], ("no", "yes"))
    if track["regime"].min() >= 0:
        of_fixes, of_motion = np.divmod(track["regime"], len(MOTION_REGIMES))
        yield steps("Regime of the fixes", of_fixes, [each.name for each in FIX_REGIMES])
        yield steps("Regime of the motion", of_motion, [each.name for each in MOTION_REGIMES])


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
    limit = _line("95% bound", evidence.t[[0, -1]], np.full(2, ELLIPSE_95**0.5), "bound")
    yield {"title": "Innovations, in sigmas", "lines": [limit, _line("innovation", t, lengths, "dots")]}
    for name in evidence.learnt[:_MOST_CALIBRATIONS]:
        pairs = (number for each in records for number in each.calibration.get(name, (np.nan, np.nan)))
        values, sigmas = np.fromiter(pairs, float).reshape(-1, 2).T
        unit = PARAMETERS[name].unit if name in PARAMETERS else ""
        yield _with_sigmas(f"Learnt {name}, {unit}".strip(" ,"), t, values, sigmas)


def _with_sigmas(title: str, t: np.ndarray, values: np.ndarray, sigmas: np.ndarray) -> Plot:
    """The whole drive's scale fits the bulk of the values, so that the start does not flatten the rest."""
    low, high = np.nanpercentile(values, [1, 99]).tolist()
    margin = max(0.3 * (high - low), 3 * float(np.nanmedian(sigmas)), 1e-6)
    bounds = [_line("±2 sigma", t, values + sign * sigmas, "bound") for sign in (-2, 2)]
    return {
        "title": title,
        "lines": [*bounds, _line("estimate", t, values)],
        "range": [low - margin, high + margin],
    }
