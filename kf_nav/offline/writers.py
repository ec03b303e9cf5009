"""The output formats. Each is a context manager whose function takes the track piece by piece."""

import json
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import TextIO

import numpy as np

from kf_nav.core.measurements import SECOND
from kf_nav.core.settings import Settings
from kf_nav.files.errors import InputError
from kf_nav.files.text import atomic, writing
from kf_nav.messages.estimates import quaternion_of, relief_of
from kf_nav.offline.recording import Geoid
from kf_nav.offline.track import COLUMNS, Piece, Track, seconds

Write = Callable[[Piece], None]

_FIRST_DATE = 315_532_800 * SECOND  # 1980; a clock that reads less counts from a start, not from 1970


@contextmanager
def _csv(file: TextIO, *_: object) -> Iterator[Write]:
    names: list[str] = []

    def write(track: Track) -> None:
        if not names:
            names.extend(name for name in COLUMNS if name in track)
            file.write(",".join(names) + "\n")
        known = [name for name in names if not np.isnan(track[name]).all()]
        pattern = ",".join(COLUMNS[name] if name in known else "" for name in names)
        columns = (track[name].tolist() for name in known[1:])
        rows = zip(map(seconds, track["stamp"].tolist()), *columns, strict=True)
        file.write("\n".join([pattern % row for row in rows]).replace("nan", "") + "\n")

    yield write


@contextmanager
def _tum(file: TextIO, settings: Settings, _: Geoid) -> Iterator[Write]:
    def write(track: Piece) -> None:
        lines = []
        for each in track.estimates:
            height, tilt = relief_of(each, settings.two_d_mode and not each.tilt)
            x, y, z, w = quaternion_of(each.yaw, tilt.pitch, tilt.roll)
            relief = f"{height.up:.6f} {x:.9f} {y:.9f}" if height.up or x or y else "0 0 0"
            lines.append(f"{seconds(each.stamp)} {each.east:.6f} {each.north:.6f} {relief} {z:.9f} {w:.9f}\n")
        file.writelines(lines)

    yield write


@contextmanager
def _geojson(file: TextIO, *_: object) -> Iterator[Write]:
    span: dict[str, float] = {}
    count, point = 0, ""

    def write(track: Track) -> None:
        nonlocal count, point
        for latitude, longitude in _degrees(track, "GeoJSON"):
            point = f"[{longitude:.9f},{latitude:.9f}]"
            file.write(f",\n{point}" if count else point)
            count += 1
        span.update(t_start=span.get("t_start", float(track["t"][0])), t_end=float(track["t"][-1]))

    file.write('{"type": "FeatureCollection", "features": [{"type": "Feature",\n')
    file.write('"geometry": {"type": "LineString", "coordinates": [\n')
    yield write
    if count == 1:  # A line needs two points.
        file.write(f",\n{point}")
    file.write(f']}},\n"properties": {json.dumps(span)}}}]}}\n')


@contextmanager
def _gpx(file: TextIO, _: Settings, geoid: Geoid) -> Iterator[Write]:
    """Heights in GPX are above sea level."""

    def write(track: Track) -> None:
        dates = np.datetime_as_string(track["stamp"].astype("datetime64[ns]"), unit="us")
        for (latitude, longitude), altitude, stamp, date in zip(
            _degrees(track, "GPX"), track["alt"].tolist(), track["stamp"], dates, strict=True
        ):
            separation = geoid.at(stamp)
            height = "" if np.isnan(altitude) else f"<ele>{altitude - (separation or 0.0):.3f}</ele>"
            sea = "" if separation is None else f"<geoidheight>{separation:.3f}</geoidheight>"
            time = f"<time>{date}Z</time>" if stamp >= _FIRST_DATE else ""
            file.write(f'<trkpt lat="{latitude:.9f}" lon="{longitude:.9f}">{height}{time}{sea}</trkpt>\n')

    file.write('<?xml version="1.0" encoding="UTF-8"?>\n')
    file.write(
        '<gpx version="1.1" creator="kf_nav" xmlns="http://www.topografix.com/GPX/1/1"><trk><trkseg>\n'
    )
    yield write
    file.write("</trkseg></trk></gpx>\n")


def _degrees(track: Track, format_name: str) -> Iterator[tuple[float, float]]:
    if "lat" not in track:
        raise InputError(
            f"{format_name} needs latitude and longitude, and the fixes are in a local frame. Give its "
            "origin with --set datum=LAT,LON"
        )
    return zip(track["lat"].tolist(), track["lon"].tolist(), strict=True)


_TEXT_FORMATS: dict[str, Callable[[TextIO, Settings, Geoid], AbstractContextManager[Write]]] = {
    ".csv": _csv,
    ".tum": _tum,
    ".txt": _tum,
    ".geojson": _geojson,
    ".json": _geojson,
    ".gpx": _gpx,
}
_BAG_ENDINGS = ("", ".mcap", ".db3")


def writer(path: Path, settings: Settings, geoid: Geoid) -> AbstractContextManager[Write]:
    """The format that the path's ending names. The file appears, whole, when the block ends without error."""
    ending = path.suffix.lower()
    if ending in _TEXT_FORMATS:
        return _text_writer(path, lambda file: _TEXT_FORMATS[ending](file, settings, geoid))
    if ending in _BAG_ENDINGS:
        from kf_nav.offline.bags.writer import track_writer  # rosbags takes a while to import.

        return track_writer(path, settings)
    raise InputError(
        f"{path}: {ending} is no output format. Use .csv, .tum, .geojson, .gpx, or for a ROS 2 bag .mcap, "
        ".db3 or a folder name with no ending"
    )


@contextmanager
def _text_writer(path: Path, start: Callable[[TextIO], AbstractContextManager[Write]]) -> Iterator[Write]:
    with (
        atomic(path) as scratch,
        scratch.open("w", encoding="utf-8", newline="") as file,
        start(file) as write,
    ):
        yield writing(path)(write)  # Else the output that was opened last would be blamed.
