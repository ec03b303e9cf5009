# A receiver outdoors, and AMCL or slam_toolbox indoors. See docs/sources.md.
# kf_nav publishes map → odom, so the localiser must not.
/**/kf_nav:
  ros__parameters:
    fix_topics: [gps/fix]     # "" for a robot with no receiver: the localiser's frame is then the map
    pose_topics: [amcl_pose]  # slam_toolbox's is called pose
    odom_topics: [odom]
    imu_topics: [imu/data]
    # These two make kf_nav's map the same as the localiser's. `kf_nav tune` finds them.
    # datum: [48.0, 11.0, 500.0]
    # datum_yaw: 0.5
