"""/diagnostics: one status for the filter, and one for each input."""

import math
from collections.abc import Iterable
from contextlib import ExitStack

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from kf_nav.core.measurements import SECOND
from kf_nav.core.results import Estimate, Finding, InputStatus, Mode, Status
from kf_nav.messages.estimates import set_stamp
from kf_nav.navigation.stops import Stops
from kf_nav.ros.inputs import Inputs, Topic
from kf_nav.ros.outputs import advertise
from kf_nav.ros.silence import PATIENCE

UNHEALTHY_NIS = 4.0  # innovations twice as large as the filter expects

Part = tuple[bytes, str, dict[str, str]]  # level, summary and values


class Diagnostics:
    def __init__(self, node: Node, cleanup: ExitStack, inputs: Inputs, stops: Stops) -> None:
        self._publisher = advertise(node, cleanup, DiagnosticArray, "/diagnostics")
        self._name = node.get_fully_qualified_name().lstrip("/")
        self._inputs = inputs
        self._stops = stops
        self._counts: dict[str, tuple[int, int]] = {}  # used and dropped, as last published

    def publish(
        self,
        now: int,
        status: Status,
        estimate: Estimate | None,
        findings: Iterable[Finding],
        alert_limit: float,
    ) -> None:
        is_dead = all(topic.is_disabled or topic.silence > PATIENCE for topic in self._inputs.topics)
        parts = {"filter": _filter(status, estimate, self._stops, alert_limit, is_dead)}
        for topic in self._inputs.topics:
            for source in topic.sources:
                parts[source] = self._input(now, topic, source, status.inputs.get(source, InputStatus()))
        for finding in findings:
            parts.get(finding.source, parts["filter"])[2][f"finding: {finding.code}"] = finding.message
        message = DiagnosticArray()
        set_stamp(message.header, now)
        message.status = [
            DiagnosticStatus(
                level=level,
                name=f"{self._name}: {name}",
                message=summary,
                hardware_id=self._name,
                values=[KeyValue(key=key, value=value) for key, value in values.items()],
            )
            for name, (level, summary, values) in parts.items()
        ]
        self._publisher.publish(message)

    def _input(self, now: int, topic: Topic, source: str, status: InputStatus) -> Part:
        dropped = sum(status.dropped.values())
        values = {
            "type": topic.type_name,
            "rate (Hz)": f"{status.rate:.1f}",
            "age (s)": "never" if status.last_stamp is None else f"{(now - status.last_stamp) / SECOND:.3f}",
            "received": str(topic.received),
            "used": str(status.used),
            "down-weighted": str(status.down_weighted),
            "dropped": str(dropped),
            **{f"dropped: {reason}": str(count) for reason, count in status.dropped.items()},
            "innovation (NIS, 1 is healthy)": "none" if status.nis is None else f"{status.nis:.2f}",
        }
        for each in status.exclusions:
            if each.until is None:
                values[f"set aside: {each.what}"] = f"since {each.since / SECOND:.1f} s ({each.why})"
        if status.accuracy:
            stated, believed = status.accuracy
            values["stated sigma (m)"] = "none" if stated is None else f"{stated:.3f}"
            values["believed sigma (m)"] = f"{believed:.3f}"
        if status.frame and status.datum:
            values["datum"] = "[{:.9f}, {:.9f}, {:.2f}]".format(*status.datum)
            values["datum_yaw"] = f"{status.datum[3]:.6f}"
            values["datum_yaw sigma"] = f"{status.frame.yaw_sigma:.2g}"
            values["datum sigma (m)"] = f"{status.frame.sigma:.2g}"
        used_before, dropped_before = self._counts.get(source, (0, 0))
        self._counts[source] = (status.used, dropped)
        if topic.is_disabled:
            return DiagnosticStatus.OK, "disabled", values
        if not topic.received:
            return DiagnosticStatus.WARN, "nothing received", values
        if topic.silence > PATIENCE:
            return DiagnosticStatus.WARN, "silent", values
        if status.is_set_aside:
            return DiagnosticStatus.WARN, "set aside", values
        if dropped - dropped_before > max(status.used - used_before, 0) / 10:
            return DiagnosticStatus.WARN, "dropping messages", values
        if status.nis is not None and status.nis > UNHEALTHY_NIS:
            return DiagnosticStatus.WARN, "disagrees with the estimate", values
        return DiagnosticStatus.OK, "ok", values


def _stops(stops: Stops) -> dict[str, str]:
    values = {"not localized because": stops.cause.text} if stops.cause else {}
    values["stops"] = str(stops.count)
    values["time stopped (s)"] = f"{stops.lost / SECOND:.1f}"
    if stop := stops.last:
        values["last stop"] = f"at {stop.since / SECOND:.1f} s for {stop.length / SECOND:.1f} s: {stop.why}"
    return values


def _filter(
    status: Status, estimate: Estimate | None, stops: Stops, alert_limit: float, is_dead: bool
) -> Part:
    values = {"mode": status.mode.value, "model": status.model}
    for kind, (regime, probability) in status.regimes.items():
        values[f"{kind} regime"], values[f"{kind} regime probability"] = regime, f"{probability:.2f}"
    if estimate is not None:
        values["position sigma (m)"] = f"{math.sqrt((estimate.var_east + estimate.var_north) / 2):.3f}"
        values["yaw sigma (rad)"] = f"{math.sqrt(estimate.var_yaw):.4f}"
        values["protection level (m)"] = f"{estimate.protection_level:.3f}"
    is_localized = estimate is not None and estimate.is_localized
    values["localized"] = str(is_localized).lower()
    values |= _stops(stops)
    for name, learnt in status.calibration.items():
        values[name], values[f"{name} sigma"] = f"{learnt.value:.5g}", f"{learnt.sigma:.2g}"
    if is_dead or (alert_limit and not is_localized):
        return DiagnosticStatus.ERROR, "all inputs are silent" if is_dead else "not localized", values
    if estimate is not None and estimate.is_slipping:
        return DiagnosticStatus.WARN, "wheel slip", values
    return (
        DiagnosticStatus.OK if status.mode is Mode.TRACKING else DiagnosticStatus.WARN,
        status.mode.value,
        values,
    )
