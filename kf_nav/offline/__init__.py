"""Recordings in; tracks, reports and settings out. Nothing here needs ROS."""
