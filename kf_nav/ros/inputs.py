"""The input topics: which type each carries, and how its messages reach the Navigator."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from operator import itemgetter
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from kf_nav.core.measurements import SECOND, Measurement
from kf_nav.core.parameter import SettingsError
from kf_nav.core.settings import Settings
from kf_nav.messages.converter import ROLES, Converter
from kf_nav.messages.decoding import decoder
from kf_nav.navigation.navigator import Navigator
from kf_nav.ros.arrivals import Arrivals
from kf_nav.ros.executor import subscribe
from kf_nav.ros.outputs import own_topics
from kf_nav.ros.timeline import Timeline

# Best effort hears reliable publishers too. The queue is deep so that a flood is counted, not overwritten.
QOS = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)
HIGHEST_RATE = 1200.0  # Hz on one topic, over time
LARGEST_BURST = 1000.0  # messages


def message_class(type_name: str) -> Any:
    package, _, name = type_name.split("/")
    return getattr(import_module(f"{package}.msg"), name)


def is_installed(type_name: str) -> bool:
    return find_spec(type_name.split("/")[0]) is not None


def input_roles(node: Node, settings: Settings) -> dict[str, list[str]]:
    """The roles of each input, by its name as first given. Names that lead to one topic are one input."""
    outputs = own_topics(node, settings)
    given: dict[str, str] = {}
    roles: dict[str, list[str]] = {}
    for role in ROLES:
        for name in getattr(settings, f"{role}_topics"):
            topic = _resolved(node, f"{role}_topics", name)
            if topic in outputs:
                raise SettingsError(f"{role}_topics: {topic} is kf_nav's own output")
            shared = roles.setdefault(given.setdefault(topic, name), [])
            if role not in shared:
                shared.append(role)
            if not _types(shared):
                raise SettingsError(
                    f"{role}_topics and {shared[0]}_topics name {topic}, but no message type suits both"
                )
    return roles


def disabled_sources(
    node: Node, settings: Settings, receiver: str | None = None, strict: bool = False
) -> tuple[str, ...]:
    """disabled_topics by the names that the Navigator knows: in full, and once for each role.

    `receiver` is a topic that was taken in place of the first of fix_topics, and either name disables it. A
    name that is no input raises SettingsError if `strict`, and is left out if not.
    """
    inputs = {node.resolve_topic_name(name): roles for name, roles in input_roles(node, settings).items()}
    sources = {topic: _sources(topic, roles) for topic, roles in inputs.items()}
    if receiver and settings.fix_topics:
        sources[node.resolve_topic_name(settings.fix_topics[0])] = sources[receiver] = [receiver]
    disabled: list[str] = []
    for name in settings.disabled_topics:
        if (topic := _resolved(node, "disabled_topics", name)) in sources:
            disabled += sources[topic]
        elif strict:
            raise SettingsError(f"disabled_topics: {topic} is not an input; those are {', '.join(sources)}")
    return tuple(dict.fromkeys(disabled))


def _resolved(node: Node, parameter: str, name: str) -> str:
    try:
        return node.resolve_topic_name(name)
    except (RuntimeError, TypeError, ValueError):
        raise SettingsError(f"{parameter}: {name!r} is not a valid topic name") from None


def _sources(topic: str, roles: list[str]) -> list[str]:
    return [topic, *(f"{topic} ({role})" for role in roles[1:])]


def _types(roles: list[str]) -> list[str]:
    shared = [name for name in ROLES[roles[0]] if all(name in ROLES[role] for role in roles)]
    return shared if any(map(is_installed, shared)) else []


class Topic:
    """One subscription. It starts with the usual type of its roles, so that no early message is lost."""

    def __init__(self, node: Node, given_name: str, roles: list[str], converter: Converter) -> None:
        self._given_name = given_name
        self.name = name = node.resolve_topic_name(given_name)  # after namespace and remapping
        self.roles, self.types = roles, _types(roles)
        self.sources = _sources(name, roles)
        self.is_disabled = False
        self.received = self.shed = 0
        self.silence = 0.0  # seconds of running clock since the latest message; Silence counts them
        self._node, self._converter = node, converter
        self._allowance = LARGEST_BURST
        self._subscribe(next(filter(is_installed, self.types)))

    def _subscribe(self, type_name: str) -> None:
        self.type_name, self.message_type = type_name, message_class(type_name)
        self.readers: list[Callable[[Any], Measurement]] = [
            self._converter.reader(role, type_name, source)
            for role, source in zip(self.roles, self.sources, strict=True)
        ]
        self.decode = decoder(type_name, partial(deserialize_message, message_type=self.message_type))
        self._sequence: int | None = None
        self._arrivals = Arrivals(subscribe(self._node, self.message_type, self._given_name, QOS))

    def close(self) -> None:
        self._node.destroy_subscription(self._arrivals.subscription)

    def published_types(self) -> set[str]:
        return {info.topic_type for info in self._node.get_publishers_info_by_topic(self._given_name)}

    def follow_type(self) -> None:
        """Change to another accepted type if that is what is being published."""
        published = self.published_types()
        if self.type_name not in published and (
            fitting := [name for name in self.types if name in published and is_installed(name)]
        ):
            self.close()  # A participant can hold only one type under a name.
            self._subscribe(fitting[0])

    def take(self, elapsed: float, drop: Callable[[str, str, int], None]) -> list[tuple[int, bytes, Any]]:
        """What is queued, thinned evenly down to the highest rate. The newest message is the last to go."""
        self._allowance = min(self._allowance + HIGHEST_RATE * elapsed, LARGEST_BURST)
        taken = self._arrivals.take()
        if not taken:
            return taken
        self.received += len(taken)
        self.silence = 0.0
        if lost := self._count_lost(taken):
            drop(self.name, "lost", lost)
        if (count := len(taken)) > (keep := int(self._allowance)):
            taken = [taken[(index + 1) * count // keep - 1] for index in range(keep)]
            self.shed += count - keep
            drop(self.name, "flood", count - keep)
        self._allowance -= len(taken)
        return taken

    def _count_lost(self, taken: list[tuple[int, bytes, Any]]) -> int:
        """Gaps in a sole publisher's numbering, which Humble and some middlewares do not pass on."""
        previous, self._sequence = self._sequence, taken[-1][2].get("publication_sequence_number")
        if previous is None or self._sequence is None or self._sequence - previous <= len(taken):
            return 0
        if self._node.count_publishers(self.name) != 1:
            return 0
        return self._sequence - previous - len(taken)


class Inputs:
    def __init__(
        self, node: Node, cleanup: ExitStack, settings: Settings, converter: Converter, navigator: Navigator
    ) -> None:
        self.topics = [Topic(node, *named, converter) for named in input_roles(node, settings).items()]
        cleanup.callback(self._close)
        self._node, self._converter, self._navigator = node, converter, navigator
        self._last = (0, 0)  # the previous batch's time, on the node's clock and on the system's
        self._held: list[tuple[int, bytes, Topic]] = []
        self.receiver: str | None = None  # the topic that was taken in place of the default one for fixes
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        """Pass `settings` to the Navigator, with disabled_topics resolved. It may raise SettingsError."""
        disabled = disabled_sources(self._node, settings, self.receiver)
        self._navigator.configure(replace(settings, disabled_topics=disabled))
        self._settings = settings
        for topic in self.topics:
            topic.is_disabled = topic.name in disabled

    def take(self, timeline: Timeline) -> None:
        """Pass the messages that had arrived by now to the Navigator, in their order of arrival."""
        now, system_now = timeline.now, timeline.system_now
        # The faster clock sets the allowance, for fast playback is no flood.
        elapsed = max(now - self._last[0], system_now - self._last[1], 0) / SECOND
        batch, self._held, self._last = self._held, [], (now, system_now)
        for topic in self.topics:
            for arrival, data, _ in topic.take(elapsed, self._navigator.drop):
                (batch if arrival <= system_now else self._held).append((arrival, data, topic))
        for arrival, data, topic in sorted(batch, key=itemgetter(0)):
            if (message := topic.decode(data)) is None:
                self._navigator.drop(topic.name, "malformed")
                continue
            for read in topic.readers:
                self._navigator.add(read(message), timeline.at(arrival))

    def _close(self) -> None:
        for topic in self.topics:
            topic.close()

    def take_fixes_from(self, name: str) -> None:
        """Replace the first topic. Only for a node whose fix_topics was left at its default."""
        self.topics[0].close()
        self.topics[0] = Topic(self._node, name, self.topics[0].roles, self._converter)
        self.topics[0].follow_type()
        self.receiver = self.topics[0].name
        self.configure(self._settings)

    def follow_types(self) -> None:
        for topic in self.topics:
            if topic.silence or topic.is_disabled or not topic.received:
                topic.follow_type()
