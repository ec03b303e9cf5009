"""The benchmarks. docs/performance.md and docs/accuracy.md give their figures."""

FIVE_SOURCES = {
    "fix_topics": ["gps/fix", "other/fix"],
    "odom_topics": ["odom", "lidar/odom"],
    "pose_topics": ["amcl_pose"],
}
