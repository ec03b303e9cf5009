"""A receiver that slides away from the odometry: is that multipath, or is the odometry wrong?

Either fits the fixes. Under fixes of a metre or more it is multipath, unless it has the shape of an
odometry's error, or lasts too long.
"""

import cmath
import math

import numpy as np

from kf_nav.filters.factors import Array
from kf_nav.models.regimes import AS_STATED, COARSE, EXACT, FIX_REGIMES, WHITE

_MEMORY = 120.0  # s, over which the regimes show what kind of receiver it is
_FIRST_DOUBT = 5.0  # s that count for no regime, so that a few fixes prove nothing
_EXACT_SHARE = 0.8  # of that time
_HONEST_SHARE = 0.5

_SPAN = 3.0  # s, over which the slide and the way driven are taken
_CLEAR = 2.0  # stated sigmas of slide
_CONE = 0.3  # the tangent of the largest angle between a slip and the track
_LEAST_LOSS = 0.3  # of the way by the wheels, that the fixes miss where wheels spin
_MOST_LOSS = 1.25
_STUCK = 0.5  # of that way; fixes that make less of it, in any direction, stand
_ROLLING = 0.3 * _SPAN  # m, the least way that counts as driving
_LEAST_TURN = 0.4  # rad
_SAME_LENGTH = 0.3  # of the way
_LASTING = 2.0  # s for which such a shape must hold
_SPINNING = 3.0  # s for which that of spinning wheels must, to rule multipath out
_BENEFIT = 3.0  # s for which slip then stays possible

_FAR = 3.0  # stated sigmas of bias, from which a slide is timed
_LONGEST_MULTIPATH = 35.0  # s, or the time for which the fixes have agreed, if that is less
_LONGEST_GLITCH = 5.0  # s, the same for precise fixes
_OUTAGE = 60.0  # s, after which the fixes must agree anew
_DOUBT = 0.07  # of an overdue bias, per √s


class Slides:
    def __init__(self) -> None:
        self.is_exact = False  # whether the receiver has proved to be RTK, whatever it states
        self.is_coarse = False
        self.doubt = 0.0  # m/√s, by which its bias may really be the position's error
        self._shares = np.zeros(len(FIX_REGIMES))  # of the recent time
        self._heard = _FIRST_DOUBT  # s
        self._fix: complex | None = None  # the last
        self._driven = 0j  # m in the map by the wheels, since that
        self._heading = 1 + 0j
        self._way = 0.0  # m forwards by the wheels, lately
        self._slide = 0j  # m forwards and left, of the fixes against that
        self._fastest = 0.0  # m, the most that way has been
        self._suspect = 0.0  # s for which the slide has had the shape of an odometry's error
        self._spinning = 0.0  # s, the same for that of spinning wheels alone
        self._is_clear = False
        self._benefit = 0.0  # s
        self._agreed = 0.0  # s with a small bias, since the last outage
        self._far = 0.0  # s with a large one
        self._unweighed = 0.0  # s of fixes since the last that was used
        self._was_still = False  # whether the wheels were when that began, as if the vehicle was carried

    @property
    def rule_out_slip(self) -> bool:
        return self.is_coarse and self._benefit <= 0

    @property
    def is_multipath(self) -> bool:
        """Whether a slide is under way, which must teach the odometry nothing."""
        return self.rule_out_slip and self._is_clear

    @property
    def shows_spin(self) -> bool:
        return self.is_coarse and self._spinning > _SPINNING

    @property
    def rule_out_multipath(self) -> bool:
        """It would go on explaining all, since the moment has passed at which a slip could have begun."""
        return self.shows_spin or (self.is_coarse and self.doubt > 0 and self._was_still)

    def drive(self, velocity: complex, facing: complex, dt: float) -> None:
        self._heading = facing
        self._driven += velocity * self._heading * dt
        self._benefit -= dt

    def hear(self, fix: complex, sigma: float, seconds: float) -> None:
        """A fix with this stated sigma, so long after the last."""
        if self._fix is not None:
            kept = math.exp(-seconds / _SPAN)
            self._slide = kept * self._slide + (fix - self._fix - self._driven) / self._heading
            self._way = kept * self._way + (self._driven / self._heading).real
            self._fastest = max(self._fastest, abs(self._way))
        self._fix = fix
        self._driven = 0j
        self._unweighed += min(seconds, _SPAN)
        if seconds > _OUTAGE:
            self._agreed = 0.0
        is_suspect = looks_like_slip(self._slide, self._way) or looks_like_turn(self._slide, self._way)
        is_suspect &= abs(self._slide + self._way) < _MOST_LOSS * self._fastest + _ROLLING
        self._suspect = self._suspect + min(seconds, 1.0) if is_suspect else 0.0
        is_spin = looks_like_slip(self._slide, self._way) and self._slide.real * self._way < 0
        change = min(seconds, 1.0) * (1 if is_spin else -1)
        self._spinning = min(max(self._spinning + change, 0.0), _SPINNING + _BENEFIT)
        self._is_clear = abs(self._slide) > _CLEAR * sigma
        # A receiver that has been as good as it states seldom slides, and its noise hides the shape at first.
        is_honest = self._shares[AS_STATED] + self._shares[WHITE] > _HONEST_SHARE * self._shares.sum()
        if self._suspect > _LASTING or self.shows_spin or (is_honest and (is_suspect or not self._is_clear)):
            self._benefit = _BENEFIT

    def learn(self, sigma: float, chances: Array, bias: float, seconds: float) -> None:
        """After the update: from the stated sigma, each regime's probability, and the bias in metres."""
        self._heard = min(self._heard + seconds, _MEMORY)
        self._shares = self._shares + (chances - self._shares) * min(seconds / self._heard, 1.0)
        self.is_exact = self._shares.item(EXACT) > _EXACT_SHARE
        self.is_coarse = sigma > COARSE and not self.is_exact
        if bias > _FAR * sigma:
            self._far += self._unweighed
        else:
            self._far = 0.0
            self._was_still = abs(self._way) < _ROLLING
            self._agreed += seconds
        self._unweighed = 0.0
        patience = min(self._agreed, _LONGEST_MULTIPATH) if self.is_coarse else 0.0
        self.doubt = _DOUBT * bias if self._far > max(patience, _LONGEST_GLITCH) else 0.0


def looks_like_slip(slide: complex, way: float) -> bool:
    """Wheels that spin or lock err along the track. Multipath has any direction."""
    if abs(way) > _ROLLING and abs(way + slide) < _STUCK * abs(way):
        return True
    if abs(slide.imag) >= _CONE * abs(slide.real):
        return False
    if abs(slide.real) > _MOST_LOSS * abs(way):
        return abs(slide.real) > _ROLLING and (slide.real * way > 0 or abs(way) < _ROLLING)
    return -slide.real / way > _LEAST_LOSS


def looks_like_turn(slide: complex, way: float) -> bool:
    """A wrong heading turns the way, and keeps its length."""
    if abs(way) < _ROLLING:
        return False
    length, angle = cmath.polar(1 + slide / way)
    return abs(length - 1) < _SAME_LENGTH and abs(angle) > _LEAST_TURN
