"""Fault detection and exclusion: tests return evidence, and one table turns that into trust."""
