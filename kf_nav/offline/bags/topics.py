"""Which of a bag's topics serve as inputs."""

import re
from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec
from itertools import islice
from typing import Any, NamedTuple

from kf_nav.core.settings import PARAMETERS, Settings
from kf_nav.files.errors import InputError
from kf_nav.messages.converter import COMMAND_TYPES, RECEIVER_TYPES, ROLES
from kf_nav.messages.names import COMMAND, ESTIMATE, FEEDBACK, HEADING, NO_SENSOR, NOT_BODY, RECEIVER, WHEELS
from kf_nav.offline.bags.decoding import TF_TYPE
from kf_nav.offline.bags.reader import Bag, Topic

_WORLD_FRAMES = ("map", "world", "earth", "utm", "enu", "ecef")
_BASE_FRAMES = ("", "base_link", "base_footprint")


class Choice(NamedTuple):
    inputs: list[tuple[str, Topic]]  # with their roles
    notes: list[str]  # on topics that fit by type and are not used


def choose_topics(bag: Bag, settings: Settings) -> Choice:
    """A name that was set must be there. A default name wins if it is there, or else the type decides."""
    return _Chooser(bag, settings).choose()


def transform_topics(bag: Bag, static: bool) -> list[Topic]:
    ending = "/tf_static" if static else "/tf"
    return [topic for topic in +bag.topics if topic.type == TF_TYPE and topic.name.endswith(ending)]


class _Chooser:
    def __init__(self, bag: Bag, settings: Settings) -> None:
        self._bag, self._settings = bag, settings
        self._choice = Choice([], [])
        self._frame = cache(self._first_frame)

    def choose(self) -> Choice:
        for role in ROLES:
            names = getattr(self._settings, f"{role}_topics")
            if names == PARAMETERS[f"{role}_topics"].default:
                topics = self._by_type(role, names[0]) if names else []
            else:
                topics = list(dict.fromkeys(self._by_name(role, name) for name in names))
            if role == "fix" and not topics and not self._settings.pose_topics:
                raise InputError(
                    "\n".join([f"there is no position fix in {self._bag.paths[0]}.", *self._choice.notes])
                    + "".join(f"\n{finding.message}" for finding in self._bag.findings)
                    + f"\n{self._bag.listing()}\nkf_nav needs a NavSatFix topic, a type with latitude and "
                    "longitude that the bag defines (Humble's .db3 defines none), or a pose in the map frame "
                    "named with --set fix_topics=NAME"
                )
            self._choice.inputs.extend((role, topic) for topic in topics)
        return self._choice

    def _by_name(self, role: str, name: str) -> Topic:
        ending = "/" + name.lstrip("/")
        named = [topic for topic in self._bag.topics if topic.name == ending]
        named = named or [topic for topic in self._bag.topics if topic.name.endswith(ending)]
        fitting = [topic for topic in named if topic.type in ROLES[role]]
        if role == "fix" and not fitting:
            fitting = [topic for topic in named if topic.type in self._bag.own_fixes]
        nearest = max(map(self._nearness, fitting), default=0)
        fitting = [topic for topic in fitting if self._nearness(topic) == nearest]
        if len(fitting) == 1:
            return fitting[0]
        if fitting:
            problem = f"may be {' or '.join(topic.name for topic in fitting)}; give the whole name"
        elif named:
            problem = f"is a {named[0].type}, and must be one of {', '.join(ROLES[role])}"
        else:
            problem = "is not in the bag"
        raise InputError(f"{role}_topics: {name} {problem}. {self._bag.listing()}")

    def _by_type(self, role: str, default: str) -> list[Topic]:
        taken = [topic for _, topic in self._choice.inputs]
        taken += [self._by_name("pose", name) for name in self._settings.pose_topics]
        if role == "odom":  # A pose may be anything, so it is an odometry only by name.
            taken += [topic for topic in self._bag.topics if "Pose" in topic.type]
        fitting = [
            topic for topic in sorted(+self._bag.topics) if topic.type in ROLES[role] and topic not in taken
        ]
        objections = {topic: self._objection(role, topic) for topic in fitting if topic.name != f"/{default}"}
        usable = [topic for topic in fitting if not objections.get(topic)]
        if role == "fix" and not usable and not self._settings.pose_topics:
            own = [topic for topic in sorted(+self._bag.topics) if topic.type in self._bag.own_fixes]
            objections |= {topic: self._objection(role, topic) for topic in own}
            usable = [topic for topic in own if not objections[topic]]

        def merit(topic: Topic) -> tuple[int, ...]:
            return (
                role == "imu" and len(usable) > 1 and self._has_rates(topic),
                role == "imu" and not HEADING.search(topic.name),
                self._nearness(topic),
                topic.name == f"/{default}",
                topic.name.endswith(f"/{default}"),
                role == "odom" and "wheel" in topic.name,
                topic.type == ROLES[role][0],
                topic.type not in COMMAND_TYPES,
                role == "fix" and "raw" in topic.name,
                self._bag.topics[topic],
            )

        best = sorted(usable, key=merit, reverse=True)[:1]
        if not best and role != "fix":  # A topic that was recorded and never spoke is named as silent.
            empty = (
                topic
                for topic, count in self._bag.topics.items()
                if not count and topic.type == ROLES[role][0]
            )
            best = [topic for topic in empty if not self._objection(role, topic)][:1]
        if rivals := [topic.name for topic in usable if topic not in best]:
            self._choice.notes.append(
                f"Chose {best[0].name} over {', '.join(rivals)}; --set {role}_topics=NAME chooses another."
            )
        for topic, objection in objections.items():
            # Any number could be a speed and any odometry a position, so those are not worth a word.
            if (
                objection
                and not best
                and "Float" not in topic.type
                and not (topic.type in COMMAND_TYPES and COMMAND.search(topic.name))
                and (role, topic.type) != ("fix", ROLES["odom"][0])
            ):
                self._choice.notes.append(
                    f"{topic.name} is not used: it looks like {objection}. --set {role}_topics={topic.name} "
                    "uses it."
                )
        return best

    def _objection(self, role: str, topic: Topic) -> str:
        """What a topic of the right type seems to be instead of a sensor for `role`; empty if nothing."""
        name, usual = topic.name, topic.type == ROLES[role][0]
        if role == "imu":  # An orientation filter passes the gyro's rate on as it is.
            return "a reference or a goal" if NO_SENSOR.search(name) else ""
        if ESTIMATE.search(name):
            return "a filter's output"
        if NO_SENSOR.search(name):
            return "a reference or a goal"
        if role == "fix" and topic.type not in ROLES[role]:
            return "a command" if COMMAND.search(name) else ""
        if role == "fix":
            is_map_pose = "Pose" in topic.type and self._frame(topic) == self._settings.map_frame
            return (
                ""
                if topic.type in RECEIVER_TYPES or is_map_pose
                else "something other than a position fix in the map frame"
            )
        is_measured = WHEELS.search(name) or FEEDBACK.search(name)
        if COMMAND.search(name) or (topic.type in COMMAND_TYPES and not is_measured):
            return "a command"
        frame, on_wheels = self._frame(topic), bool(WHEELS.search(name))
        if frame == self._settings.map_frame or frame in _WORLD_FRAMES:
            return f"an estimate in frame {frame}"
        if RECEIVER.search(name):
            return "a receiver's velocity over ground"
        if "Float" in topic.type:
            return (
                ""
                if on_wheels and re.search("speed|vel", name) and not NOT_BODY.search(name)
                else "something other than a speed"
            )
        on_base = frame in (self._settings.base_frame, *_BASE_FRAMES) and not name.endswith("/vel")
        return "" if usual or on_wheels or on_base else "a receiver's velocity over ground"

    def _nearness(self, topic: Topic) -> int:
        """Whether it shares the fix's outermost namespace, so that two robots in one bag are not mixed."""
        fixes = [fix.name for role, fix in self._choice.inputs if role == "fix"]
        return bool(fixes) and topic.name.startswith(f"/{fixes[0].split('/')[1]}/")

    def _has_rates(self, topic: Topic) -> bool:
        """Which a dual antenna's heading, sent as an Imu, has not."""
        return any(
            any((m.angular_velocity.x, m.angular_velocity.y, m.angular_velocity.z))
            for m in self._first(topic, 500)
        )

    def _first_frame(self, topic: Topic) -> str:
        header = getattr(next(self._first(topic, 1), None), "header", None)
        return header.frame_id.lstrip("/") if header else ""

    def _first(self, topic: Topic, count: int) -> Iterator[Any]:
        """Decoded messages. Without rosbags, as under bag.launch.py, names and types alone decide."""
        if find_spec("rosbags"):
            decode = self._bag.decoder(topic)
            yield from filter(
                None, (decode(data) for _, _, data in islice(self._bag.messages([topic]), count))
            )
