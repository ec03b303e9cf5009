"""What a test returns, and which inputs the failed tests point to."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

from kf_nav.estimation.readings import source_of
from kf_nav.estimation.state import Key

PATIENCE = 15.0  # s for which an input that has stepped is held off; most false RTK fixes end sooner


class Evidence(NamedTuple):
    """Of a test between raw inputs."""

    inputs: tuple[Key, ...]
    window: float = math.inf  # s, the shortest over which they disagree; infinite if they agree
    size: float = 0.0  # m or rad, of the disagreement
    ratio: float = math.nan  # of the first input's reading to the second's, or to the truth
    reason: str = ""  # what is wrong, where the test knows

    @property
    def has_failed(self) -> bool:
        return self.window < math.inf


class Misfit(NamedTuple):
    """Of one measurement against the estimate."""

    quantity: str
    until: float  # when its source will have fallen silent
    offset: complex  # m in the map, or rad for a heading
    sigma: float  # the measurement's own
    variance: float  # of the offset on one axis, which includes the estimate's
    is_outlier: bool
    is_leap: bool = False  # whether it has jumped since the measurement before
    is_witnessed: bool = True  # whether other sensors would have felt a true jump
    is_refuted: bool = False  # whether the fixes show the estimate to be right
    patience: float = PATIENCE  # s for which it may be held off, at most
    small_leap: complex = 0j  # m, of one that the filter takes for its own error
    # Whether the heading stays if it is followed: it has one itself, or is too coarse to refute odometry's.
    keeps_heading: bool = False
    has_own_frame: bool = False
    starts_a_map: bool = False  # whether a localiser has begun anew at its origin, away from a stored pose


class Isolation(NamedTuple):
    suspects: frozenset[Key] = frozenset()
    is_certain: bool = False  # Otherwise there is a dispute: any one of them may be at fault.


def isolated(failed: Sequence[Evidence], outvoted: Collection[str] = ()) -> Isolation:
    """The suspect is the input that all failed tests have in common.

    One sensor may fail in several quantities, as wheels do with one dead encoder. So if there is no such
    input, it is the sensor that they have in common. Of several, it is a sensor that is `outvoted` already.
    """
    tests = [frozenset(each.inputs) for each in failed]
    if not tests:
        return Isolation()
    if common := frozenset.intersection(*tests):
        common = frozenset(key for key in common if source_of(key) in outvoted) or common
        return Isolation(common, len(common) == 1)
    involved = frozenset.union(*tests)
    sensors = set.intersection(*({source for source, _ in test} for test in tests))
    return Isolation(
        frozenset(key for key in involved if source_of(key) in sensors) or involved, len(sensors) == 1
    )
