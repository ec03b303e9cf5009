"""The filter proper: a bank of regimes, its start, and the smoother's pass. Begin at track.py."""
