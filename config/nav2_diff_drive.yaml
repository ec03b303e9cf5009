# A differential-drive robot under Nav2. Its drive controller publishes odom → base_link, and
# robot_state_publisher the mountings of the antenna and the IMU. See docs/nav2.md.
/**/kf_nav:
  ros__parameters:
    fix_topics: [gps/fix]
    odom_topics: [odom]
    imu_topics: [imu/data]
    publish_tf: map_to_odom
    # For kf_nav to publish odom → base_link, once the controller's enable_odom_tf is false.
    # publish_local: true
    # Lets Nav2 look up map → odom at "now" without waiting for the next output.
    transform_time_offset: 0.1
    # Set this to a point on your site, so that saved poses and maps stay valid after a restart.
    # datum: [48.0, 11.0, 500.0]
    # For a robot that is left alone: see docs/unattended.md.
    # state_file: ~/.ros/kf_nav_state.json   # keeps the map, the pose and the calibration across a restart
    # alert_limit: 0.5                       # m; `localized` is false while the error may be larger
