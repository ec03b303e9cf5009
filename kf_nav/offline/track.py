"""Estimates as columns, which is how every output takes them."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from kf_nav.core.measurements import SECOND
from kf_nav.core.results import Estimate, Height, Tilt
from kf_nav.navigation.geodesy import LocalMap

Track = dict[str, np.ndarray]

# The CSV's columns in order, with their formats. The covariance keeps every digit, to stay positive definite.
COLUMNS = {
    "t": "%s",
    "lat": "%.10f",
    "lon": "%.10f",
    "east": "%.6f",
    "north": "%.6f",
    "v_east": "%.6f",
    "v_north": "%.6f",
    "yaw": "%.7f",
    "speed": "%.6f",
    "yaw_rate": "%.7f",
    "var_east": "%.17g",
    "cov_east_north": "%.17g",
    "var_north": "%.17g",
    "var_yaw": "%.7g",
    "var_speed": "%.7g",
    "alt": "%.4f",
    "roll": "%.6f",
    "pitch": "%.6f",
    "var_alt": "%.5g",
    "var_roll": "%.5g",
    "var_pitch": "%.5g",
    "protection_level": "%.4f",
    "localized": "%d",
}


class Piece(Track):
    """A stretch of the track, with the estimates that its columns were made of."""

    def __init__(self, estimates: Sequence[Estimate], local_map: LocalMap | None) -> None:
        super().__init__(to_track(estimates, local_map))
        self.estimates, self.map = estimates, local_map


def to_track(estimates: Sequence[Estimate], local_map: LocalMap | None) -> Track:
    """Each number in Estimate, NaN where unknown; `t` in seconds, `alt`, and with a datum `lat` and `lon`."""
    *numbers, _, localized, _, heights, tilts, regimes = zip(*estimates, strict=True)
    track = {name: np.array(values) for name, values in zip(Estimate._fields, numbers, strict=False)}
    for kind, parts in ((Height, heights), (Tilt, tilts)):
        unknown = (np.nan,) * len(kind._fields)
        if any(parts):
            flat = np.fromiter(chain.from_iterable([part or unknown for part in parts]), float)
        else:
            flat = np.tile(unknown, len(parts))
        track.update(zip(kind._fields, flat.reshape(len(parts), -1).T, strict=True))
    track["alt"], track["var_alt"] = track["up"] + (local_map.datum[2] if local_map else 0.0), track["var_up"]
    track["t"], track["regime"] = track["stamp"] / SECOND, np.array(regimes)
    track["localized"] = np.array(localized, np.int8)
    if local_map:
        latitude, longitude = local_map.to_geodetic(track["east"].tolist(), track["north"].tolist())
        track["lat"], track["lon"] = np.array(latitude), np.array(longitude)
    return track


def joined(tracks: Sequence[Track]) -> Track:
    return {name: np.concatenate([track[name] for track in tracks]) for name in tracks[0]}


def metres(value: float) -> str:
    if value >= 1000:
        return f"{value / 1000:.1f} km"
    return f"{value:.0f} m" if value >= 10 else f"{value:.2g} m"


def seconds(stamp: int) -> str:
    """Exactly: a float holds an epoch stamp only to a quarter of a microsecond."""
    whole, part = divmod(abs(stamp), SECOND)
    return f"{'-' if stamp < 0 else ''}{whole}.{part:09d}"
