"""Reads a whole mcap file by its index, at over twice the speed of rosbags."""

import struct
from bisect import bisect_left
from collections.abc import Collection, Iterator
from operator import itemgetter
from pathlib import Path

from rosbags.interfaces import Connection
from rosbags.rosbag2.storage_mcap import McapReader

from kf_nav.offline.bags.mcap import CHUNK, MAGIC, MESSAGE, RECORD, chunk_records

_MESSAGE_INDEX, _DATA_END = 0x07, 0x0F
_MESSAGE_RECORD = struct.Struct("<BQH4xQ8x")  # opcode, size, channel and time


class Reader(McapReader):
    """rosbags' reader of the summary, with a faster way through the chunks."""

    def open(self) -> None:
        self._index = _chunk_index(Path(str(self.path)))
        super().open()

    def stored_times(self, channel: int) -> Iterator[int]:
        """In the order of writing."""
        with self.path.open("rb") as file:
            for place in sorted(held[channel] for *_, held in self._index if channel in held):
                file.seek(place)
                entries = struct.iter_unpack("<QQ", file.read(int.from_bytes(file.read(4), "little")))
                yield from (time for time, _ in sorted(entries, key=itemgetter(1)))

    def messages(  # type: ignore[override]
        self, connections: Collection[Connection]
    ) -> Iterator[tuple[Connection, int, bytes]]:
        """In time order, although chunks may overlap. A chunk that holds only other channels is not read."""
        channels = {connection.id: connection for connection in connections}
        waiting: list[tuple[Connection, int, bytes]] = []
        time_of, read_head, head_size = itemgetter(1), _MESSAGE_RECORD.unpack_from, _MESSAGE_RECORD.size
        record_size = RECORD.size
        with self.path.open("rb") as file:
            for start, place, size, held in self._index:
                if held and held.keys().isdisjoint(channels):
                    continue
                ready = bisect_left(waiting, start, key=time_of)
                yield from waiting[:ready]
                del waiting[:ready]
                file.seek(place)
                records = chunk_records(file.read(size), whole=True)
                position, last = 0, len(records) - head_size
                while position <= last:
                    opcode, length, channel, time = read_head(records, position)
                    end = position + record_size + length
                    if opcode == MESSAGE and channel in channels:
                        waiting.append((channels[channel], time, records[position + head_size : end]))
                    position = end
                waiting.sort(key=time_of)
        yield from waiting


def _chunk_index(path: Path) -> list[tuple[int, int, int, dict[int, int]]]:
    """Each chunk's first time, place and size, and the place of each channel's index, in time order."""
    chunks: list[tuple[int, int, int, dict[int, int]]] = []
    with path.open("rb", buffering=256) as file:
        file.seek(len(MAGIC))
        while (head := RECORD.unpack(file.read(RECORD.size)))[0] != _DATA_END:
            (opcode, size), place = head, file.tell()
            if opcode in (MESSAGE, 0):
                raise ValueError("not every message is in a chunk")
            if opcode == CHUNK:
                chunks.append((int.from_bytes(file.read(8), "little"), place, size, {}))
            elif opcode == _MESSAGE_INDEX and chunks:
                chunks[-1][3][int.from_bytes(file.read(2), "little")] = place + 2
            file.seek(place + size)
    return sorted(chunks, key=itemgetter(0))
