# A receiver and a speed, and nothing that measures turning. The heading is the direction of travel.
/**/kf_nav:
  ros__parameters:
    fix_topics: [gps/fix]
    odom_topics: [speed]   # in m/s; a bare Float32 or Float64 will do
    imu_topics: [""]
    model: pv
    publish_tf: map_to_base
