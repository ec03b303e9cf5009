"""Kalman filters for any state size."""
