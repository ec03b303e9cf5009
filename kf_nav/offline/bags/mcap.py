"""Walks the records of an mcap file (mcap.dev/spec).

rosbags reads the same messages at under half the speed, and none from a file that was not closed.
"""

import io
import struct
import zlib
from bisect import bisect_left
from collections.abc import Collection, Iterator
from operator import itemgetter
from pathlib import Path
from typing import BinaryIO

from rosbags.interfaces import Connection
from rosbags.rosbag2.storage_mcap import McapReader

from kf_nav.offline.bags.compression import unpack

_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _MESSAGE_INDEX, _DATA_END = 0x03, 0x04, 0x05, 0x06, 0x07, 0x0F
_MAGIC = b"\x89MCAP0\r\n"
_RECORD = struct.Struct("<BQ")  # opcode, size
_MESSAGE_RECORD = struct.Struct("<BQH4xQ8x")  # and then channel and time
_CHUNK_HEAD = struct.Struct("<QQQII")  # first and last time, size, CRC, length of the compression's name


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
        with self.path.open("rb") as file:
            for start, place, size, held in self._index:
                if held and held.keys().isdisjoint(channels):
                    continue
                ready = bisect_left(waiting, start, key=time_of)
                yield from waiting[:ready]
                del waiting[:ready]
                file.seek(place)
                records = _chunk_records(file.read(size), whole=True)
                position, last = 0, len(records) - head_size
                while position <= last:
                    opcode, length, channel, time = read_head(records, position)
                    end = position + _RECORD.size + length
                    if opcode == _MESSAGE and channel in channels:
                        waiting.append((channels[channel], time, records[position + head_size : end]))
                    position = end
                waiting.sort(key=time_of)
        yield from waiting


def _chunk_index(path: Path) -> list[tuple[int, int, int, dict[int, int]]]:
    """Each chunk's first time, place and size, and the place of each channel's index, in time order."""
    chunks: list[tuple[int, int, int, dict[int, int]]] = []
    with path.open("rb", buffering=256) as file:
        file.seek(len(_MAGIC))
        while (head := _RECORD.unpack(file.read(_RECORD.size)))[0] != _DATA_END:
            (opcode, size), place = head, file.tell()
            if opcode in (_MESSAGE, 0):
                raise ValueError("not every message is in a chunk")
            if opcode == _CHUNK:
                chunks.append((int.from_bytes(file.read(8), "little"), place, size, {}))
            elif opcode == _MESSAGE_INDEX and chunks:
                chunks[-1][3][int.from_bytes(file.read(2), "little")] = place + 2
            file.seek(place + size)
    return sorted(chunks, key=itemgetter(0))


def _chunk_records(chunk: bytes, whole: bool) -> bytes:
    _, _, size, crc, name_length = _CHUNK_HEAD.unpack_from(chunk)
    name_end = _CHUNK_HEAD.size + name_length
    records = unpack(chunk[_CHUNK_HEAD.size : name_end], chunk[name_end + 8 :])
    if whole and (len(records) != size or (crc and crc != zlib.crc32(records))):
        raise ValueError("a chunk fails its check")
    return records


def scan(path: Path) -> Iterator[tuple[str, str, int, bytes]]:
    """Topic, type, time and data of each message in the order stored, raising where the file breaks off."""
    schemas: dict[int, str] = {}
    channels: dict[int, tuple[str, str]] = {}

    def text(body: bytes, start: int) -> str:
        return body[start + 4 : start + 4 + int.from_bytes(body[start : start + 4], "little")].decode()

    def walk(file: BinaryIO, end: int) -> Iterator[tuple[str, str, int, bytes]]:
        while file.tell() < end:
            opcode, size = _RECORD.unpack(file.read(_RECORD.size))
            body = file.read(min(size, end - file.tell()))
            if opcode == _CHUNK:
                records = _chunk_records(body, whole=len(body) == size)
                yield from walk(io.BytesIO(records), len(records))
            if len(body) < size or not opcode:
                raise EOFError
            if opcode == _SCHEMA:
                schemas[int.from_bytes(body[:2], "little")] = text(body, 2)
            elif opcode == _CHANNEL:
                channel, schema = struct.unpack_from("<HH", body)
                channels[channel] = text(body, 4), schemas.get(schema, "unknown")
            elif opcode == _MESSAGE:
                channel, _, time, _ = struct.unpack_from("<HIQQ", body)
                yield *channels[channel], time, body[22:]

    with path.open("rb") as file:
        file.seek(len(_MAGIC))
        yield from walk(file, path.stat().st_size - len(_MAGIC))
        if file.read() != _MAGIC:
            raise EOFError
