"""The update by a position source, worked out but not yet taken over, and how well the fix fitted."""

from typing import NamedTuple

import numpy as np

from kf_nav.core.measurements import Fix
from kf_nav.core.results import FixRecord, Learnt
from kf_nav.estimation.imm import HeldOff, Imm
from kf_nav.estimation.integrity.evidence import PATIENCE, Misfit
from kf_nav.estimation.readings import PLACE
from kf_nav.estimation.sources.position import PositionSource
from kf_nav.estimation.sources.source import LEAP_SIGMAS, View
from kf_nav.estimation.state import State
from kf_nav.filters.factors import Array, positive_diagonal

_MOUNTING = 0.01  # m, by which mounting may set two sound sources apart
_TIMING = 0.015  # s, the same for timing
_SOUND = 1.3  # stated sigmas. Of a source that has lately been worse, a leap is as often the way back.
_KEPT = 0.7  # of a leap, which must remain as an offset from the estimate
_NOTICED = 1.5  # sigmas; a leap within the filter's own uncertainty is its own error
_FAR = 5.0  # sigmas from a stored pose, at which a fix wins


class PositionUpdate(NamedTuple):
    """The residual and its figures are those of the mode that was the likeliest before the update."""

    state: State
    residual: complex
    offset: complex  # from the position alone, so with the source's bias
    triangle: Array  # a factor of the residual's covariance
    nis: float
    gate: float
    is_unexplained: bool  # by every mode
    log_likelihood: float

    @classmethod
    def of(cls, source: PositionSource, view: View, imm: Imm) -> "PositionUpdate":
        state = view.state
        observation = source.observe(view)
        best = state.bank.weights.argmax()
        updated, fit = state.updated(observation)
        bank, log_likelihood = updated.bank.weighed(fit.log_likelihoods)
        residual = observation.residuals.item(best)
        fix = source.batch.fix
        return cls(
            updated._replace(bank=bank),
            residual,
            residual + complex(*state.means(source.key)[best, :2].tolist()),
            fit.triangles[best],
            fit.nis.item(best),
            observation.gate,
            imm.is_unexplained(HeldOff(fix.stamp, fix.source), fit.nis.min() / observation.gate),
            log_likelihood,
        )

    @property
    def is_outlier(self) -> bool:
        return self.nis > self.gate

    def misfit(self, source: PositionSource, view: View, is_pose_stored: bool) -> Misfit:
        """For the judge. A stored pose that no fix has confirmed gives way at once."""
        slack = _MOUNTING + _TIMING * abs(view.motion.forward_speed(view.state))
        variance = float((self.triangle * self.triangle).sum()) / 2
        is_far = self.nis > LEAP_SIGMAS**2
        leap = source.batch.leap
        is_leap = leap.is_sure and is_far and _KEPT * abs(leap.step) < abs(self.offset)
        is_small = bool(leap.step) and not is_leap and self.nis > _NOTICED**2 and view.is_reckoning_sound
        is_moved = is_pose_stored and abs(self.offset) ** 2 > _FAR**2 * (variance + source.sigma**2)
        return Misfit(
            PLACE,
            source.heard_until(view),
            self.offset,
            source.sigma,
            variance + slack**2,
            is_outlier=self.is_unexplained or is_moved or (is_far and not source.leads),
            is_leap=is_leap,
            is_witnessed=view.is_witnessed and source.seen_sigma < _SOUND * source.sigma,
            patience=0.0 if is_moved else PATIENCE,
            small_leap=leap.step if is_small else 0j,
            keeps_heading=source.compass is not None
            or (source.error.slides.is_coarse and view.motion.can_dead_reckon(view.state)),
            has_own_frame=source.has_own_frame,
            starts_a_map=is_moved and source.has_own_frame and source.is_at_origin,
        )

    def record(self, fix: Fix, is_set_aside: bool, calibration: dict[str, Learnt]) -> FixRecord:
        factor = positive_diagonal(self.triangle)
        innovation = self.residual.real, self.residual.imag
        return FixRecord(
            fix.stamp,
            fix.source,
            fix.east,
            fix.north,
            innovation,
            sigma=tuple(np.linalg.norm(factor, axis=0).tolist()),
            whitened=tuple(np.linalg.solve(factor.T, innovation).tolist()),
            weight=0.0 if is_set_aside else min(self.gate / max(self.nis, 1e-9), 1.0),
            log_likelihood=self.log_likelihood,
            calibration=calibration,
        )
