"""The default engine. It hands each measurement to its source, and decides when the filter steps."""

from collections.abc import Sequence
from typing import Any

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND, Placement
from kf_nav.core.memory import Memory
from kf_nav.core.results import Estimate, FixRecord
from kf_nav.core.snapshot import snapshot
from kf_nav.estimation.engine import Engine, EngineStatus
from kf_nav.estimation.filter import Filter
from kf_nav.estimation.imm import ModeSequence
from kf_nav.estimation.resumption import Resumption
from kf_nav.estimation.smoothing import Tape, smoothed_steps
from kf_nav.estimation.sources import SOURCES
from kf_nav.estimation.sources.source import NOW
from kf_nav.estimation.state import Log
from kf_nav.filters.factors import Array

_STEP = 500_000_000  # ns; rates are folded into steps this long, unless a source wants one sooner
_SILENT_SHARE = 0.1  # In silence a step is this share of its length so far,
_SILENT_SLACK = 1.25  # and the last may be longer by this factor.


class Estimator(Engine):
    """Steps follow from the measurements alone, not from their order of arrival or the output rate."""

    stamp: int

    def __init__(
        self, context: Context, memory: Memory | None = None, modes: ModeSequence | None = None
    ) -> None:
        super().__init__(context, memory)
        self.filter = Filter(context, self.memory, modes)
        pose = self.memory.pose
        self._resumption = Resumption(pose, False, self.memory.is_clock_sound) if pose else None
        self._longest = _STEP  # ns, for the open step
        self._tape = Tape()  # of what was absorbed

    def absorb(self, measurements: Sequence[Any]) -> None:
        if self.stamp is None:
            self.stamp = self.filter.stamp = measurements[0].stamp
        if self.context.is_smoothable:
            self._tape = self._tape.extended(measurements)
        sources = self.filter.sources
        for measurement in measurements:
            stamp = measurement.stamp
            name = measurement.source
            if stamp - self.stamp >= self._longest and stamp > self.filter.heard:
                self._catch_up(stamp)
            self.filter.heard = stamp
            if self._resumption:
                self._resume(self._resumption, measurement)
            if (source := sources.get(name)) is None:
                if isinstance(measurement, Placement):
                    self._place(measurement, is_stored=False)
                    continue
                source = sources[name] = SOURCES[type(measurement)](name, self.context)
            if (wait := source.add(measurement, self.filter.view)) == NOW:
                self._step(stamp)
            elif wait:
                self._longest = wait

    def _step(self, stamp: int) -> None:
        self.filter.step(stamp)
        self._open_step()

    def _place(self, placement: Placement, is_stored: bool) -> None:
        self.filter.place(placement, is_stored)
        self._open_step()

    def _open_step(self) -> None:
        self.stamp = self.filter.stamp
        if self.filter.is_started:
            self._longest = _STEP

    def _resume(self, resumption: Resumption, measurement: Any) -> None:
        if placement := resumption.offer(measurement, self.context.settings):
            self._place(placement, is_stored=True)
        self._resumption = None if resumption.is_over else resumption

    def _catch_up(self, stamp: int) -> None:
        """Take the step that the last measurement made due, then ever longer ones through any silence."""
        heard = self.filter.heard
        if heard - self.stamp >= self._longest:
            self._step(heard)
        while stamp - self.stamp > _SILENT_SLACK * self._silent_step:
            if self.filter.is_started and self.filter.motion.inputs.speed and not self._resumption:
                self._resumption = Resumption(self.filter.stored_pose(heard), is_running=True)
            self._step(self.stamp + self._silent_step)

    @property
    def _silent_step(self) -> int:
        return max(SECOND, int((self.stamp - self.filter.heard) * _SILENT_SHARE))

    def estimate(self, stamp: int) -> Estimate | None:
        if self.filter.is_started and stamp - self.stamp >= _STEP:
            self._catch_up(stamp)
        return self.filter.estimate(stamp)

    def status(self) -> EngineStatus:
        return self.filter.status()

    def remembered(self, stamp: int) -> Memory:
        waiting = self._resumption.pose if self._resumption else None
        if not self.filter.is_started:
            return self.memory._replace(pose=waiting)
        return self.filter.remembered(stamp, waiting or self.filter.stored_pose(stamp))

    def fix_records(self) -> list[FixRecord]:
        return self.filter.fix_log.entries(FixRecord)

    def smoothed(self, end: int) -> list[Estimate]:
        """Run again as one filter, in the regimes that hindsight favours, and smooth that.

        Its log would fill the memory. So it is copied before each part, and each is run again in its turn.
        """
        if not self.filter.is_started:
            return []
        starts = self._starts_of_parts()
        antenna = self.filter.antenna.misplacement
        estimates: dict[int, Estimate] = {}
        belief = None
        while starts:
            again = starts.pop()
            again.absorb(self._tape.part(len(starts)))
            belief = belief or again._last_belief(end)
            steps, belief = smoothed_steps(again.filter.state.log or Log(), *belief, antenna)
            for step in steps:
                estimates.setdefault(step.stamp, step)
        return sorted(estimates.values())

    def _starts_of_parts(self) -> list["Estimator"]:
        modes = self.filter.imm.in_hindsight(self.filter.state)
        starts = [Estimator(Context(self.context.settings), self.memory, modes)]
        for index in range(len(self._tape.packed)):
            start = snapshot(starts[-1])
            start.absorb(self._tape.part(index))
            start.filter.empty_log()
            starts.append(start)
        return starts

    def _last_belief(self, end: int) -> tuple[Array, Array]:
        """The mean and the factor of its one mode, after a last step."""
        self.estimate(end)
        self._step(end)
        self.filter.note_epoch()
        bank = self.filter.state.bank
        return bank.means[0], bank.factors[0]
