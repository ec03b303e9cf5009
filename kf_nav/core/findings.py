"""What the Navigator can tell a person, by code. Each message says what was seen and what to do."""

MESSAGES = {
    "clock_offset": (
        "{source} is stamped {offset:.1f} s {direction} the clock that kf_nav runs on, so its messages are "
        "timed by their arrival. Synchronise that sensor's clock; if its data really is that late, raise "
        "history."
    ),
    "clock_mismatch": (
        "{source} is stamped {offset:.0f} s {direction} the clock that kf_nav runs on: these are different "
        "clocks. With a bag or a simulator, set use_sim_time to true and publish /clock; on a robot, set it "
        "to false. Until then, messages are timed by their arrival."
    ),
    "clock_restart": (
        "Time went back by {seconds:.1f} s, as when a bag loops, so the filter has started afresh."
    ),
    "clock_jump": (
        "The clock has stepped by {seconds:+.1f} s. The pose and the calibration are carried across the step."
    ),
    "zero_stamp": (
        "{source} has no stamps, so its messages are timed by their arrival. For the best accuracy, publish "
        "a stamped message with the time of measurement."
    ),
    "fix_covariance": (
        "{source} states no usable covariance (zero, negative or NaN). Its fixes are weighed by their "
        "measured scatter, but the published covariance rests on fix_sigma, {sigma:g} m. If you know the "
        "receiver's accuracy, set fix_sigma to it."
    ),
    "fix_frozen": (
        "{source} repeats one position while the wheels turn, so those fixes are not used. The receiver has "
        "probably lost its fix without saying so."
    ),
    "fix_scatter": (
        "The fixes from {source} scatter by kilometres, such as {kilometres:,.1f} km from one to the next. "
        "In a simulator, the receiver's noise is probably added in degrees: a metre is 0.000009."
    ),
    "datum_moved": (
        "The first fixes from {source} were {distance:.0f} m from {other}, so the map's origin "
        "has moved. Set datum to keep it in one place."
    ),
    "speed_unit": (
        "The speed on {source} disagrees with the fixes by a factor of about {ratio:.2g}{unit}, and is not "
        "used while it does. Give it in m/s, or set odometer_scale to {scale:.3g}."
    ),
    "dead_encoder": (
        "{source} reads no speed while the fixes move, so the fixes are followed. Check the encoder, and "
        "that its driver fills in twist.linear.x."
    ),
    "yaw_rate_sign": (
        "The yaw rate on {source} turns the opposite way to the fixes, and is not used while it does. "
        "Counter-clockwise must be positive; for an IMU, check its mounting in tf or imu_rpy."
    ),
    "yaw_rate_unit": (
        "The yaw rate on {source} is about 57 times what the fixes show, and is not used while it is. Give "
        "it in rad/s, not deg/s."
    ),
    "yaw_rate_unfilled": (
        "The yaw rate on {source} stays at zero while the fixes turn, and is not used while it does. If "
        "that sensor has one, have its driver fill it in."
    ),
    "heading_wrong": (
        "The heading on {source} is {degrees:.0f} degrees off the direction of travel, and is not used "
        "while it is. {hint}."
    ),
    "accelerometer_unusable": (
        "The accelerometer on {source} {reason}. It is not used while that lasts, so the estimate is planar."
    ),
    "imu_facing": (
        "The IMU on {source} faces about {degrees:.0f} degrees to the left of where its mounting says, and "
        "is turned to match. Put that yaw in tf or imu_rpy, so that it serves from the start."
    ),
    "antenna_offset": (
        "The turns show the antenna of {source} at {learnt.real:.2f} m forward and {learnt.imag:.2f} m left "
        "of the base, not at {stated.real:.2f} and {stated.imag:.2f} as stated. The learnt place is used. "
        "Put it in tf or antenna_offset, so that it serves from the start."
    ),
    "wheel_slip": (
        "The vehicle's motion has differed {how} from what {source} says, so the other sources "
        "are followed: the wheels spin or skid, or the vehicle is carried. The topic wheel_slip is true "
        "whenever that lasts. If the wheels did grip, check odometer_scale and the other sources."
    ),
    "source_faulty": (
        "{source} disagrees with the other sources {how}, and is set aside while it does. Check its "
        "surroundings, its mounting and the accuracy that it states."
    ),
    "recovered": (
        "{source} kept contradicting the estimate, so the estimate has moved to it. If this is frequent, "
        "check that sensor's view of the sky or of its map, and the wheels for slip."
    ),
    "steady_state": (
        "filter_form steady_state does not apply here, so sqrt_qr is used from now on: {reason}."
    ),
    "numerical_restart": (
        "The filter's arithmetic failed ({reason}), so it has started afresh. If filter_form is not "
        "sqrt_qr, use that."
    ),
}
