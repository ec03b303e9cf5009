# A car with speed from its bus, a gyro, and a receiver that also reports its velocity. It has no odom frame.
/**/kf_nav:
  ros__parameters:
    fix_topics: [gps/fix]
    velocity_topics: [gps/fix_velocity]   # east and north
    odom_topics: [vehicle/speed]
    imu_topics: [imu/data]
    frequency: 50.0
    publish_tf: map_to_base
    # Put base_link at the middle of the rear axle, the point that does not move sideways.
    # antenna_offset: [1.2, 0.0]   # m forward and left of it, if /tf_static does not say
    # odometer_scale: 3.6          # if the speed is in km/h
