"""Reads a bag without its index: one that lost it with the power, or whose clock starts over.

Each format is walked record by record from its start, as its specification lays it out, until a record fails.
"""

import io
import shutil
import sqlite3
import struct
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import BinaryIO, NamedTuple

from kf_nav.messages.converter import ROLES
from kf_nav.offline.bags import mcap
from kf_nav.offline.bags.compression import unpack
from kf_nav.offline.bags.decoding import CLOCK_TYPE, RENAMED, TF_TYPE
from kf_nav.offline.bags.own_types import may_hold_fixes

_KEPT = {TF_TYPE, CLOCK_TYPE, *RENAMED}.union(*ROLES.values())
STARTS_OVER = 5_000_000_000  # ns; a topic whose time goes back by more has begun another pass

Record = tuple[str, str, int, bytes]  # topic, type, time, data


class Connection(NamedTuple):
    id: int
    topic: str
    msgtype: str
    msgcount: int
    msgdef: SimpleNamespace  # with the definition as its data


class Salvaged:
    """Stands in for a rosbags reader. Usable messages wait in a temporary database, which sorts them."""

    def __init__(self, path: Path, kind: str) -> None:
        self.damaged = False
        self._store = sqlite3.connect("")
        self._store.execute("CREATE TABLE messages (id, time, data, pass)")
        ids: dict[tuple[str, str], int] = {}
        counts: Counter[int] = Counter()
        passes, latest = 0, dict[int, int]()
        definitions: dict[str, str] = {}
        is_kept = cache(
            lambda type_name: type_name in _KEPT or may_hold_fixes(definitions.get(type_name, ""))
        )
        scan = {"mcap": mcap.scan, "db3": _sqlite, "bag": _ros1}[kind]
        try:
            for topic, type_name, time, data in scan(path, definitions):
                number = ids.setdefault((topic, type_name), len(ids))
                if is_kept(type_name):
                    if time < latest.get(number, time) - STARTS_OVER:
                        passes, latest = passes + 1, {}
                    latest[number] = time
                    self._store.execute(
                        "INSERT INTO messages VALUES (?, ?, ?, ?)", (number, time, data, passes)
                    )
                counts[number] += 1
        except ModuleNotFoundError:
            raise
        except Exception:  # The end of what is readable, in the words of whichever library met it.
            self.damaged = True
        self._store.execute("CREATE INDEX by_time ON messages (pass, time)")
        self.connections = [
            Connection(number, *key, counts[number], SimpleNamespace(data=definitions.get(key[1], "")))
            for key, number in ids.items()
        ]

    def messages(self, connections: Collection[Connection]) -> Iterator[tuple[Connection, int, bytes]]:
        ids = ",".join(str(connection.id) for connection in connections)
        for number, time, data in self._store.execute(
            f"SELECT id, time, data FROM messages WHERE id IN ({ids}) ORDER BY pass, time"
        ):
            yield self.connections[number], time, data

    def close(self) -> None:
        self._store.close()


def _exactly(file: BinaryIO, size: int) -> bytes:
    data = file.read(size)
    if len(data) < size:
        raise EOFError
    return data


def _sized(file: BinaryIO) -> bytes:
    return _exactly(file, int.from_bytes(_exactly(file, 4), "little"))


def _ros1(path: Path, definitions: dict[str, str]) -> Iterator[Record]:
    connections: dict[bytes, tuple[str, str]] = {}
    closed: list[bool] = []

    def fields(data: bytes) -> dict[bytes, bytes]:
        file, found = io.BytesIO(data), {}
        while file.tell() < len(data):
            name, _, value = _sized(file).partition(b"=")
            found[name] = value
        return found

    def walk(file: BinaryIO) -> Iterator[Record]:
        while size := file.read(4):
            header = fields(_exactly(file, int.from_bytes(size, "little")))
            if header[b"op"] == b"\x05":  # A chunk. The recorder fills in its size only when it is complete.
                length = int.from_bytes(_exactly(file, 4), "little")
                yield from walk(io.BytesIO(unpack(header[b"compression"], file.read(length or -1))))
                continue
            data = _sized(file)
            if (
                header[b"op"] == b"\x03"
            ):  # The file's header, which says where its index is once it is closed.
                closed.append(0 < int.from_bytes(header[b"index_pos"], "little") < path.stat().st_size)
            elif header[b"op"] == b"\x07":  # connection
                type_name = fields(data)[b"type"].decode().replace("/", "/msg/")
                definitions[type_name] = fields(data).get(b"message_definition", b"").decode(errors="replace")
                connections[header[b"conn"]] = header[b"topic"].decode(), type_name
            elif header[b"op"] == b"\x02":  # message
                seconds, nanoseconds = struct.unpack("<II", header[b"time"])
                yield *connections[header[b"conn"]], seconds * 10**9 + nanoseconds, data

    with path.open("rb") as file:
        file.readline()
        yield from walk(file)
    if not any(closed):
        raise EOFError


def _sqlite(path: Path, definitions: dict[str, str]) -> Iterator[Record]:
    with tempfile.TemporaryDirectory() as scratch:
        journal = path.with_name(path.name + "-wal")
        address = f"{path.resolve().as_uri()}?immutable=1"
        if journal.exists():  # It holds the newest messages, and reading it changes the files: use copies.
            address = Path(shutil.copyfile(path, Path(scratch, "bag"))).as_uri()
            shutil.copyfile(journal, Path(scratch, "bag-wal"))
        with closing(sqlite3.connect(address, uri=True)) as database:
            database.execute("PRAGMA writable_schema = ON")  # Opens a file shorter than its header says.
            topics = {row[0]: row[1:] for row in database.execute("SELECT id, name, type FROM topics")}
            with suppress(sqlite3.Error):  # Bags have them from Iron on.
                definitions.update(
                    database.execute("SELECT topic_type, encoded_message_definition FROM message_definitions")
                )
            for topic, time, data in database.execute(
                "SELECT topic_id, timestamp, data FROM messages ORDER BY id"
            ):
                yield *topics[topic], time, data
            database.execute("PRAGMA writable_schema = OFF")
            database.execute("SELECT count(*) FROM messages")  # Raises if only the file's index is cut.
        if journal.exists():
            raise EOFError
