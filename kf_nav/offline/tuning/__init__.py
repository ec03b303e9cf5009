"""Fitting the settings to a recording, without truth."""
