"""Remarks on how long a robot that obeys `localized` would have stood."""

from collections.abc import Iterator

from kf_nav.core.measurements import SECOND
from kf_nav.core.results import Trouble
from kf_nav.navigation.stops import Stops
from kf_nav.offline.verdict.remark import BAD, CHECK, FINE, NOTE, Remark

_TOLERABLE = 0.05  # of the time
_MOST = 0.5
_RAISE = "or raise alert_limit if the job allows"
# The main cause of the stops, and its remedy.
_ADVICE = {
    Trouble.NO_ESTIMATE: "restarts of the filter. See the warnings",
    Trouble.DATUM: "fixes that are far from the datum. Check datum and the state file",
    Trouble.SILENCE: "silence on all inputs. Check their drivers and the recording",
    Trouble.OUTAGE: f"outages of the fixes. Add a localiser or a second odometry, {_RAISE}",
    Trouble.FAULT: "an input that is set aside. Check that input",
    Trouble.HEADING: "a lost heading. Add a gyro or a heading input",
    Trouble.DISPUTE: f"inputs that disagree. Check the fixes for jumps and the wheels for slip, {_RAISE}",
    Trouble.POOR_FIXES: f"the accuracy of the fixes. Check the receiver's corrections, {_RAISE}",
    Trouble.UNSTATED: f"fixes that state no accuracy. Set fix_sigma or pose_sigma to theirs, {_RAISE}",
    Trouble.UNCERTAINTY: f"an uncertain position. Check antenna_offset and fix_latency, {_RAISE}",
    Trouble.RECOVERING: "the wait after each of many short stops. Raise alert_limit if the job allows",
}


def on_standstill(stops: Stops, alert_limit: float) -> Iterator[Remark]:
    if not alert_limit:
        return
    robot = f"With alert_limit {alert_limit:g} m, the robot"
    waiting = stops.driven_waiting / max(stops.driven, 1)
    if stops.count:
        yield _on_stops(stops, robot)
    elif stops.was_localized:
        yield Remark(FINE, f"{robot} would never stop once it is localized.")
    elif stops.cause:
        yield Remark(CHECK, f"{robot} is never localized, and would not move: {stops.cause.text}.")
    if stops.was_localized and waiting > _MOST:
        text = f"{robot} would wait for its first heading for {waiting:.0%} of the time that it drives."
        yield Remark(CHECK, f"{text} Give it a heading input, an initial_pose or a state_file.")


def _on_stops(stops: Stops, robot: str) -> Remark:
    share = stops.lost / max(stops.on_duty, 1)
    text = (
        f"{robot} would stand for {share:.1%} of the time: {stops.lost / SECOND:.1f} s "
        f"in {stops.count} stop{'s' * (stops.count > 1)}."
    )
    if share <= _TOLERABLE:
        return Remark(NOTE, text)
    ((trouble, _),) = stops.times.most_common(1)
    return Remark(BAD if share > _MOST else CHECK, f"{text} The main cause is {_ADVICE[trouble]}.")
