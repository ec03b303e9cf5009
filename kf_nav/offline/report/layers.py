"""The layers of the report's map."""

import numpy as np

from kf_nav.offline.report.evidence import ELLIPSE_95, Evidence
from kf_nav.offline.report.packing import Plot, extremes, packed

_TRACK_POINTS, _FIX_POINTS, _ELLIPSES = 70_000, 50_000, 20_000


def map_of(evidence: Evidence) -> Plot:
    """Positions are from an origin among them, as four bytes hold a millimetre only within 16 km."""
    track, sources = evidence.track, evidence.sources
    places = track["east"] + 1j * track["north"]
    origin = complex(np.median(places.real), np.median(places.imag))

    def points(t: np.ndarray, places: np.ndarray, kept: np.ndarray) -> Plot:
        offsets = places[kept] - origin
        return {"t": packed(t[kept]), "x": packed(offsets.real), "y": packed(offsets.imag)}

    def layer(kind: str, name: str, most: int, t: np.ndarray, places: np.ndarray, *also: np.ndarray) -> Plot:
        return {
            "kind": kind,
            "name": name,
            **points(t, places, extremes(most, places.real, places.imag, *also)),
        }

    layers = [layer("estimate", "estimate", _TRACK_POINTS, evidence.t, places)]
    if errors := evidence.errors:
        layers.append(layer("truth", "truth", _FIX_POINTS // 2, errors.t, errors.truth, errors.estimate))
    for source, (name, each) in enumerate(sources.items()):
        most, distance = max(_FIX_POINTS // len(sources), 1000), each.distance
        for kind, label, which in (
            ("fixes", name, ~each.is_set_aside),
            ("down-weighted", f"{name}: {each.is_down_weighted.sum()} down-weighted", each.is_down_weighted),
            ("set aside", f"{name}: set aside", each.is_set_aside),
        ):
            if which.any():
                marks = layer(kind, label, most, each.t[which], each.fix[which], distance[which])
                layers.append({**marks, "source": source})

    rows = np.unique(np.linspace(0, len(places) - 1, _ELLIPSES).round().astype(int))
    ee, en, nn = (track[name][rows].astype(float) for name in ("var_east", "cov_east_north", "var_north"))
    mean, spread = (ee + nn) / 2, np.hypot((ee - nn) / 2, en)
    ellipses = points(evidence.t, places, rows) | {
        "major": packed(np.sqrt(ELLIPSE_95 * (mean + spread))),
        "minor": packed(np.sqrt(ELLIPSE_95 * np.abs(mean - spread))),
        "angle": packed(np.arctan2(2 * en, ee - nn) / 2),
    }
    return {"origin": [origin.real, origin.imag], "layers": layers, "ellipses": ellipses}
