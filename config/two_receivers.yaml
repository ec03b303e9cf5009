# Two receivers, wheels and an IMU. /tf_static must say where each antenna is. See docs/sources.md.
/**/kf_nav:
  ros__parameters:
    fix_topics: [gps/front/fix, gps/rear/fix]
    odom_topics: [odom]
    imu_topics: [imu/data]
    # datum: [48.0, 11.0, 500.0]
