"""Writes ROS 2 bags: a track as the node would publish it, or measurements as their drivers would."""

import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.rosbag2 import StoragePlugin, Writer

from kf_nav.core.measurements import SECOND, Measurement
from kf_nav.core.settings import Settings
from kf_nav.files.errors import InputError
from kf_nav.files.text import atomic, destination, writing
from kf_nav.messages.drivers import Driver, default_driver
from kf_nav.messages.encoding import Link, nav_sat_fix, odometry_and_pose, tf_message
from kf_nav.messages.estimates import relief_of, set_stamp
from kf_nav.offline.bags.decoding import TF_TYPE, standard_types
from kf_nav.offline.bags.files import plainly_named
from kf_nav.offline.track import Piece, seconds

_ODOMETRY, _FIX = "nav_msgs/msg/Odometry", "sensor_msgs/msg/NavSatFix"
_MARK = "written_by: kf_nav"

Put = Callable[[str, str, int, bytes], None]  # topic, type, time, message


def blank(type_name: str) -> Any:
    """A message of a standard type with every field zero or empty."""
    store = standard_types()

    def zero(kind: Nodetype, detail: Any) -> Any:
        if kind == Nodetype.BASE:
            return "" if detail[0] == "string" else 0
        if kind == Nodetype.NAME:
            return blank(detail)
        if kind == Nodetype.ARRAY:
            return np.zeros(detail[1])
        return np.zeros(0, detail[0][1][0]) if detail[0][0] == Nodetype.BASE else []

    return store.types[type_name](*(zero(*field) for _, field in store.fielddefs[type_name][1]))


@contextmanager
def bag_writer(path: Path) -> Iterator[Put]:
    """A single .mcap or .db3 file, or else a folder with an mcap file and metadata.yaml."""
    ending, store = path.suffix.lower(), standard_types()
    single = ending in (".mcap", ".db3")
    if not single and not _may_replace(destination(path)):
        raise InputError(f"{path} is a folder that kf_nav did not write; name a file in it, or a new folder")
    connections: dict[str, Any] = {}

    def put(topic: str, kind: str, time: int, data: bytes) -> None:
        if topic not in connections:
            connections[topic] = writer.add_connection(topic, kind, typestore=store)
        writer.write(connections[topic], time, data)

    with atomic(path, folder=not single) as scratch, plainly_named(scratch.parent) as parent:
        folder = parent / ("track" if single else scratch.name)
        plugin = StoragePlugin.SQLITE3 if ending == ".db3" else StoragePlugin.MCAP
        writer = Writer(folder, version=8, storage_plugin=plugin)
        writer.set_custom_data(*_MARK.split(": "))
        try:
            with writer:
                yield put
        except sqlite3.Error as error:
            raise InputError(f"cannot write {path}: {error}") from None
        if single:
            next(folder.glob(f"*{ending}")).rename(scratch)


def _may_replace(folder: Path) -> bool:
    names = {file.name for file in folder.iterdir()} if folder.is_dir() else set()
    ours = names == {"metadata.yaml", f"{folder.name}.mcap"}
    return not names or (ours and _MARK in (folder / "metadata.yaml").read_text(errors="replace"))


def _checked(stamp: int) -> int:
    if not 0 <= stamp < 2**31 * SECOND:
        raise InputError(f"a ROS 2 bag cannot hold the time {seconds(stamp)} s; write CSV instead")
    return stamp


def write_measurements(
    path: Path,
    measurements: Iterable[Measurement],
    start: int = 0,
    driver_of: Callable[[Measurement], Driver] = default_driver,
) -> None:
    """Each as its driver would send it, `start` nanoseconds after its stamp."""
    messages: dict[str, Any] = {}  # One for each topic, since a blank one is slow to make.
    with bag_writer(path) as put:
        for one in measurements:
            topic, kind, fill = driver_of(one)
            if topic not in messages:
                messages[topic] = blank(kind)
            message = messages[topic]
            fill(message, one)
            set_stamp(message.header, stamp := _checked(start + one.stamp))
            put(f"/{topic}", kind, stamp, standard_types().serialize_cdr(message, kind))


@contextmanager
def track_writer(path: Path, settings: Settings) -> Iterator[Callable[[Piece], None]]:
    """The bag stands alone, with no odom frame, so its transform is from the map to the base."""
    frames, two_d_mode = (settings.map_frame, settings.base_frame), settings.two_d_mode

    def write(track: Piece) -> None:
        for estimate in track.estimates:
            stamp, (height, tilt) = _checked(estimate.stamp), relief_of(estimate, two_d_mode)
            put("/odometry/filtered", _ODOMETRY, stamp, odometry_and_pose(estimate, *frames, two_d_mode)[0])
            if track.map and (fix := nav_sat_fix(estimate, settings.base_frame, track.map)):
                put("/gps/filtered", _FIX, stamp, fix)
            if settings.publish_tf != "none":
                pose = (estimate.east, estimate.north, height.up), (estimate.yaw, tilt.pitch, tilt.roll)
                put("/tf", TF_TYPE, stamp, tf_message([Link(stamp, *frames, *pose)]))

    with bag_writer(path) as put:
        yield writing(path, sqlite3.Error)(write)
