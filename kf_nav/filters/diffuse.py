"""The information form's start from zero information, for as long as some direction is still unknown."""

import numpy as np
from scipy.linalg import block_diag

from kf_nav.filters.belief import Belief, Innovation, NotApplicable
from kf_nav.filters.factors import Array, identity, triangular, unit_rows, whiten
from kf_nav.filters.forms import Information, SquareRootQR
from kf_nav.filters.smoother import regress

_RANK_TOLERANCE = 1e-10
_NOISE = "measurement noise, which this form inverts,"


class Diffuse(Belief):
    """x = known + D δ, where nothing is known of δ: the orthonormal D spans the information's null space.

    Carrying D, not a singular information matrix, keeps rounding from passing for information and allows a
    singular transition. Once D is empty, this becomes the ordinary information form.
    """

    __slots__ = ("known", "unknown")

    def __init__(self, known: Belief, unknown: Array) -> None:
        self.mean, self.known, self.unknown = known.mean, known, unknown

    @classmethod
    def from_factor(cls, mean: Array, factor: Array) -> Belief:
        return Information.from_factor(mean, factor)

    @classmethod
    def of_size(cls, size: int) -> Belief:
        return cls(SquareRootQR(np.zeros(size), np.zeros((size, size))), identity(size))

    def undetermined(self, wanted: str) -> NotApplicable:
        size, count = self.unknown.shape
        return NotApplicable(
            f"{wanted} needs a determined state, but {count} of its {size} directions are unknown"
        )

    @property
    def factor(self) -> Array:
        raise self.undetermined("the factor")

    @property
    def covariance(self) -> Array:
        raise self.undetermined("the covariance")

    def overflowed(self) -> bool:
        return self.known.overflowed()

    def predict(self, mean: Array, transition: Array, noise_factor: Array) -> Belief:
        directions = np.linalg.svd(transition.dot(self.unknown))[0]
        known = self.known.predict(mean, transition, noise_factor)
        return self._next(known, directions[:, : self._rank_through(transition)])

    def update(self, residual: Array, jacobian: Array, noise_factor: Array) -> tuple[Belief, Innovation]:
        """Rotate the whitened measurement into values that see δ, and so fix it, and values that do not.

        Only the latter could be predicted, so they alone make up the innovation, which may be empty.
        """
        rank = self._rank_through(jacobian)
        if rank == 0:
            known, innovation = self.known.update(residual, jacobian, noise_factor)
            return Diffuse(known, self.unknown), innovation
        noise_factor = triangular(noise_factor)
        whitening = whiten(noise_factor, identity(len(residual)), _NOISE)
        rows = whitening.dot(jacobian)
        left, values, right = np.linalg.svd(rows.dot(self.unknown))
        seeing, blind = left.T[:rank], left.T[rank:]
        known, innovation = self.known, Innovation(np.zeros(0), np.zeros((0, 0)), np.zeros(0))
        if len(blind):
            # An orthonormal basis of the same values keeps the likelihood in the measurement's own units.
            basis = np.linalg.qr(blind.dot(whitening).T)[0]
            noise_factor = triangular(noise_factor.dot(basis))
            known, innovation = known.update(residual.dot(basis), basis.T.dot(jacobian), noise_factor)
        gain = self.unknown.dot(right[:rank].T / values[:rank]).dot(seeing)
        mean = known.mean + gain.dot(whitening.dot(residual) - rows.dot(known.mean - self.mean))
        known = known.predict(mean, identity(len(mean)) - gain.dot(rows), gain.T)
        return self._next(known, self.unknown.dot(right[rank:].T)), innovation

    def regress(self, transition: Array, noise_factor: Array) -> tuple[Array, Array]:
        """The smoother's regression. Part of the next state fixes δ; the rest is regressed on as usual."""
        size, count = self.unknown.shape
        if self._rank_through(transition) < count:
            raise NotApplicable(
                "smoothing needs determined states, but a transition erased an unknown direction"
            )
        left, values, right = np.linalg.svd(transition.dot(self.unknown))
        fixing = self.unknown.dot(right.T / values).dot(left.T[:count])
        # Both states' errors in terms of the independent sources [known part's error, process noise].
        sources = block_diag(self.known.factor, triangular(noise_factor))
        following = np.hstack((transition, identity(size)))
        present = np.eye(size, 2 * size) - fixing.dot(following)
        if count == size:
            return fixing.T, sources.dot(present.T)
        blind = left.T[count:]
        gain_t, unexplained = regress(sources, blind.dot(following), np.zeros((0, len(blind))))
        return fixing.T + blind.T.dot(gain_t).dot(present.T), unexplained.dot(present.T)

    def _rank_through(self, matrix: Array) -> int:
        values = np.linalg.svd(unit_rows(matrix).dot(self.unknown), compute_uv=False)
        return int((values > _RANK_TOLERANCE).sum())

    def _next(self, known: Belief, unknown: Array) -> Belief:
        return Diffuse(known, unknown) if unknown.size else self.from_factor(known.mean, known.factor)
