"""The shorter recorded drives, as a guard. benchmarks/accuracy.py scores them all."""

import json
import shlex
import subprocess
import sys

import numpy as np
import pytest

import kf_nav
from kf_nav.core.settings import FILTER_FORMS


@pytest.mark.parametrize("name", ["comma2k19_highway", "nclt_2013-01-10", "smartloc_berlin_ublox"])
def test_it_beats_the_fixes_and_the_baseline_with_an_honest_covariance(name, shared, tmp_path):
    command = shlex.join([sys.executable, "-m", "kf_nav"])
    tool = [sys.executable, shared / "tools/score.py", shared / "drives" / name, "--command", command]
    subprocess.run([*tool, "--json", tmp_path / "figures.json"], check=True)
    figures = json.loads((tmp_path / "figures.json").read_text())[name]
    baseline = json.loads((shared / "drives/robot_localization.json").read_text())[name]
    assert figures["at_fixes"] <= figures["raw"]
    assert figures["overall"] < baseline["overall"]
    assert figures["inside"] >= 0.85


def test_every_form_gives_the_defaults_track_to_a_millimetre(shared):
    def track(form):
        settings = {"filter_form": form, "frequency": 2}
        columns = kf_nav.replay(shared / "drives/husky_parking_lot", settings=settings).track
        return columns["east"] + 1j * columns["north"]

    default, *others = map(track, FILTER_FORMS[:-1])
    assert np.abs(np.array(others) - default).max() < 1e-3
