"""An odometer or gyro with a scale error k and a bias b. Of a true rate r it reads

    z = exp(k)·r + g·b

g is 1 for a gyro. For a yaw rate from wheels or steering it is the speed, because unequal wheels and an
off-centre steering angle bend the path by so much per metre. With k as a logarithm, ∂r/∂k = −r for every
sensor, so comparing two sensors cannot seem to reveal a scale that they share.
"""

import numpy as np

from kf_nav.filters.factors import Array


def true_rate(
    reading: complex, scale_error: Array, bias: Array | float, bias_gain: float
) -> tuple[Array, Array, Array]:
    """r, and its derivatives by the reading and by b."""
    gain = np.exp(-scale_error)
    return (reading - bias_gain * bias) * gain, gain, -bias_gain * gain
