"""The Navigator: the one engine behind the node and replay."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from kf_nav.core.context import Context
from kf_nav.core.measurements import (
    SECOND,
    Covariance,
    Fix,
    GeoFix,
    Gyro,
    Measurement,
    Odometer,
    Placement,
    Pose,
)
from kf_nav.core.memory import Memory, StoredPose
from kf_nav.core.parameter import SettingsError
from kf_nav.core.results import (
    DISABLED,
    Cause,
    Estimate,
    Exclusion,
    Finding,
    FixRecord,
    InputStatus,
    Mode,
    Status,
)
from kf_nav.core.settings import PARAMETERS, Settings
from kf_nav.core.snapshot import snapshot
from kf_nav.estimation.calibration import by_name
from kf_nav.estimation.estimator import Estimator
from kf_nav.estimation.readings import ACCELEROMETER, WHEEL_YAW_RATE
from kf_nav.estimation.smoothing import resampled
from kf_nav.estimation.textbook import Textbook
from kf_nav.navigation.causes import NO_ESTIMATE, Facts, cause_of
from kf_nav.navigation.clock import Clocks
from kf_nav.navigation.counts import InputCounts
from kf_nav.navigation.datum import Datum
from kf_nav.navigation.dead_reckoning import DeadReckoning
from kf_nav.navigation.geodesy import LocalMap
from kf_nav.navigation.history import History
from kf_nav.navigation.latest import Latest
from kf_nav.navigation.premises import premises, revised
from kf_nav.navigation.scatter import Scatter
from kf_nav.navigation.screening import screened, usable_covariance, usable_variance
from kf_nav.navigation.supervisor import Supervisor

_FIXES = Fix, GeoFix
_RATES = Odometer, Gyro
_POSITIONS = Fix, Pose
_TIDYING = SECOND // 2  # between the times that old measurements are forgotten, and calibration is handed on
LONGEST_STEP_BACK = 10 * SECOND  # Time that goes back further, or half way to its start, is a bag that loops.
_LASTING = "imu_facing", "steady_state"  # findings that hold for good
_LOOPED = 10  # late stamps in a row: without a clock, that shows that time has gone back
_UPHEAVAL = math.log(100)
_PLACEMENT_COVARIANCE = 0.25, 0.0, 0.25  # what RViz sends
_PLACEMENT_VAR_YAW = 0.07  # the same
_LONG_AGO = -(2**62)


class Navigator:
    """Takes measurements in any order within `history`, and gives estimates at any stamp within it.

    With `record` it keeps what `fix_records` needs, and with `smooth` what `smoothed` does. Its memory then
    grows with the drive.
    """

    def __init__(
        self,
        settings: Settings | None = None,
        record: bool = False,
        smooth: bool = False,
        memory: Memory | None = None,
    ) -> None:
        settings = settings or Settings()
        self._context = Context(settings, record, smooth)
        memory = revised(memory or Memory(), settings)
        self._datum = Datum(self._context, memory)
        memory = self.map.carried(memory) if self.map else memory
        if settings.initial_pose and not memory.pose:
            x, y, yaw = settings.initial_pose
            memory = memory._replace(
                pose=StoredPose(memory.stamp, x, y, yaw, _PLACEMENT_COVARIANCE, _PLACEMENT_VAR_YAW)
            )
        self._scatter = Scatter(self._context)
        self._span = round(settings.history * SECOND)
        self._counts: dict[str, InputCounts] = defaultdict(InputCounts)
        self._local = DeadReckoning(self._context, memory.odometry) if settings.publish_local else None
        self._calibrated = 0  # the stamp at which that last had the filter's calibration
        self._now: int | None  # the present, which only a restart takes back
        self._began: int  # the first present since then
        self._tidied: int  # the present at which old measurements were last forgotten
        self._last_stamp: int
        self._late_run: int
        self.last_position: int | None  # the stamp of the latest fix or localiser's pose
        self._restart_clock(memory)

    @property
    def map(self) -> LocalMap | None:
        return self._datum.map

    def add(self, measurement: Measurement, received: int | None = None) -> None:
        """Queue a measurement, or count why not. `received` is the driver's clock at its arrival."""
        now = self._now
        if received is not None and now is not None and now <= received <= self._tidied + _TIDYING:
            self._now = received
        else:
            self._keep_time(measurement.stamp, received)
        source = measurement.source
        counts = self._counts[source]
        checked: Any = DISABLED if source in self._context.settings.disabled_topics else screened(measurement)
        if received is not None and type(checked) is not str:
            checked = self._clocks.restamped(checked, received)
        if type(checked) is str:
            return counts.drop(checked)
        if self._now is not None and checked.stamp <= self._now - self._span:
            return counts.drop("too late")
        if type(checked) in _FIXES:
            checked = self._in_map(checked, measurement)
            if type(checked) is str:
                return counts.drop(checked)
        if not self._history.add(checked):
            return counts.drop("repeated stamp")
        self._latest.add(checked)
        counts.queued += 1
        counts.last_stamp = checked.stamp
        if type(checked) in _POSITIONS:
            self.last_position = checked.stamp
        elif self._local and isinstance(checked, _RATES):
            self._local.add(checked)
        return None

    def _in_map(self, fix: Fix | GeoFix, as_sent: Measurement) -> Fix | str:
        if fix.covariance is None and getattr(as_sent, "covariance", None) is not None:
            self._context.say("fix_covariance", fix.source, sigma=self._context.settings.fix_sigma)
        if isinstance(fix, Fix):
            return self._datum.oriented(fix)
        self._scatter.watch(fix)
        before = self.map
        projected = self._datum.project(fix, 0j if before else self._antenna_as_placed(fix))
        if before is not None and self.map is not before:
            self.reset()
        return projected

    def _antenna_as_placed(self, fix: GeoFix) -> complex:
        """A pose that was set before there is a datum holds, and the map is laid around it."""
        pose = self._is_placed and (self._history.estimate(fix.stamp) or self._history.engine.memory.pose)
        if not pose:
            return 0j
        forward, left, _ = fix.lever
        return complex(pose.east, pose.north) + complex(forward, left) * cmath.rect(1.0, pose.yaw)

    def _keep_time(self, stamp: int, received: int | None) -> None:
        """Follow the present, restart if it goes back, and forget what has become too old to matter."""
        now = self._now
        if received is None:
            # Stamps are all there is, so it takes two to move the present, and ten to take it back.
            received = min(stamp, self._last_stamp)
            self._last_stamp = stamp
            self._late_run = self._late_run + 1 if now is not None and stamp <= now - self._span else 0
            went_back = self._late_run >= _LOOPED
        else:
            went_back = now is not None and received < now - SECOND
        if now is None:
            self._now = received
            self._began = received
            self._tidied = received
        elif went_back and now - received < min(LONGEST_STEP_BACK, (now - self._began) // 2):
            self.step_clock(now, received)
        elif went_back:
            self._context.say("clock_restart", seconds=(now - received) / SECOND)
            self._restart_clock()
        elif received > now:
            if now - self._tidied > _TIDYING:
                self._tidy(now)
            self._now = received

    def _tidy(self, now: int) -> None:
        settled = now - self._span
        self._history.forget(settled, settled - SECOND)
        self._latest.forget(settled - SECOND)
        self._tidied = now
        for counts in self._counts.values():
            counts.mark(now)

    def step_clock(self, before: int, after: int) -> None:
        """The driver's clock has been stepped, and no time has passed. Go on from what is known."""
        self._context.say("clock_jump", seconds=(after - before) / SECOND)
        memory = self._remembered(before)
        self._restart_clock(memory.at(memory.stamp + after - before))

    def _restart_clock(self, memory: Memory | None = None) -> None:
        self._now = None
        self._began = 0
        self._tidied = 0
        self._last_stamp = _LONG_AGO
        self._late_run = 0
        self._clocks = Clocks(self._context)
        self._latest = Latest()
        self.last_position = None
        if self._local:
            self._local.restart()
        self._start_from(memory or Memory())

    def estimate(self, stamp: int) -> Estimate | None:
        """From the measurements stamped at or before `stamp`; None before the first fix."""
        estimate = self._history.estimate(stamp)
        return estimate and self._judged(estimate, self._supervisor)

    def _judged(self, estimate: Estimate, supervisor: Supervisor) -> Estimate:
        if metres := self._datum.disputed_by(estimate.stamp):
            level = estimate.protection_level + metres
            estimate = estimate._replace(protection_level=level, is_localized=False)
        return supervisor.judged(estimate, self._context.settings.alert_limit)

    def cause(self, stamp: int) -> Cause:
        """Why the estimate at `stamp` is not localized."""
        estimate = self._history.estimate(stamp)
        if estimate is None:
            return NO_ESTIMATE
        set_aside = list(filter(_sets_aside, self._history.engine.status().exclusions))
        off_datum = self._datum.disputed_by(stamp)
        return cause_of(Facts(estimate, self._latest.at(stamp), set_aside, off_datum, self._context.settings))

    def memory(self) -> Memory:
        """What a later start should know, as of the last estimate."""
        memory = self._remembered(self._history.reached)
        odometry = self._local.pose if self._local else self._history.engine.memory.odometry
        datum = (*self.map.datum, self.map.yaw) if self.map else None
        return memory._replace(datum=datum, odometry=odometry, settings=premises(self._context.settings))

    def _remembered(self, stamp: int) -> Memory:
        self._history.estimate(stamp)  # If the arithmetic fails, that leaves a fresh engine.
        return self._history.engine.remembered(stamp)

    def local(self, stamp: int, estimate: Estimate | None) -> Estimate | None:
        """With publish_local, the dead reckoning in the odom frame. Each call steps it on to its stamp."""
        if self._local is None:
            return None
        if abs(stamp - self._calibrated) > _TIDYING:
            self._calibrated = stamp
            self._local.calibrate(self._history.engine.status())
        return self._local.at(stamp, estimate)

    def findings(self) -> list[Finding]:
        """What has been noticed since the last call."""
        findings = self._context.findings
        self._context.findings = []
        return findings

    def standing(self) -> list[Finding]:
        """The findings whose cause has been seen since the last call."""
        context = self._context
        exclusions = self._history.engine.status().exclusions
        keys = context.repeated | {(each.code, each.source) for each in exclusions if each.until is None}
        keys |= {
            (code, source)
            for source in self._clocks.restamping
            for code in ("clock_offset", "clock_mismatch")
        }
        context.repeated = set()
        return [finding for key, finding in context.said.items() if key in keys or finding.code in _LASTING]

    def status(self, stamp: int) -> Status:
        estimate = self.estimate(stamp)
        engine = self._history.engine.status()
        inputs: dict[str, InputStatus] = {
            source: counts.status(stamp, engine.health.get(source)) for source, counts in self._counts.items()
        }
        for source, status in inputs.items():
            status.exclusions = tuple(each for each in engine.exclusions if each.source == source)
            status.is_set_aside = any(map(_sets_aside, status.exclusions))
        for frame in (each for each in engine.frames if each.source in inputs):
            inputs[frame.source].frame = frame
            inputs[frame.source].datum = self.map.datum_of(frame) if self.map else None
        mode = estimate.mode if estimate else Mode.WAITING
        return Status(mode, engine.model, inputs, by_name(engine.calibration), dict(engine.regimes))

    def drop(self, source: str, reason: str, count: int = 1) -> None:
        """Count messages that the driver shed or lost."""
        self._counts[source].drop(reason, count)

    def reset(self) -> None:
        """Forget the estimate and all that was learnt. The datum and the counts stay."""
        self._start_from(Memory())

    def _start_from(self, memory: Memory) -> None:
        self._supervisor = Supervisor()
        self._is_placed = memory.pose is not None
        engine = Textbook if self._context.settings.speed_update == "textbook" else Estimator
        self._history = History(self._context, engine(self._context, memory))

    def set_datum(self, latitude: float, longitude: float, altitude: float = 0.0, yaw: float = 0.0) -> None:
        """Move the map's origin, and start afresh in the new map."""
        altitude = altitude if math.isfinite(altitude) else 0.0
        datum = replace(self._context.settings, datum=(latitude, longitude, altitude)).datum
        if self.map is None or (self.map.datum, self.map.yaw) != (datum, yaw):
            self.reset()
        latitude, longitude, altitude = datum
        self._datum.set(latitude, longitude, altitude, yaw)

    def set_pose(
        self,
        stamp: int,
        east: float,
        north: float,
        yaw: float,
        covariance: Covariance | None = None,
        var_yaw: float | None = None,
    ) -> None:
        """Replace the estimate. Fixes that go on contradicting the new one win in the end."""
        if isinstance(screened(Fix(stamp, "", east, north)), str) or not abs(yaw) < 1e6:
            raise ValueError(f"the pose must be finite and on the map, not ({east}, {north}) with yaw {yaw}")
        if self._now is not None:
            stamp = max(stamp, self._now - self._span + 1)
        covariance = usable_covariance(covariance) or _PLACEMENT_COVARIANCE
        placement = Placement(
            stamp, "", east, north, yaw, covariance, usable_variance(var_yaw) or _PLACEMENT_VAR_YAW
        )
        self._is_placed = True
        while not self._history.add(placement):  # On a paused clock, the later of two must win.
            placement = placement._replace(source=placement.source + "+")

    def configure(self, settings: Settings) -> None:
        """Change settings while running. Raises SettingsError, and changes nothing, if one cannot be."""
        for name, parameter in PARAMETERS.items():
            if not parameter.live and getattr(settings, name) != getattr(self._context.settings, name):
                raise SettingsError(f"{name} cannot change while running; set it at start-up")
        before = self._context.settings
        self._context.settings = settings
        if self._now is not None and _is_upheaval(before, settings):
            memory = self._remembered(self._history.run_to_end())
            pose = memory.pose and memory.pose._replace(var_yaw=memory.pose.var_yaw + _PLACEMENT_VAR_YAW)
            self._start_from(Memory(memory.stamp, pose=pose))

    def fix_records(self) -> list[FixRecord]:
        self._history.run_to_end()
        return self._history.engine.fix_records()

    def smoothed(self, stamps: Sequence[int]) -> Iterator[Estimate]:
        """The estimates at `stamps`, each from the whole recording."""
        end = self._history.run_to_end()
        steps = snapshot(self._history.engine).smoothed(end)
        supervisor = Supervisor()
        return (self._judged(each, supervisor) for each in resampled(steps, stamps))


def _sets_aside(exclusion: Exclusion) -> bool:
    """Whether it lasts, and is not of a part that many sound sensors lack."""
    is_lacking = (exclusion.quantity, exclusion.code) == (WHEEL_YAW_RATE, "yaw_rate_unfilled")
    return exclusion.until is None and not (is_lacking or exclusion.quantity == ACCELEROMETER)


def _is_upheaval(before: Settings, after: Settings) -> bool:
    """Whether a noise comes back from far off its default. What was learnt meanwhile is then worthless."""
    noises = (name for name, each in PARAMETERS.items() if each.live and each.limits and min(each.limits) > 0)
    for name in noises:
        old, new = (abs(math.log(getattr(each, name) / getattr(Settings, name))) for each in (before, after))
        if old - new > _UPHEAVAL:
            return True
    return False
