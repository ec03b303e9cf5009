"""Position and honest uncertainty for ground vehicles, from fixes and odometry."""
