"""The states that hold how far a sole receiver's antenna is from its stated place.

The position state is the point that the stated lever arm implies. If the antenna is δ from its stated place,
that point is δ from the base. So δ enters the prediction as a slide in turns, and the output as a shift.
"""

from typing import NamedTuple

from kf_nav.estimation.state import HOUR, Block, State
from kf_nav.filters.factors import Array

FORWARD = Block(("", "antenna_forward"), 0.5, 100 * HOUR)  # m, the two parts of δ
LEFT = Block(("", "antenna_left"), 0.5, 100 * HOUR)


class Misplacement(NamedTuple):
    """The part of δ that the output applies."""

    offset: complex = 0j  # m, forward + i·left
    variance: float = 0.0  # m², of the error of that
    doubt: float = 0.0  # m, while it is not clear whether the stated place or the learnt one is right


def is_learnt(state: State) -> bool:
    return FORWARD.key in state.blocks


def offsets(state: State) -> Array:
    """δ in each mode."""
    return state.means(FORWARD.key) + 1j * state.means(LEFT.key)


def mean_offset(state: State) -> complex:
    return complex(state.mean(FORWARD.key), state.mean(LEFT.key))
