"""`make score` measures what its table says."""

from dataclasses import replace

import numpy as np
import pytest
from driving import run

from benchmarks.simulated import SCENARIO, Errors
from kf_nav.offline.simulator import simulate


def test_the_errors_are_those_at_the_fixes_and_at_the_end_of_the_outage():
    drive = simulate(replace(SCENARIO, duration=50.0, outage=10.0, lasting_share=0.0))  # out from 30 to 40 s
    errors = Errors()
    errors.add(drive)
    result = run(drive, period=0.2)
    distances = np.abs(result.error)
    assert errors.at_fixes == pytest.approx(distances[result.during(20, 30.1) | result.during(40)])
    assert errors.after_outage == pytest.approx(distances[result.during(39.7, 40)])
    assert errors.is_within_level == list((distances <= result.column("protection_level"))[result.during(20)])
    assert np.mean(np.square(errors.fixes)) == pytest.approx(2 * SCENARIO.fix_sigma**2, rel=0.3)
