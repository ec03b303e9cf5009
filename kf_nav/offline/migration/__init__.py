"""From robot_localization's parameter files to kf_nav's."""
