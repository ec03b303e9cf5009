"""The node and what feeds it. No other package imports rclpy."""
