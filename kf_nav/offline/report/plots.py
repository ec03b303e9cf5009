"""The data that report.js draws, thinned to a bounded size with their extremes kept."""

import base64
from collections.abc import Iterator
from html import escape
from typing import Any

import numpy as np

from kf_nav.core.settings import PARAMETERS
from kf_nav.models.regimes import FIX_REGIMES, MOTION_REGIMES
from kf_nav.offline.report.evidence import ELLIPSE_95, Evidence, longest_step
from kf_nav.offline.summary import horizontal_sigma

Plot = dict[str, Any]

_TRACK_POINTS, _FIX_POINTS, _LINE_POINTS, _DOTS = 70_000, 50_000, 5000, 1500
_MOST_OUTAGES, _MOST_CALIBRATIONS = 200, 8
_FINEST = 0.001  # m, where the logarithmic scales end


def plots(evidence: Evidence) -> Plot:
    outages = _outages(evidence)
    return {"track": _track(evidence, outages), "panels": list(_panels(evidence)), "outages": outages}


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


def _packed(values: np.ndarray) -> str:
    return base64.b64encode(np.clip(values, -1e30, 1e30).astype("<f4").tobytes()).decode()


def _outages(evidence: Evidence) -> list[tuple[float, float]]:
    times = np.append(evidence.seen.t, evidence.t[-1])
    steps = np.diff(times)
    longest = np.argsort(-steps)[:_MOST_OUTAGES]
    return [
        (float(times[at]), float(times[at + 1]))
        for at in longest
        if steps[at] > max(2.0, 2 * longest_step(times))
    ]


def _track(evidence: Evidence, outages: list[tuple[float, float]]) -> Plot:
    """Positions are from an origin among them, as four bytes hold a millimetre only within 16 km."""
    track, seen = evidence.track, evidence.seen
    places = track["east"] + 1j * track["north"]
    origin = complex(np.median(places.real), np.median(places.imag))

    def layer(t: np.ndarray, points: np.ndarray, most: int, *also: np.ndarray) -> Plot:
        kept = extremes(most, points.real, points.imag, *also)
        return {
            "t": _packed(t[kept]),
            "x": _packed((points[kept] - origin).real),
            "y": _packed((points[kept] - origin).imag),
        }

    outliers = [
        (t, record.east + 1j * record.north)
        for t, record in zip(evidence.record_t, evidence.records, strict=True)
        if record.weight < 1
    ]
    layers = {
        "estimate": layer(evidence.t, places, _TRACK_POINTS),
        "fixes": layer(seen.t, seen.fix + 0j, _FIX_POINTS, np.abs(seen.fix - seen.estimate)),
        "down-weighted": layer(
            np.array([t for t, _ in outliers]), np.array([place for _, place in outliers], complex), _DOTS
        ),
    }
    if evidence.errors:
        layers["truth"] = layer(evidence.errors.t, evidence.errors.truth, _FIX_POINTS // 2)
    ellipses = []
    for row in np.unique(np.linspace(0, len(places) - 1, 25).astype(int)):
        ee, en, nn = (track[name][row] for name in ("var_east", "cov_east_north", "var_north"))
        variances, directions = np.linalg.eigh([[ee, en], [en, nn]])
        axes = np.dot((1, 1j), directions) * np.sqrt(ELLIPSE_95 * np.abs(variances))
        angles = np.linspace(0, 2 * np.pi, 33)
        ellipses += [
            *(places[row] + axes[0] * np.cos(angles) + axes[1] * np.sin(angles)),
            complex(np.nan, np.nan),
        ]
    layers["95% ellipse"] = layer(np.zeros(len(ellipses)), np.array(ellipses), _DOTS)
    return {"origin": [origin.real, origin.imag], "layers": layers}


def _line(name: str, t: np.ndarray, values: np.ndarray, kind: str = "line", is_broken: bool = False) -> Plot:
    """A line that `is_broken` is not drawn across gaps in its times."""
    if is_broken:
        gaps = np.flatnonzero(np.diff(t) > max(longest_step(t), 2.0)) + 1
        t, values = np.insert(t, gaps, t[gaps]), np.insert(values, gaps, np.nan)
    kept = extremes(
        _DOTS if kind in ("dots", "bound") else _LINE_POINTS, values, *[np.isnan(values) * 1.0] * is_broken
    )
    return {"name": name, "kind": kind, "t": _packed(t[kept]), "y": _packed(values[kept])}


def _with_sigmas(title: str, t: np.ndarray, values: np.ndarray, sigmas: np.ndarray) -> Plot:
    """The scale fits the bulk of the values, so that the start does not flatten the rest."""
    low, high = np.nanpercentile(values, [1, 99])
    margin = max(0.3 * (high - low), 3 * float(np.nanmedian(sigmas)), 1e-6)
    bounds = [_line(f"{sign:+} sigma", t, values + sign * sigmas, "bound") for sign in (-2, 2)]
    return {
        "title": title,
        "lines": [*bounds, _line("estimate", t, values)],
        "range": [low - margin, high + margin],
    }


def _panels(evidence: Evidence) -> Iterator[Plot]:
    t, track, seen, errors = evidence.t, evidence.track, evidence.seen, evidence.errors
    apart, stated = np.maximum(np.abs(seen.fix - seen.estimate), _FINEST), ELLIPSE_95**0.5 * seen.sigma
    sizes = {
        "Distance from the fixes, m": [
            _line("their stated 95%", seen.t, stated, "bound", True),
            _line("distance", seen.t, apart, is_broken=True),
        ],
        "Horizontal sigma, m": [_line("sigma", t, horizontal_sigma(track))],
        "Heading sigma, °": [_line("sigma", t, np.degrees(np.sqrt(track["var_yaw"])))],
    }
    if errors:
        sizes["Error against truth, m"] = [
            _line("95% bound", errors.t, errors.bound, "bound", True),
            _line("fixes", errors.fix_t, np.maximum(errors.fixes, _FINEST), "dots"),
            _line("estimate", errors.t, np.maximum(errors.estimate, _FINEST), is_broken=True),
        ]
    yield from ({"title": title, "lines": lines, "log": True} for title, lines in sizes.items())
    if track["regime"].min() >= 0:
        for title, regimes, numbers in zip(
            ("Regime of the fixes", "Regime of the motion"),
            ([each.name for each in FIX_REGIMES], [each.name for each in MOTION_REGIMES]),
            np.divmod(track["regime"], len(MOTION_REGIMES)),
            strict=True,
        ):
            yield {
                "title": title,
                "lines": [_line("regime", t, numbers * 1.0, "steps")],
                "levels": regimes,
            }
    for title, name, factor in (
        ("Altitude, m", "alt", 1.0),
        ("Roll, °", "roll", 180 / np.pi),
        ("Pitch, °", "pitch", 180 / np.pi),
    ):
        if not np.isnan(track[name]).all():
            yield _with_sigmas(title, t, track[name] * factor, np.sqrt(track[f"var_{name}"]) * factor)
    if records := evidence.records:
        lengths = np.array([np.hypot(*record.whitened) for record in records])
        limit = _line("95% bound", t[[0, -1]], np.full(2, ELLIPSE_95**0.5), "bound")
        yield {
            "title": "Innovations, in sigmas",
            "lines": [limit, _line("innovation", evidence.record_t, lengths, "dots")],
        }
    for name in list(dict.fromkeys(name for record in records for name in record.calibration))[
        :_MOST_CALIBRATIONS
    ]:
        values, sigmas = np.array([record.calibration.get(name, (np.nan, np.nan)) for record in records]).T
        unit = PARAMETERS[name].unit if name in PARAMETERS else ""
        yield _with_sigmas(escape(f"Learnt {name}, {unit}".strip(" ,")), evidence.record_t, values, sigmas)
