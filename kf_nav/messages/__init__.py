"""ROS message fields to measurements, by attribute alone, so that rclpy and rosbags are served alike."""
