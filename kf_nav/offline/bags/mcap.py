"""Walks the records of an mcap file (mcap.dev/spec), also of one that was not closed."""

import io
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from kf_nav.offline.bags.compression import unpack

_SCHEMA, _CHANNEL, MESSAGE, CHUNK = 0x03, 0x04, 0x05, 0x06
MAGIC = b"\x89MCAP0\r\n"
RECORD = struct.Struct("<BQ")  # opcode, size
_CHUNK_HEAD = struct.Struct("<QQQII")  # first and last time, size, CRC, length of the compression's name


def chunk_records(chunk: bytes, whole: bool) -> bytes:
    _, _, size, crc, name_length = _CHUNK_HEAD.unpack_from(chunk)
    name_end = _CHUNK_HEAD.size + name_length
    records = unpack(chunk[_CHUNK_HEAD.size : name_end], chunk[name_end + 8 :])
    if whole and (len(records) != size or (crc and crc != zlib.crc32(records))):
        raise ValueError("a chunk fails its check")
    return records


def scan(path: Path, definitions: dict[str, str]) -> Iterator[tuple[str, str, int, bytes]]:
    """Topic, type, time and data of each message in the order stored, raising where the file breaks off.

    The definition of each type is added to `definitions` before its first message.
    """
    schemas: dict[int, str] = {}
    channels: dict[int, tuple[str, str]] = {}

    def text(body: bytes, start: int) -> str:
        return body[start + 4 : start + 4 + int.from_bytes(body[start : start + 4], "little")].decode()

    def walk(file: BinaryIO, end: int) -> Iterator[tuple[str, str, int, bytes]]:
        while file.tell() < end:
            opcode, size = RECORD.unpack(file.read(RECORD.size))
            body = file.read(min(size, end - file.tell()))
            if opcode == CHUNK:
                records = chunk_records(body, whole=len(body) == size)
                yield from walk(io.BytesIO(records), len(records))
            if len(body) < size or not opcode:
                raise EOFError
            if opcode == _SCHEMA:
                schemas[int.from_bytes(body[:2], "little")] = name = text(body, 2)
                encoding = 6 + len(name.encode())
                start = encoding + 8 + int.from_bytes(body[encoding : encoding + 4], "little")
                definitions[name] = body[start:].decode(errors="replace")
            elif opcode == _CHANNEL:
                channel, schema = struct.unpack_from("<HH", body)
                channels[channel] = text(body, 4), schemas.get(schema, "unknown")
            elif opcode == MESSAGE:
                channel, _, time, _ = struct.unpack_from("<HIQQ", body)
                yield *channels[channel], time, body[22:]

    with path.open("rb") as file:
        file.seek(len(MAGIC))
        yield from walk(file, path.stat().st_size - len(MAGIC))
        if file.read() != MAGIC:
            raise EOFError
