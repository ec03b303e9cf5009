"""The engine: measurements in, estimates and findings out. It has no clock, does no I/O and logs nothing."""
