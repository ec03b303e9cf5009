"""The update by a position source, worked out but not yet taken over, and how well the fix fitted."""

from typing import NamedTuple

import numpy as np

from kf_nav.core.measurements import Fix
from kf_nav.core.results import FixRecord, Learnt
from kf_nav.estimation.imm import HeldOff, Imm, motion_regimes
from kf_nav.estimation.sources.position import PositionSource
from kf_nav.estimation.sources.source import View
from kf_nav.estimation.state import State
from kf_nav.filters.factors import Array, positive_diagonal

_SLACK = 0.01, 0.015  # m, plus s at the vehicle's speed


class Misfit(NamedTuple):
    """Of a batch of fixes, in the mode that was the likeliest before it."""

    residual: complex
    offset: complex  # from the position alone, so with the source's bias
    variance: float  # of the residual, per axis
    nis: float
    is_unexplained: bool  # by every mode
    slack: float  # m, by which mounting and timing may set two sound sources apart
    is_witnessed: bool  # whether other sensors would have felt any true motion: none is missing or slipping


class PositionUpdate(NamedTuple):
    state: State
    misfit: Misfit
    offset: complex  # the misfit's, after the update
    gate: float
    triangle: Array  # a factor of the residual's covariance
    log_likelihood: float

    @classmethod
    def of(cls, source: PositionSource, view: View, imm: Imm) -> "PositionUpdate":
        state, observation = view.state, source.observe(view)
        best, (updated, fit) = state.bank.weights.argmax(), state.updated(observation)
        bank, log_likelihood = updated.bank.weighed(fit.log_likelihoods)
        residual, triangle = observation.residuals.item(best), fit.triangles[best]
        is_unexplained = imm.is_unexplained(HeldOff(*source.batch.fix[:2]), fit.nis.min() / observation.gate)
        offset = residual + complex(*state.means(source.key)[best, :2].tolist())
        variance = float((triangle * triangle).sum()) / 2
        speed, turn, imu = view.motion.inputs[:3]
        is_witnessed = bool(turn and (speed or imu) and not motion_regimes(state).slips[best])
        slack = _SLACK[0] + _SLACK[1] * abs(view.motion.forward_speed(state))
        misfit = Misfit(residual, offset, variance, fit.nis.item(best), is_unexplained, slack, is_witnessed)
        left = residual - observation.jacobians[best].dot(bank.means[best] - state.bank.means[best])
        left += complex(*updated.means(source.key)[best, :2].tolist())
        return cls(
            State(bank, *updated[1:]), misfit, complex(left), observation.gate, triangle, log_likelihood
        )

    @property
    def is_outlier(self) -> bool:
        return self.misfit.nis > self.gate

    def record(self, fix: Fix, is_set_aside: bool, calibration: dict[str, Learnt]) -> FixRecord:
        residual, factor = self.misfit.residual, positive_diagonal(self.triangle)
        innovation, weight = (residual.real, residual.imag), min(self.gate / max(self.misfit.nis, 1e-9), 1.0)
        east, north = np.linalg.norm(factor, axis=0).tolist()
        first, second = np.linalg.solve(factor.T, innovation).tolist()
        fit = (east, north), (first, second), weight * (not is_set_aside), self.log_likelihood
        return FixRecord(*fix[:4], innovation, *fit, calibration)
