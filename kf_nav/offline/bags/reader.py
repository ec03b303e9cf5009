"""Any bag, whole or damaged, as one stream of serialised messages in order of receipt."""

import heapq
import tempfile
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack
from functools import cached_property
from importlib.util import find_spec
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

from kf_nav.core.results import Finding
from kf_nav.files.errors import InputError
from kf_nav.messages.converter import ROLES
from kf_nav.offline.bags.compression import ZSTD_MAGIC, unpack, unpack_file
from kf_nav.offline.bags.decoding import CLOCK_TYPE, RENAMED, TF_TYPE, decoder, standard_types
from kf_nav.offline.bags.files import bag_files, storage_kind
from kf_nav.offline.bags.indexed import Spans, open_indexed
from kf_nav.offline.bags.own_types import Decode, may_hold_fixes, own_fix_decoder
from kf_nav.offline.bags.salvage import STARTS_OVER, Salvaged


class Topic(NamedTuple):
    name: str
    type: str


_STANDARD = {TF_TYPE, CLOCK_TYPE}.union(*ROLES.values())

Raw = tuple[Topic, int, bytes]  # with the time of receipt in nanoseconds


class Bag:
    """One or more storage files. As a context manager, it opens them."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.paths = list(paths)
        self.files = list({file.resolve(): file for path in paths for file in bag_files(path)}.values())
        self.topics: Counter[Topic] = Counter()  # with the number of messages
        self.findings: list[Finding] = []
        self.ros1 = False
        self._parts: list[tuple[Path, Any]] = []
        self._definitions: dict[str, str] = {}  # of each type, where the bag has one
        self._spans: dict[Path, Spans] = {}
        self._stack = ExitStack()

    def __enter__(self) -> "Bag":
        with ExitStack() as self._stack:
            for path in self.files:
                self._open(path)
            if not self._parts:
                raise InputError(
                    self.findings[0].message if self.findings else f"{self.paths[0]} is not a bag"
                )
            self._note_missing_parts()
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def messages(self, topics: Collection[Topic]) -> Iterator[Raw]:
        """As stored: ROS 1 or ROS 2 bytes."""
        streams = [self._read(path, part, topics) for path, part in self._parts]
        return streams[0] if len(streams) == 1 else heapq.merge(*streams, key=itemgetter(1))

    def ros2_messages(self, topics: Collection[Topic]) -> Iterator[Raw]:
        """As rclpy publishes them. The topics must be of standard types."""
        for topic, time, data in self.messages(topics):
            try:
                converted = bytes(standard_types().ros1_to_cdr(data, topic.type)) if self.ros1 else data
            except Exception:  # The generated code may fail in any way.
                self._damaged(self.files[0], f"has malformed messages on {topic.name}")
            else:
                yield topic, time, converted

    def decoder(self, topic: Topic) -> Callable[[bytes], Any]:
        is_own = topic.type not in _STANDARD and topic.type in self.own_fixes
        return self.own_fixes[topic.type] if is_own else decoder(topic.type, self.ros1)

    @cached_property
    def own_fixes(self) -> dict[str, Decode]:
        """The other types that have a latitude and a longitude. Their messages decode as NavSatFix."""
        decoders = {
            kind: own_fix_decoder(kind, definition, self.ros1)
            for kind, definition in self._definitions.items()
            if kind not in _STANDARD and may_hold_fixes(definition) and find_spec("rosbags")
        }
        return {kind: decode for kind, decode in decoders.items() if decode}

    @property
    def clock(self) -> Topic | None:
        """A simulator's own."""
        topic = Topic("/clock", CLOCK_TYPE)
        return topic if self.topics[topic] else None

    def listing(self) -> str:
        lines = [
            f"\n  {name}  {kind}  {count} messages" for (name, kind), count in sorted(self.topics.items())
        ]
        return "The bag's topics:" + ("".join(lines) or " none")

    def _open(self, path: Path) -> None:
        readable, kind = path, storage_kind(path)
        if kind == "zstd":
            readable = Path(self._stack.enter_context(tempfile.TemporaryDirectory()), "unpacked")
            unpack_file(path, readable)
            kind = storage_kind(readable)
        if kind not in ("mcap", "db3", "bag"):
            self._damaged(path, "is not a bag" if path.stat().st_size else "is empty")
            return
        if self._parts and self.ros1 != (kind == "bag"):
            raise InputError(f"{self.files[0]} and {path} are a ROS 1 and a ROS 2 bag; name one of them")
        self.ros1 = kind == "bag"
        part, spans = open_indexed(readable, kind) or (Salvaged(readable, kind), {})
        self._stack.callback(part.close)
        if kind == "db3" and not part.connections and ".db3" not in path.name.lower():
            raise InputError(f"{path} is an SQLite database, but not a ROS bag. Export its table as CSV")
        if isinstance(part, Salvaged) and part.damaged:
            count = sum(connection.msgcount for connection in part.connections)
            self._damaged(path, f"is cut short or damaged; {count} messages could be read")
        self._parts.append((path, part))
        for connection in part.connections:
            self.topics[_topic(connection)] += connection.msgcount
            self._definitions[_topic(connection).type] = connection.msgdef.data
        self._refuse_overlap(path, spans)

    def _refuse_overlap(self, path: Path, spans: Spans) -> None:
        for other, theirs in self._spans.items():
            for topic in spans.keys() & theirs.keys():
                (start, end), (their_start, their_end) = spans[topic], theirs[topic]
                if min(end, their_end) - max(start, their_start) > STARTS_OVER:
                    raise InputError(
                        f"{other} and {path} have {topic} at the same times, so they are not parts of one "
                        "run; name one"
                    )
        self._spans[path] = spans

    def _read(self, path: Path, part: Any, topics: Collection[Topic]) -> Iterator[Raw]:
        connections = [connection for connection in part.connections if _topic(connection) in topics]
        by_id = {connection.id: _topic(connection) for connection in connections}
        if not connections:
            return
        try:
            for connection, time, data in part.messages(connections):
                # A bag may compress each message. A ROS 2 message itself starts with a zero.
                packed = not self.ros1 and data[:4] == ZSTD_MAGIC
                yield by_id[connection.id], time, unpack(b"zstd", data) if packed else data
        except ModuleNotFoundError:
            raise
        except Exception as error:  # Each storage and compression library has errors of its own.
            self._damaged(path, f"is damaged ({error}), and is read only up to there")

    def _damaged(self, path: Path, problem: str) -> None:
        finding = Finding("damaged_recording", path.name, f"{path} {problem}.")
        if finding not in self.findings:
            self.findings.append(finding)

    def _note_missing_parts(self) -> None:
        for listing in (path / "metadata.yaml" for path in self.paths):
            words = listing.read_text(errors="replace").split() if listing.is_file() else []
            for name in {Path(word.strip("'\"[],")).name for word in words}:
                stem = name.removesuffix(".zstd")
                there = any(file.name.removesuffix(".zstd") == stem for file in self.files)
                if stem.endswith((".mcap", ".db3")) and not there:
                    self._damaged(listing.with_name(stem), "is listed in metadata.yaml but missing")


def _topic(connection: Any) -> Topic:
    kind = RENAMED.get(connection.msgtype, connection.msgtype)
    return Topic("/" + connection.topic.lstrip("/"), kind)
