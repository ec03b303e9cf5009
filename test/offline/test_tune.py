"""kf_nav tune: what it recovers, what it writes, and when it declines."""

import math
from dataclasses import replace
from pathlib import Path

import pytest
from driving import altered
from scenes import Scene

from benchmarks.drives import write_bag
from kf_nav.cli import main
from kf_nav.core.settings import Settings
from kf_nav.files.config import load_settings
from kf_nav.navigation.geodesy import LocalMap
from kf_nav.offline.logs.drive import write_drive
from kf_nav.offline.simulator import DATUM, Scenario, simulate
from kf_nav.offline.tuning import tune

BASE = Scenario(duration=300, cruise_speed=8, fix_rate=2, speed_rate=10, gyro_rate=20)


def tuned(folder, scenario, *flags):
    write_drive(simulate(scenario), folder / "drive")
    assert main(["tune", str(folder / "drive"), "-o", str(folder / "tuned.yaml"), *flags]) == 0
    return load_settings(folder / "tuned.yaml")


@pytest.mark.parametrize(
    "wrong",
    [{}, {"odometer_scale": 1.06}, {"fix_latency": 0.5, "cruise_speed": 10}, {"gyro_bias": 0.03}],
    ids=str,
)
def test_it_changes_what_is_off_and_nothing_else(wrong, tmp_path, capsys):
    scenario = replace(BASE, **{"odometer_scale": 1.0, "fix_sigma": 0.5} | wrong)
    settings, said = tuned(tmp_path, scenario), capsys.readouterr().out
    for name, tolerance in (("odometer_scale", 0.005), ("fix_latency", 0.1), ("gyro_bias", 0.002)):
        assert f"{name} {'changes from' if name in wrong else 'stays'}" in said
        if name in wrong:
            assert getattr(settings, name) == pytest.approx(wrong[name], abs=tolerance)
            settings = replace(settings, **{name: getattr(Settings(), name)})
    assert settings == Settings()


def test_it_writes_a_latency_that_is_worth_centimetres(tmp_path):
    scenario = replace(BASE, odometer_scale=1.0, fix_sigma=0.02, fix_rate=5, fix_latency=0.06)
    assert tuned(tmp_path, scenario).fix_latency == pytest.approx(0.06, abs=0.015)


@pytest.mark.parametrize(
    ("stated", "written"), [((0.0, 0.0, 0.5), (0.3, -0.2, 0.5)), ((0.3, -0.2, 0.5), None)]
)
def test_it_writes_the_antennas_place_where_the_turns_contradict_the_stated_one(stated, written):
    lane = [(10, 0.5, 0), (1, 0, 0), (4, 0, math.pi / 4), (1, 0, 0)]
    drive = Scene(0, [(4, 0, 0), *lane * 4]).fixes(lever=0.3 - 0.2j).wheels().gyro().drive
    measurements = sorted(
        altered(drive, "fix", lambda fix: fix._replace(lever=stated)), key=lambda m: m.stamp
    )
    place = tune([(each, None) for each in measurements], Settings()).values.get("antenna_offset")
    assert place == (written and pytest.approx(written, abs=0.04))


def test_the_users_own_settings_are_kept_and_their_file_is_not_overwritten(tmp_path, capsys):
    own = tmp_path / "own.yaml"
    own.write_text("kf_nav:\n  ros__parameters:\n    base_frame: base_footprint\n")
    settings = tuned(tmp_path, replace(BASE, duration=90), "--config", str(own), "--set", "frequency=10")
    assert (settings.base_frame, settings.frequency) == ("base_footprint", 10)
    assert main(["tune", str(tmp_path / "drive"), "--config", str(own), "-o", str(own)]) == 2
    assert "overwrite" in capsys.readouterr().err


def test_what_does_not_hold_throughout_is_not_written(tmp_path, capsys):
    drive = simulate(replace(BASE, duration=300, fix_sigma=0.05, odometer_scale=1.08, outage=0))
    drive.measurements[:] = [  # a change of wheels
        m._replace(speed=m.speed / 1.12) if m.source == "speed" and m.stamp > 150e9 else m
        for m in drive.measurements
    ]
    write_drive(drive, tmp_path / "drive")
    assert main(["tune", str(tmp_path / "drive"), "-o", str(tmp_path / "tuned.yaml")]) == 0
    assert "which disagree" in capsys.readouterr().out
    assert load_settings(tmp_path / "tuned.yaml") == Settings()


def test_fixes_alone_show_nothing(tmp_path, capsys):
    assert tuned(tmp_path, replace(BASE, duration=90, speed_rate=0, gyro_rate=0)) == Settings()
    assert capsys.readouterr().out.count("no sound input that shows it") == 3


def test_a_recording_that_is_too_short_is_refused(tmp_path, capsys):
    write_drive(simulate(replace(BASE, duration=20)), tmp_path / "drive")
    assert main(["tune", str(tmp_path / "drive"), "-o", str(tmp_path / "tuned.yaml")]) == 2
    assert "at least 45 s of fixes" in capsys.readouterr().err
    assert not (tmp_path / "tuned.yaml").exists()


def test_it_writes_the_datum_that_makes_a_localisers_frame_the_map(tmp_path):
    write_bag(bag := tmp_path / "five.mcap", 60, "five")  # Its frame is at DATUM, and turned by 2 rad.
    config = Path(__file__).parents[2] / "config/indoors_and_outdoors.yaml"
    words = [bag, "--config", config, "--set", "datum=48.001,11.0", "-o", tmp_path / "tuned.yaml"]
    assert main(["tune", *map(str, words)]) == 0
    settings = load_settings(tmp_path / "tuned.yaml")
    assert math.hypot(*LocalMap(*DATUM).to_map(*settings.datum[:2])) < 0.3
    assert settings.datum_yaw == pytest.approx(2.0, abs=0.01)
