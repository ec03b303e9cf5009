"""The first half minute is filtered again, a few times, with the noise levels that it has shown so far.

Heading, scale and latency are mostly learnt at the start, before the noise is known. Learnt from fixes that
were trusted too much, they would be wrong with confidence, and would stay so for minutes.
"""

from collections.abc import Sequence

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND, Fix
from kf_nav.core.results import Estimate
from kf_nav.estimation.engine import Engine, Input, View
from kf_nav.estimation.tracker import Tracker

_REVIEWS = (2, 4, 8, 16, 32)  # s after the first fix


class Opening(Engine):
    """A Tracker, with what it takes to run its start again."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._tracker = Tracker(context)
        self._before: Tracker | None = None  # as it was before the first fix, until the last review
        self._since: list[Input] = []
        self._reviews: tuple[int, ...] = _REVIEWS if context.settings.adapt_noise else ()

    def copy(self) -> "Opening":
        twin = super().copy()
        twin._tracker, twin._since = self._tracker.copy(), self._since.copy()
        return twin

    def absorb(self, measurements: Sequence[Input]) -> None:
        if not self._reviews:
            self._tracker.absorb(measurements)
        else:
            for measurement in measurements:
                if self._reviews and (self._before or isinstance(measurement, Fix)):
                    self._absorb_early(measurement)
                else:
                    self._tracker.absorb((measurement,))
        self.stamp = self._tracker.stamp

    def _absorb_early(self, measurement: Input) -> None:
        before = self._before = self._before or self._tracker.copy()
        self._since.append(measurement)
        self._tracker.absorb((measurement,))
        age = (measurement.stamp - self._since[0].stamp) / SECOND
        if age >= self._reviews[0] and (isinstance(measurement, Fix) or age > 2 * self._reviews[-1]):
            again = before.copy()
            again.rerun(self._since, self._tracker)
            self._tracker, self._reviews = again, tuple(review for review in self._reviews if review > age)
            if not self._reviews:
                self._before, self._since = None, []

    def estimate(self, stamp: int) -> Estimate | None:
        return self._tracker.estimate(stamp)

    def finish(self, stamp: int) -> None:
        self._tracker.finish(stamp)

    def view(self) -> View:
        return self._tracker.view()
