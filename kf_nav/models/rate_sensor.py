"""An odometer or gyro with a scale error k and a bias b. Of a true rate r it reads

    z = (1 + k)·r + g·b

g is 1 for a gyro. For a yaw rate from wheels or steering it is the speed, because unequal wheels and an
off-centre steering angle bend the path by so much per metre.
"""


def true_rate(
    reading: float, scale_error: float, bias: float, bias_gain: float
) -> tuple[float, float, float]:
    """r, and its derivatives by k and b."""
    gain = 1 / max(1 + scale_error, 0.1)  # A scale near zero is no calibration but a dead sensor.
    rate = (reading - bias_gain * bias) * gain
    return rate, -rate * gain, -bias_gain * gain
