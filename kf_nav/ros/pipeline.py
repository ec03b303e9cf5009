"""A configured node's work: messages in, through the Navigator, estimates out."""

import math
import time
import traceback
from contextlib import ExitStack
from dataclasses import replace

from rclpy.node import Node

from kf_nav.core.measurements import SECOND
from kf_nav.core.memory import Memory
from kf_nav.core.results import Estimate, Finding
from kf_nav.core.settings import Settings
from kf_nav.messages.converter import Converter
from kf_nav.navigation.clock import output_index, output_stamp
from kf_nav.navigation.navigator import Navigator
from kf_nav.navigation.stops import Stops
from kf_nav.ros.anchors import Anchors
from kf_nav.ros.continuity import Start
from kf_nav.ros.diagnostics import Diagnostics
from kf_nav.ros.inputs import Inputs, disabled_sources
from kf_nav.ros.journal import Journal
from kf_nav.ros.keeper import Keeper
from kf_nav.ros.outputs import Outputs
from kf_nav.ros.services import Services
from kf_nav.ros.stop_log import StopLog
from kf_nav.ros.timeline import Timeline
from kf_nav.ros.transforms import Transforms
from kf_nav.ros.watch import Watch

RESTART = SECOND  # A clock that goes back further than this has restarted, and output stamps follow it.
CHECK_PERIOD = 0.25  # s between looks at the graph and at silent inputs
DIAGNOSTICS_PERIOD = 1.0  # s
LONGEST_PAUSE = 0.05  # s; keeps the queues short at a low output rate
SHORTEST_PAUSE = 0.0002  # s; gives service requests their turn under a flood
CLOCK_POLL = 0.002  # s; simulated time gives no notice of when it will reach the next output stamp


class Pipeline:
    def __init__(self, node: Node, settings: Settings, may_choose_fixes: bool, start: Start) -> None:
        self.active = False
        named = replace(settings, disabled_topics=disabled_sources(node, settings))
        self.navigator = Navigator(named, memory=start.memory)
        self._frequency = settings.frequency
        self._log = node.get_logger()
        self._journal = Journal(self._log)
        self._alert_limit = settings.alert_limit
        self._stops = Stops(self.navigator.cause)
        self._stop_log = StopLog(self._stops)
        self._estimate: Estimate | None = None
        self._latest = self._next_stamp = 0
        self._next_check = self._next_diagnostics = 0.0

        self._converter = Converter(settings)
        self._cleanup = cleanup = ExitStack()
        self._timeline = Timeline(node, cleanup)
        self._inputs = Inputs(node, cleanup, settings, self._converter, self.navigator)
        names = [topic.name for topic in self._inputs.topics]
        self._outputs = Outputs(node, cleanup, settings, self._converter.frames, names)
        self._anchors = Anchors(node, cleanup, settings)
        self._transforms = Transforms(node, cleanup, settings, self._converter)
        self._services = Services(node, cleanup, settings, self.navigator)
        self._diagnostics = Diagnostics(node, cleanup, self._inputs, self._stops)
        self._watch = Watch(node, settings, self._inputs, self._transforms, may_choose_fixes)
        self._log.info(f"Listening on {', '.join(names)}.")
        self._keeper = Keeper(cleanup, start.store, self.navigator) if start.store else None
        if start.store:
            self._journal.say(start.store.file.findings, math.inf)
        if start.memory:
            self._log.info(f"The state is restored from {start.origin}: {_described(start.memory)}.")

    @property
    def receiver(self) -> str | None:
        return self._inputs.receiver

    def configure(self, settings: Settings) -> None:
        """Change live settings. Raises SettingsError, and changes nothing, if another would change."""
        self._inputs.configure(settings)
        self._alert_limit = settings.alert_limit

    def close(self) -> None:
        self._cleanup.close()

    def step(self) -> float:
        """Do what is due, and return the seconds until there may be more."""
        try:
            # While simulated time stands still, or has yet to start, messages wait in their queues.
            if self._timeline.advance():
                self._advance(self._timeline.now)
            if time.monotonic() >= self._next_check:
                self._check(self._timeline.now)
        except Exception:  # A robot is better served by a fresh start than by a dead node.
            message = f"The filter failed and starts afresh. Please report this:\n{traceback.format_exc()}"
            self._journal.say([Finding("internal_error", "", message)])
            self.navigator.reset()
        if self._timeline.simulated:
            return CLOCK_POLL
        return min(max((self._next_stamp - time.time_ns()) / SECOND, SHORTEST_PAUSE), LONGEST_PAUSE)

    def _advance(self, now: int) -> None:
        if step := self._timeline.step:
            self.navigator.step_clock(self._latest, self._latest + step)
        restarted = now < self._latest - RESTART
        self._latest = now if restarted else max(now, self._latest)
        if restarted:
            self._next_stamp = 0
        if restarted or step:
            self._journal.clock_jumped()
            self._stops.clock_jumped()
        self._transforms.take_mountings()
        self._inputs.take(self._timeline)
        self._services.step(now)
        if now < self._next_stamp:
            return
        # The stamps are those of `kf_nav replay`. A node that falls behind skips some, and never lags.
        index = output_index(now, self._frequency)
        self._next_stamp = output_stamp(index + 1, self._frequency)
        stamp = output_stamp(index, self._frequency)
        self._estimate = estimate = self.navigator.estimate(stamp)
        local = self.navigator.local(stamp, estimate)
        self._journal.follow_map(self.navigator.map)
        self._journal.follow(estimate, self.navigator.last_position)
        if self.active:
            if estimate:
                self._outputs.publish(estimate, self.navigator.map)
            self._outputs.publish_localized(estimate is not None and estimate.is_localized)
            if local:
                self._outputs.publish_local(local)
            self._transforms.publish(stamp, estimate, local)
            self._anchors.follow(self.navigator.map, stamp)
        self._stops.follow(stamp, estimate)  # Finding the cause must not delay the word to stop.
        self._journal.write(self._stop_log.lines())

    def _check(self, now: int) -> None:
        wall = time.monotonic()
        self._next_check = wall + CHECK_PERIOD
        self._inputs.follow_types()
        self._services.step(now)
        journal, navigator = self._journal, self.navigator
        journal.say(self._watch.check(now, self._estimate), DIAGNOSTICS_PERIOD)
        journal.say(self._converter.findings(), math.inf)  # A driver's habits do not change.
        journal.say(navigator.findings())
        journal.say(self._keeper.step() if self._keeper else (), 2 * DIAGNOSTICS_PERIOD)
        journal.follow_map(navigator.map)
        if self.active and not now:  # Simulated time has yet to start.
            self._outputs.publish_localized(False)
        if wall >= self._next_diagnostics:
            self._next_diagnostics = wall + DIAGNOSTICS_PERIOD - CHECK_PERIOD / 2
            status = navigator.status(now)
            journal.say(navigator.standing())
            journal.follow_exclusions(status)
            if self.active:
                self._diagnostics.publish(now, status, self._estimate, journal.standing(), self._alert_limit)


def _described(memory: Memory) -> str:
    parts = {
        "the datum": memory.datum,
        "the calibration": memory.calibration,
        "the learnt frames": memory.frames,
    }
    pose = memory.pose and f"a pose {'at rest' if memory.pose.is_at_rest else 'in motion'}"
    return ", ".join(filter(None, (pose, *(name for name, part in parts.items() if part)))) or "nothing yet"
