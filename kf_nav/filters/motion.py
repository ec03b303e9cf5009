"""How the state moves. A model is validated and factored once, when it is built, and never changes."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from kf_nav.filters.checks import (
    check_callable,
    checked,
    checked_duration,
    checked_factor,
    checked_fraction,
    checked_square,
    real,
)
from kf_nav.filters.factors import Array, factor_of, symmetric, triangular
from kf_nav.filters.hybrid import integrate

ModelFunction = Callable[..., ArrayLike]
_DT_UNUSED = "dt is only for a ContinuousMotion: a discrete model has its step built in"


class Motion:  # Not an ABC, whose isinstance test is slow enough to show in a step.
    _size: int

    def _propagate(
        self, mean: Array, control: ArrayLike | None, dt: float | None
    ) -> tuple[Array, Array, Array]:
        """The next mean, the transition and the noise factor."""
        raise NotImplementedError


class LinearMotion(Motion):
    """x ← F x + B u + w, with `transition` F, `control_matrix` B and w of covariance `noise`."""

    def __init__(
        self, transition: ArrayLike, noise: ArrayLike, control_matrix: ArrayLike | None = None
    ) -> None:
        self._transition = checked_square("transition", transition)
        self._size = len(self._transition)
        self._noise_factor = checked_factor("noise", noise, self._size)
        self._control_matrix = _checked_control_matrix(control_matrix, self._size)

    @property
    def transition(self) -> Array:
        return self._transition.copy()

    @property
    def noise(self) -> Array:
        return self._noise_factor.T.dot(self._noise_factor)

    @property
    def control_matrix(self) -> Array | None:
        return None if self._control_matrix is None else self._control_matrix.copy()

    def _propagate(
        self, mean: Array, control: ArrayLike | None, dt: float | None
    ) -> tuple[Array, Array, Array]:
        if dt is not None:
            raise ValueError(_DT_UNUSED)
        mean = self._transition.dot(mean)
        if control is not None:
            if self._control_matrix is None:
                raise ValueError("control was given, but the motion has no control_matrix")
            mean += self._control_matrix.dot(checked("control", control, self._control_matrix.shape[1:]))
        return mean, self._transition, self._noise_factor


class NonlinearMotion(Motion):
    """x ← f(x) + w, with w of covariance `noise`: the extended Kalman filter's prediction.

    `function` and `jacobian` (∂f/∂x) are called with x, or with x and u when a prediction has a control.
    """

    def __init__(self, function: ModelFunction, jacobian: ModelFunction, noise: ArrayLike) -> None:
        check_callable(function=function, jacobian=jacobian)
        self._function, self._jacobian = function, jacobian
        self._noise_factor = checked_factor("noise", noise)
        self._size = len(self._noise_factor)

    def _propagate(
        self, mean: Array, control: ArrayLike | None, dt: float | None
    ) -> tuple[Array, Array, Array]:
        if dt is not None:
            raise ValueError(_DT_UNUSED)
        size, extra = self._size, _control_arguments(control)
        moved = checked("the motion's function", self._function(mean.copy(), *extra), (size,))
        transition = checked("the motion's jacobian", self._jacobian(mean.copy(), *extra), (size, size))
        return moved, transition, self._noise_factor


class ContinuousMotion(Motion):
    """ẋ = f(x) + w, with white w of spectral density `noise_density`: the hybrid filter's prediction.

    `function` and `jacobian` (∂f/∂x) are called with x, or with x and u when a prediction has a control,
    which is held over the step. A prediction of any length is split into integration steps that each keep
    their estimated error under `tolerance`, in the states' own units.
    """

    def __init__(
        self,
        function: ModelFunction,
        jacobian: ModelFunction,
        noise_density: ArrayLike,
        tolerance: float = 1e-8,
    ) -> None:
        check_callable(function=function, jacobian=jacobian)
        self._function, self._jacobian = function, jacobian
        factor = checked_factor("noise_density", noise_density)
        self._size = len(factor)
        self._density_factor = factor[factor.any(axis=1)]
        self._tolerance = checked_fraction("tolerance", tolerance)

    def _propagate(
        self, mean: Array, control: ArrayLike | None, dt: float | None
    ) -> tuple[Array, Array, Array]:
        if dt is None:
            raise ValueError("dt is needed to predict with a ContinuousMotion")
        dt = checked_duration("dt", dt)
        size, extra = self._size, _control_arguments(control)
        checked("the motion's function", self._function(mean.copy(), *extra), (size,))
        checked("the motion's jacobian", self._jacobian(mean.copy(), *extra), (size, size))

        # Away from the start a NaN is no error yet: the integrator answers it with a shorter step.
        def rate(state: Array) -> Array:
            return real("the motion's function", self._function(state.copy(), *extra)).reshape(size)

        def jacobian(state: Array) -> Array:
            return real("the motion's jacobian", self._jacobian(state.copy(), *extra)).reshape(size, size)

        with np.errstate(over="ignore", invalid="ignore"):
            return integrate(rate, jacobian, self._density_factor, mean, dt, self._tolerance)


def discretise(
    dynamics: ArrayLike, noise_density: ArrayLike, dt: float, control_matrix: ArrayLike | None = None
) -> LinearMotion:
    """The exact step over dt of ẋ = A x + B u + w, with u held and white w of spectral density W.

    Van Loan's method: exp([[−A, W], [0, Aᵀ]] h) = [[·, F⁻¹Q], [0, Fᵀ]]. Its −A overflows for a mode that dies
    out within the step, so it is applied to a short h = dt / 2ᵏ, and the result is doubled k times.
    """
    dynamics = checked_square("dynamics", dynamics)
    size = len(dynamics)
    density_factor = checked_factor("noise_density", noise_density, size)
    dt = checked_duration("dt", dt)
    control_matrix = _checked_control_matrix(control_matrix, size)

    doublings = max(0, math.frexp(np.linalg.norm(dynamics, 1) * dt)[1])
    step = math.ldexp(dt, -doublings)
    scale = np.abs(density_factor).max() or 1.0  # Q is linear in W, so W's size need not strain expm.
    density = (density_factor / scale).T.dot(density_factor / scale)
    zero, short = np.zeros((size, size)), dynamics * step
    van_loan = expm(np.block([[-short, density], [zero, short.T]]))
    transition = van_loan[size:, size:].T
    factor = factor_of(symmetric(transition.dot(van_loan[:size, size:]))) * (scale * math.sqrt(step))
    held = expm(np.block([[short, np.eye(size)], [zero, zero]]))[:size, size:] * step  # ∫ exp(A s) ds

    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(doublings):
            factor = triangular(np.concatenate((factor.dot(transition.T), factor)))
            held = held + transition.dot(held)
            transition = transition.dot(transition)
        noise = factor.T.dot(factor)
    if not (np.isfinite(transition).all() and np.isfinite(noise).all()):
        raise ValueError(f"dt = {dt:g} is too long: these dynamics grow past the range of a float")
    noise[:, noise.diagonal() == 0.0] = noise[noise.diagonal() == 0.0] = 0.0  # Squares underflow first.
    return LinearMotion(transition, noise, None if control_matrix is None else held.dot(control_matrix))


def _checked_control_matrix(matrix: ArrayLike | None, size: int) -> Array | None:
    return None if matrix is None else checked("control_matrix", matrix, (size, None))


def _control_arguments(control: ArrayLike | None) -> tuple[Array, ...]:
    if control is None:
        return ()
    control = checked("control", control, (None,))
    control.flags.writeable = False  # Every call of the step shares it.
    return (control,)
