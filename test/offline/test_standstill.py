"""What a replay says of a robot that obeys `localized`."""

import re
from dataclasses import replace

import numpy as np
import pytest

from kf_nav import replay
from kf_nav.core.measurements import SECOND, GeoFix
from kf_nav.offline.logs.drive import write_drive
from kf_nav.offline.simulator import Scenario, simulate

MOWER = Scenario(
    duration=120, cruise_speed=1.2, fix_sigma=0.02, speed_rate=10, gyro_rate=10, outage=0, seed=1
)


def replayed(folder, limit, floating=(0, 0), lost=(0, 0), scenario=MOWER, **options):
    """Between the `floating` seconds the fixes state 0.8 m, and between the `lost` ones there are none."""

    def changed(one):
        if isinstance(one, GeoFix) and floating[0] <= one.stamp / SECOND < floating[1]:
            return one._replace(covariance=(0.64, 0.0, 0.64))
        return None if isinstance(one, GeoFix) and lost[0] <= one.stamp / SECOND < lost[1] else one

    drive = simulate(scenario)
    drive.measurements[:] = filter(None, map(changed, drive.measurements))
    write_drive(drive, folder)
    settings = {"frequency": 10, "alert_limit": limit, "fix_latency_sigma": 0.0}
    return replay(folder, settings=settings, **options)


def lines(result, label):
    return [line[9:] for line in result.summary.splitlines() if line.startswith(f"{label} ")]


def test_a_robot_that_never_stops_is_fine_and_is_told_so(tmp_path):
    result = replayed(tmp_path, 2.0)
    assert result.verdict == "fine" and "would never stop" in result.summary and not lines(result, "stop")


def test_without_a_limit_stops_are_not_judged(tmp_path):
    result = replayed(tmp_path, 0.0, floating=(40, 80))
    assert result.verdict == "fine" and "alert_limit" not in result.summary


def test_one_that_could_never_have_moved_is_bad(tmp_path):
    result = replayed(tmp_path, 0.5, scenario=replace(MOWER, fix_sigma=0.5))
    assert not result.track["localized"].any()
    assert result.verdict == "bad" and "would stand for 100.0% of the time" in result.reason
    assert "accuracy of the fixes" in result.reason
    assert "to the end: fix.csv states a sigma of 0.5 m" in lines(result, "stop")[0]


def test_one_that_never_finds_its_heading_is_told_why_it_would_not_move(tmp_path):
    result = replayed(tmp_path, 0.5, scenario=replace(MOWER, duration=3))
    assert "never localized, and would not move: the heading is not known" in result.summary


def test_the_share_and_the_stops_are_those_of_the_track(tmp_path):
    result = replayed(tmp_path, 0.4, floating=(25, 50), lost=(65, 105))
    t, localized = result.track["t"], result.track["localized"]
    on_duty = localized[localized.argmax() :]
    share = float(re.search(r"would stand for (\S+)% of the time", result.reason)[1])
    assert result.verdict != "fine" and share == pytest.approx(100 * (1 - on_duty.mean()), abs=0.2)

    pattern = r"(\S+) s, from (\S+) s to (\S+) s: (no fix for|fix.csv states a sigma of 0.8 m)"
    stops = [re.match(pattern, line).groups() for line in lines(result, "stop")]
    lengths = [float(length) for length, *_ in stops]
    assert lengths == sorted(lengths, reverse=True)
    first, second = sorted(stops, key=lambda stop: float(stop[1]))
    assert "sigma" in first[3] and "no fix" in second[3]
    changes = t[1:][np.diff(localized) != 0][1:]
    assert [float(each) for each in (*first[1:3], *second[1:3])] == pytest.approx(changes, abs=0.06)


def test_smoothing_does_not_hide_the_stops_that_the_robot_would_make(tmp_path):
    live = replayed(tmp_path, 0.4, lost=(65, 105))
    smoothed = replayed(tmp_path, 0.4, lost=(65, 105), smooth=True)
    assert lines(smoothed, "stop") == lines(live, "stop") != [] and "live filter" in smoothed.summary


def test_the_time_at_each_stated_accuracy_shows_float_and_leaves_out_outages(tmp_path):
    result = replayed(tmp_path, 0.0, floating=(25, 45), lost=(65, 105))
    assert lines(result, "sigma") == ["as stated by fix.csv: 0.02 m for 60 s (75%), 0.8 m for 20 s (25%)"]
