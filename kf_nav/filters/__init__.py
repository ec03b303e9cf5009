"""Kalman filters for any state size, on numpy and scipy alone. docs/filters.md is the guide.

Only the names in `__all__` are public. The modules beneath them are not.
"""

from kf_nav.filters.bank import FilterBank
from kf_nav.filters.belief import Innovation, NotApplicable
from kf_nav.filters.diagnosis import Check, Diagnosis, chi_square_bounds, diagnose, nees
from kf_nav.filters.kalman import FORM_NAMES, KalmanFilter, Smoothed
from kf_nav.filters.motion import ContinuousMotion, LinearMotion, NonlinearMotion, discretise
from kf_nav.filters.schedule import gain_schedule, steady_gain
from kf_nav.filters.sensor import LinearSensor, NonlinearSensor
from kf_nav.filters.steady_state import Gain

__all__ = [
    "FORM_NAMES",
    "Check",
    "ContinuousMotion",
    "Diagnosis",
    "FilterBank",
    "Gain",
    "Innovation",
    "KalmanFilter",
    "LinearMotion",
    "LinearSensor",
    "NonlinearMotion",
    "NonlinearSensor",
    "NotApplicable",
    "Smoothed",
    "chi_square_bounds",
    "diagnose",
    "discretise",
    "gain_schedule",
    "nees",
    "steady_gain",
]
