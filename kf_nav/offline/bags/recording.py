"""A bag as a recording: its input topics, decoded and read as the node would read them."""

from collections.abc import Iterator

from kf_nav.core.measurements import SECOND, Unusable
from kf_nav.core.settings import Settings
from kf_nav.messages.converter import ROLES, Converter
from kf_nav.offline.bags.clock import Arrival, on_stamp_clock
from kf_nav.offline.bags.reader import Bag, Topic
from kf_nav.offline.bags.topics import choose_topics, transform_topics
from kf_nav.offline.recording import Input, Recording

_TF_SPAN = 30 * SECOND  # Enough of /tf to tell mountings from joints, without decoding all of it.


class BagRecording(Recording):
    def __init__(self, bag: Bag, settings: Settings) -> None:
        super().__init__()
        self._bag, self._settings = bag, settings
        chosen, self.notes = choose_topics(bag, settings)
        self._roles: dict[Topic, list[Input]] = {}
        for role, topic in chosen:
            source = f"{topic.name} ({role})" if topic in self._roles else topic.name
            self.inputs.append(Input(role, source, topic.type))
            self._roles.setdefault(topic, []).append(self.inputs[-1])
        if len(bag.files) > 1:
            self.notes.append(f"{len(bag.files)} bag files are read as one recording.")
        self.files = [*bag.files, *(file.with_name("metadata.yaml") for file in bag.files)]
        for finding in bag.findings:
            self.warn(finding)

    def __iter__(self) -> Iterator[Arrival]:
        return on_stamp_clock(self._arrivals())

    def _arrivals(self) -> Iterator[Arrival]:
        converter = Converter(self._settings)
        self._learn_mountings(converter)
        readers = {
            topic: (
                self._bag.decoder(topic),
                [
                    (converter.reader(role, kind if kind in ROLES[role] else ROLES[role][0], source), source)
                    for role, source, kind in inputs
                ],
            )
            for topic, inputs in self._roles.items()
        }
        total = sum(self._bag.topics[topic] for topic in readers) or 1
        for count, (topic, time, data) in enumerate(self._bag.messages(readers)):
            decode, reads = readers[topic]
            message = decode(data)
            for read, source in reads:
                yield Unusable(0, source, "malformed") if message is None else read(message), time
            if not count % 4096:
                self.progress = count / total
        for finding in (*self._bag.findings, *converter.findings()):
            self.warn(finding)

    def _learn_mountings(self, converter: Converter) -> None:
        """From /tf_static, or in a bag from before there was one, from /tf."""
        static = transform_topics(self._bag, static=True)
        start = None
        for topic, time, data in self._bag.messages(static or transform_topics(self._bag, static=False)):
            start = time if start is None else start
            if not static and time > start + _TF_SPAN:
                return
            if message := self._bag.decoder(topic)(data):
                converter.add_transforms(message, static=bool(static))
