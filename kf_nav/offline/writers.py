"""The output formats. Each is a context manager whose function takes the track piece by piece."""

import json
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import TextIO

import numpy as np

from kf_nav.core.measurements import SECOND
from kf_nav.core.settings import Settings
from kf_nav.offline.errors import InputError
from kf_nav.offline.files import atomic
from kf_nav.offline.track import COLUMNS, Track, seconds

Write = Callable[[Track], None]

_FIRST_DATE = 315_532_800 * SECOND  # 1980; a clock that reads less counts from a start, not from 1970


@contextmanager
def _csv(file: TextIO) -> Iterator[Write]:
    names: list[str] = []

    def write(track: Track) -> None:
        if not names:
            names.extend(name for name in COLUMNS if name in track)
            file.write(",".join(names) + "\n")
        _write_rows(
            file, ",".join(COLUMNS[name] for name in names), track, [track[name] for name in names[1:]]
        )

    yield write


@contextmanager
def _tum(file: TextIO) -> Iterator[Write]:
    def write(track: Track) -> None:
        columns = [track["east"], track["north"], np.sin(track["yaw"] / 2), np.cos(track["yaw"] / 2)]
        _write_rows(file, "%s %.6f %.6f 0 0 0 %.9f %.9f", track, columns)

    yield write


def _write_rows(file: TextIO, pattern: str, track: Track, columns: list[np.ndarray]) -> None:
    rows = zip(map(seconds, track["stamp"].tolist()), *(column.tolist() for column in columns), strict=True)
    file.write("\n".join([pattern % row for row in rows]) + "\n")


@contextmanager
def _geojson(file: TextIO) -> Iterator[Write]:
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
def _gpx(file: TextIO) -> Iterator[Write]:
    def write(track: Track) -> None:
        dates = np.datetime_as_string(track["stamp"].astype("datetime64[ns]"), unit="us")
        for (latitude, longitude), stamp, date in zip(
            _degrees(track, "GPX"), track["stamp"], dates, strict=True
        ):
            time = f"<time>{date}Z</time>" if stamp >= _FIRST_DATE else ""
            file.write(f'<trkpt lat="{latitude:.9f}" lon="{longitude:.9f}">{time}</trkpt>\n')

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


_TEXT_FORMATS = {
    ".csv": _csv,
    ".tum": _tum,
    ".txt": _tum,
    ".geojson": _geojson,
    ".json": _geojson,
    ".gpx": _gpx,
}
_BAG_ENDINGS = ("", ".mcap", ".db3")


def writer(path: Path, settings: Settings) -> AbstractContextManager[Write]:
    """The format that the path's ending names. The file appears, whole, when the block ends without error."""
    ending = path.suffix.lower()
    if ending in _TEXT_FORMATS:
        return _text_writer(path, _TEXT_FORMATS[ending])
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
        yield write
