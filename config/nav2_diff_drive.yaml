# A differential-drive robot under Nav2. Its drive controller publishes odom → base_link, and
# robot_state_publisher the mountings of the antenna and the IMU. See docs/nav2.md.
/**/kf_nav:
  ros__parameters:
    fix_topics: [gps/fix]
    odom_topics: [odom]
    imu_topics: [imu/data]
    publish_tf: map_to_odom
    # Lets Nav2 look up map → odom at "now" without waiting for the next output.
    transform_time_offset: 0.1
    # Set this to a point on your site, so that saved poses and maps stay valid after a restart.
    # datum: [48.0, 11.0, 500.0]
