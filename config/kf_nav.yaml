# The settings that a robot is likely to need, at their defaults. docs/parameters.md lists the rest.
# `kf_nav replay --config` reads this same file.
/**/kf_nav:
  ros__parameters:
    # Inputs. Each takes a list of topics, or "" for none. Only a position fix is required.
    # fix_topics: [gps/fix]   # NavSatFix, GPSFix, or a pose in the map frame; unset, a sole receiver is found
    odom_topics: [odom]       # speed and yaw rate: Odometry, a twist, or a bare Float32/64
    imu_topics: [imu/data]    # a gyro, and its accelerometer if it has one

    frequency: 30.0           # Hz of odometry/filtered, gps/filtered and tf
    correction_time: 0.7      # s in which the output takes up a correction; 0.0 publishes it at once

    # alert_limit: 0.5        # m; `localized` is false while the protection level is above this

    map_frame: map            # east-north-up
    odom_frame: odom
    base_frame: base_link
    publish_tf: map_to_odom   # map_to_base for a robot with no odom frame; or none
    publish_local: false      # true also publishes odom → base and odometry/local
    two_d_mode: true          # false also publishes height, roll and pitch

    # The map's origin. Unset, it is the first good fix, and so differs at each start.
    # datum: [48.0, 11.0, 500.0]   # latitude, longitude, altitude

    # Mountings, for a robot that does not have them on /tf_static.
    # antenna_offset: [0.3, 0.0, 1.2]   # m forward, left and up from the base
    # imu_rpy: [0.0, 0.0, 0.0]          # rad

    model: auto               # inertial with a six-axis IMU, vehicle with a yaw rate, else pv
    # fix_sigma: 1.0          # m per axis, if the receiver states no accuracy and you know it
