# The published position-velocity EKF: east, north and their velocities, updated by fixes and a speed.
# Use it to learn the filter, to check another implementation against, or to compare the filter forms.
# Do not steer by it: it learns no calibration and rejects no fault, and a speed at odometry rates
# makes it worse than the raw fixes. See docs/methods.md.
/**/kf_nav:
  ros__parameters:
    fix_topics: [gps/fix]
    odom_topics: [odom]       # only its speed is used; "" leaves a linear Kalman filter of the fixes
    imu_topics: [""]
    model: pv
    speed_update: textbook
    propagation: discrete     # hybrid integrates the differential equations, to the same result
    filter_form: sqrt_qr      # or another of docs/filters.md; steady_state takes no speed
    # acceleration_psd: 0.8   # m²/s³, the process noise
    # speed_sigma: 0.05       # m/s
