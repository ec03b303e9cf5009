"""Opens a storage file by its index, where that gives its messages in a true order."""

from contextlib import nullcontext
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from kf_nav.messages.converter import RECEIVER_TYPES
from kf_nav.offline.bags.files import plainly_named
from kf_nav.offline.bags.salvage import STARTS_OVER

_FIX_TYPES = (*RECEIVER_TYPES, "geometry_msgs/msg/PoseWithCovarianceStamped")

Spans = dict[str, tuple[int, int]]  # the first and last time of each topic of fixes


def open_indexed(path: Path, kind: str) -> tuple[Any, Spans] | None:
    """None if the file was not closed properly, or if its clock starts over: an index mixes the passes."""
    journal = path.with_name(path.name + "-wal")
    if kind == "db3" and journal.exists() and journal.stat().st_size:
        return None
    if not find_spec("rosbags"):  # Then the bag can at least be played.
        return None
    from rosbags import rosbag1
    from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader

    from kf_nav.offline.bags import mcap_index

    readers: dict[str, Any] = {"bag": rosbag1.Reader, "db3": Sqlite3Reader, "mcap": mcap_index.Reader}
    try:
        with plainly_named(path) if kind == "db3" else nullcontext(path) as name:
            reader = readers[kind](name)
            reader.open()
    except Exception:  # Each storage library has errors of its own.
        return None
    try:
        fixes = [connection for connection in reader.connections if connection.msgtype in _FIX_TYPES]
        stored = [(connection.topic, _stored_times(reader, kind, connection.id)) for connection in fixes]
        if not any((np.diff(times) < -STARTS_OVER).any() for _, times in stored):
            return reader, {topic: (int(times[0]), int(times[-1])) for topic, times in stored if len(times)}
    except Exception:
        pass
    reader.close()
    return None


def _stored_times(reader: Any, kind: str, connection: int) -> np.ndarray:
    """One topic's times of receipt, in the order of writing."""
    if kind == "mcap":
        times = reader.stored_times(connection)
    elif kind == "db3":
        rows = reader.dbconn.execute(
            "SELECT timestamp FROM messages WHERE topic_id = ? ORDER BY id", [connection]
        )
        times = (time for (time,) in rows)
    else:
        entries = sorted(reader.indexes[connection], key=lambda entry: (entry.chunk_pos, entry.offset))
        times = (entry.time for entry in entries)
    return np.fromiter(times, np.int64)
