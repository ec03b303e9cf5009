"""What a measurement says about the state. A model is validated and factored once, and never changes."""

from collections.abc import Callable

from numpy.typing import ArrayLike

from kf_nav.filters.checks import borrowed, check_callable, checked, checked_factor
from kf_nav.filters.factors import Array


class Sensor:
    _noise_factor: Array

    def _linearise(self, mean: Array, measurement: ArrayLike) -> tuple[Array, Array]:
        """The residual and the Jacobian."""
        raise NotImplementedError


class LinearSensor(Sensor):
    """z = H x + v, with `matrix` H and v of covariance `noise`."""

    def __init__(self, matrix: ArrayLike, noise: ArrayLike) -> None:
        self._matrix = checked("matrix", matrix, (None, None))
        self._noise_factor = checked_factor("noise", noise, len(self._matrix))

    def _linearise(self, mean: Array, measurement: ArrayLike) -> tuple[Array, Array]:
        count, size = self._matrix.shape
        if size != len(mean):
            raise ValueError(f"sensor is for {size} states, but the filter has {len(mean)}")
        return borrowed("measurement", measurement, (count,)) - self._matrix.dot(mean), self._matrix


class NonlinearSensor(Sensor):
    """z = h(x) + v, with v of covariance `noise`: the extended Kalman filter's update.

    `function` and `jacobian` (∂h/∂x) are called with x. `residual(z, h(x))`, if given, takes the place of
    z − h(x), for example to wrap an angle.
    """

    def __init__(
        self,
        function: Callable[[Array], ArrayLike],
        jacobian: Callable[[Array], ArrayLike],
        noise: ArrayLike,
        residual: Callable[[Array, Array], ArrayLike] | None = None,
    ) -> None:
        check_callable(function=function, jacobian=jacobian)
        if residual is not None:
            check_callable(residual=residual)
        self._function, self._jacobian, self._residual = function, jacobian, residual
        self._noise_factor = checked_factor("noise", noise)

    def _linearise(self, mean: Array, measurement: ArrayLike) -> tuple[Array, Array]:
        shape = (len(self._noise_factor),)
        measurement = borrowed("measurement", measurement, shape)
        expected = borrowed("the sensor's function", self._function(mean.copy()), shape)
        if self._residual is None:
            residual = measurement - expected
        else:
            residual = checked("the sensor's residual", self._residual(measurement.copy(), expected), shape)
        return residual, borrowed("the sensor's jacobian", self._jacobian(mean.copy()), shape + mean.shape)
