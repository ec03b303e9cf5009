"""A configured node's work: messages in, through the Navigator, estimates out."""

import time
import traceback
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace

from rclpy.node import Node

from kf_nav.core.measurements import SECOND
from kf_nav.core.results import Estimate, Finding
from kf_nav.core.settings import Settings
from kf_nav.messages.converter import Converter
from kf_nav.navigation.clock import output_index, output_stamp
from kf_nav.navigation.navigator import Navigator
from kf_nav.ros.anchors import Anchors
from kf_nav.ros.diagnostics import Diagnostics
from kf_nav.ros.inputs import Inputs, disabled_sources
from kf_nav.ros.outputs import Outputs
from kf_nav.ros.services import Services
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
    def __init__(self, node: Node, settings: Settings, may_choose_fixes: bool) -> None:
        self.active = False
        self.navigator = Navigator(replace(settings, disabled_topics=disabled_sources(node, settings)))
        self._frequency = settings.frequency
        self._log = node.get_logger()
        self._findings: dict[tuple[str, str], Finding] = {}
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
        self._diagnostics = Diagnostics(node, cleanup, self._inputs)
        self._watch = Watch(node, settings, self._inputs, self._transforms, may_choose_fixes)
        self._log.info(f"Listening on {', '.join(names)}.")

    @property
    def receiver(self) -> str | None:
        return self._inputs.receiver

    def configure(self, settings: Settings) -> None:
        """Change live settings. Raises SettingsError, and changes nothing, if another would change."""
        self._inputs.configure(settings)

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
            self._say([Finding("internal_error", "", message)])
            self.navigator.reset()
        if self._timeline.simulated:
            return CLOCK_POLL
        return min(max((self._next_stamp - time.time_ns()) / SECOND, SHORTEST_PAUSE), LONGEST_PAUSE)

    def _advance(self, now: int) -> None:
        restarted = now < self._latest - RESTART
        self._latest = now if restarted else max(now, self._latest)
        if restarted:
            self._next_stamp = 0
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
        if self.active:
            if estimate:
                self._outputs.publish(estimate, self.navigator.map)
            if local:
                self._outputs.publish_local(local)
            self._transforms.publish(stamp, estimate, local)
            self._anchors.follow(self.navigator.map, stamp)

    def _check(self, now: int) -> None:
        wall = time.monotonic()
        self._next_check = wall + CHECK_PERIOD
        self._inputs.follow_types()
        self._services.step(now)
        self._say(self._watch.check(now, self._estimate))
        self._say([*self._converter.findings(), *self.navigator.findings()])
        if self.active and wall >= self._next_diagnostics:
            self._next_diagnostics = wall + DIAGNOSTICS_PERIOD - CHECK_PERIOD / 2
            self._diagnostics.publish(
                now, self.navigator.status(now), self._estimate, self._findings.values()
            )

    def _say(self, findings: Iterable[Finding]) -> None:
        for finding in findings:
            if (finding.code, finding.source) not in self._findings:
                self._findings[finding.code, finding.source] = finding
                self._log.warning(f"[{finding.code}] {finding.message}")
