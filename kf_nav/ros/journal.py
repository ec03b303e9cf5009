"""The node's log, and which of its findings still hold."""

import math
import time
from collections.abc import Iterable
from typing import Any

from kf_nav.core.measurements import SECOND
from kf_nav.core.results import Estimate, Exclusion, Finding, Mode, Status
from kf_nav.navigation.geodesy import LocalMap
from kf_nav.ros.stop_log import Line

_LINGERING = 10.0  # s for which a finding stands after it was last seen, so that /diagnostics shows an event


class Journal:
    def __init__(self, log: Any) -> None:
        self._log = log
        self._findings: dict[tuple[str, str], tuple[Finding, float]] = {}  # each with the time that it ends
        self._exclusions: dict[tuple[str, str], tuple[Exclusion, float]] = {}  # the last logged, and when
        self._map: LocalMap | None = None
        self._has_heading, self._has_fixes = False, False
        self._is_outage = False  # and it has been logged
        self._last_position: int | None = None  # the stamp of the last before any outage

    def say(self, findings: Iterable[Finding], seconds: float = _LINGERING) -> None:
        """Log each that is new. It stands for so many seconds, unless it is said again."""
        for finding in findings:
            if (key := (finding.code, finding.source)) not in self._findings:
                self._log.warning(f"[{finding.code}] {finding.message}")
            self._findings[key] = finding, time.monotonic() + seconds

    def follow_exclusions(self, status: Status) -> None:
        """Log when each begins and ends. An input that keeps failing gets a few lines a minute at most."""
        exclusions = [each for counts in status.inputs.values() for each in counts.exclusions]
        for each in exclusions:
            key = each.source, each.quantity
            logged, wall = self._exclusions.get(key, (None, -math.inf))
            if logged and logged.until is None and each.until is not None and each.until > logged.since:
                seconds = (each.until - each.since) / SECOND
                self._log.info(f"The {each.what} of {each.source} is used again after {seconds:.0f} s.")
                self._exclusions[key] = each, wall
            elif (
                each.until is None
                and not (logged and logged.until is None)
                and time.monotonic() > wall + _LINGERING
            ):
                since = each.since / SECOND
                self._log.warning(
                    f"The {each.what} of {each.source} is set aside since {since:.1f} s ({each.why})."
                )
                self._exclusions[key] = each, time.monotonic()
        known = {(each.source, each.quantity) for each in exclusions}
        self._exclusions = {
            key: each for key, each in self._exclusions.items() if key in known
        }  # as after a reset

    def write(self, lines: Iterable[Line]) -> None:
        for line in lines:
            if line.is_warning:
                self._log.warning(line.text)
            else:
                self._log.info(line.text)

    def standing(self) -> list[Finding]:
        return [finding for finding, end in self._findings.values() if time.monotonic() < end]

    def clock_jumped(self) -> None:
        """An outage that spans the jump has no known length."""
        self._last_position = None

    def follow_map(self, local_map: LocalMap | None) -> None:
        if local_map and local_map is not self._map:
            latitude, longitude, altitude = local_map.datum
            place = f"{latitude:.8f}, {longitude:.8f}, {altitude:.2f} m"
            self._log.info(f"The datum is {place}, with yaw {local_map.yaw:.4f} rad.")
        self._map = local_map

    def follow(self, estimate: Estimate | None, last_position: int | None) -> None:
        """Log the heading once it is found, and each outage."""
        if estimate is None:
            self._has_heading = False
            return
        if estimate.mode is Mode.TRACKING and not self._has_heading:
            self._log.info(f"The heading is found: {estimate.yaw:.2f} ± {estimate.var_yaw**0.5:.2f} rad.")
        has_fixes = estimate.mode is not Mode.DEAD_RECKONING
        self._follow_outage(estimate.stamp, has_fixes, last_position)
        self._has_heading = estimate.mode is Mode.TRACKING or (self._has_heading and not has_fixes)

    def _follow_outage(self, stamp: int, has_fixes: bool, last_position: int | None) -> None:
        """It lasts from fix to fix, though it is noticed only some periods after the first."""
        if self._has_fixes and not has_fixes:
            self._log.info("The fixes are lost. Dead reckoning goes on.")
            self._is_outage = True
        elif has_fixes and self._is_outage and last_position is not None:
            length = ""
            if self._last_position is not None:
                length = f" after {(min(last_position, stamp) - self._last_position) / SECOND:.0f} s"
            self._log.info(f"The fixes are back{length}.")
            self._is_outage = False
        if has_fixes and last_position is not None and last_position <= stamp:
            self._last_position = last_position
        self._has_fixes = has_fixes
