"""Estimates as columns, which is how every output takes them."""

from collections.abc import Sequence

import numpy as np

from kf_nav.core.measurements import SECOND
from kf_nav.core.results import Estimate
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
}


def to_track(estimates: Sequence[Estimate], local_map: LocalMap | None) -> Track:
    """Each numeric field of Estimate, `t` in seconds, and with a datum `lat`, `lon` and its `alt`."""
    fields = zip(Estimate._fields, zip(*estimates, strict=True), strict=True)
    track = {name: np.array(values) for name, values in fields if name not in ("mode", "is_slipping")}
    track["t"] = track["stamp"] / SECOND
    if local_map:
        latitude, longitude = local_map.to_geodetic(track["east"].tolist(), track["north"].tolist())
        track["lat"], track["lon"] = np.array(latitude), np.array(longitude)
        track["alt"] = np.full(len(estimates), local_map.datum[2])
    return track


def joined(tracks: Sequence[Track]) -> Track:
    return {name: np.concatenate([track[name] for track in tracks]) for name in tracks[0]}


def seconds(stamp: int) -> str:
    """Exactly: a float holds an epoch stamp only to a quarter of a microsecond."""
    whole, part = divmod(abs(stamp), SECOND)
    return f"{'-' if stamp < 0 else ''}{whole}.{part:09d}"
