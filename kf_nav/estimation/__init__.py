"""The filter proper, for measurements in time order. Start reading at tracker.py."""
