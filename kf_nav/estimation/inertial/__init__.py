"""What the inertial model needs beyond the planar ones: from an IMU's samples to height and tilt."""
