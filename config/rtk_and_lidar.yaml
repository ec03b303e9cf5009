# An RTK receiver, wheels, an IMU and a lidar odometry. /tf_static has the mountings. See docs/sources.md.
/**/kf_nav:
  ros__parameters:
    fix_topics: [gps/fix]
    odom_topics: [odom, lidar/odom]   # the wheels, and the lidar's pose in any frame
    imu_topics: [imu/data]
    # datum: [48.0, 11.0, 500.0]
