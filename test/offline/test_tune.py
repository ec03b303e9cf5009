"""kf_nav tune: what it recovers, what it writes, and when it declines."""

from dataclasses import replace

import pytest

from kf_nav.cli import main
from kf_nav.core.settings import Settings
from kf_nav.files.config import load_settings
from kf_nav.offline.logs.drive import write_drive
from kf_nav.offline.simulator import Scenario, simulate
from kf_nav.offline.tuning.search import tune

BASE = Scenario(duration=600, cruise_speed=8, fix_rate=2, speed_rate=10, gyro_rate=20)
SCENARIOS = {
    "stated accuracy": BASE,
    "late, unstated accuracy": replace(
        BASE, seed=1, cruise_speed=10, fix_sigma=2.5, stated_share=None, fix_latency=0.4, odometer_scale=0.96
    ),
    "noisy, overstated accuracy": replace(
        BASE, seed=2, stated_share=0.4, speed_sigma=0.12, gyro_sigma=0.03, wheel_yaw_rate_sigma=0.05
    ),
}


def tuned(folder, scenario, *flags):
    write_drive(simulate(scenario), folder / "drive")
    assert main(["tune", str(folder / "drive"), "-o", str(folder / "tuned.yaml"), *flags]) == 0
    return load_settings(folder / "tuned.yaml")


@pytest.mark.parametrize("name", SCENARIOS)
def test_it_recovers_the_noise_and_the_scale(name, tmp_path, capsys):
    scenario = SCENARIOS[name]
    settings = tuned(tmp_path, scenario)
    assert "beat the defaults." in capsys.readouterr().out
    assert settings.odometer_scale == pytest.approx(scenario.odometer_scale, rel=0.005)
    assert settings.fix_latency == pytest.approx(scenario.fix_latency, abs=0.1)
    stated = scenario.stated_share and scenario.stated_share * scenario.fix_sigma
    fix_sigma = stated * settings.fix_sigma_scale if stated else settings.fix_sigma
    assert fix_sigma == pytest.approx(scenario.fix_sigma, rel=0.25)
    for sigma in ("speed_sigma", "gyro_sigma", "wheel_yaw_rate_sigma"):
        if getattr(scenario, sigma):
            assert getattr(settings, sigma) == pytest.approx(getattr(scenario, sigma), rel=0.25)


def test_the_users_own_settings_are_kept_and_their_file_is_not_overwritten(tmp_path, capsys):
    own = tmp_path / "own.yaml"
    own.write_text("kf_nav:\n  ros__parameters:\n    base_frame: base_footprint\n")
    settings = tuned(tmp_path, replace(BASE, duration=90), "--config", str(own), "--set", "frequency=10")
    assert (settings.base_frame, settings.frequency) == ("base_footprint", 10)
    assert main(["tune", str(tmp_path / "drive"), "--config", str(own), "-o", str(own)]) == 2
    assert "overwrite" in capsys.readouterr().err


def test_what_does_not_hold_on_the_part_left_out_is_not_applied(tmp_path, capsys):
    drive = simulate(replace(BASE, duration=300, fix_sigma=0.05, odometer_scale=1.08, outage=0))
    drive.measurements[:] = [  # a change of wheels
        m._replace(speed=m.speed / 1.12) if m.source == "speed" and m.stamp > 200e9 else m
        for m in drive.measurements
    ]
    write_drive(drive, tmp_path / "drive")
    assert main(["tune", str(tmp_path / "drive"), "-o", str(tmp_path / "tuned.yaml")]) == 0
    said = capsys.readouterr().out
    assert "could not beat the defaults" in said and "within chance" not in said
    assert load_settings(tmp_path / "tuned.yaml") == Settings()


def test_with_fixes_alone_it_fits_the_acceleration():
    drive = simulate(replace(BASE, duration=300, cruise_speed=0.5, fix_sigma=0.05, speed_rate=0, gyro_rate=0))
    outcome = tune([(measurement, None) for measurement in drive.measurements], Settings(adapt_noise=False))
    assert outcome.is_better
    assert outcome.values.keys() == {"acceleration_psd"}
    assert outcome.values["acceleration_psd"] < Settings().acceleration_psd


def test_a_recording_that_is_too_short_is_refused(tmp_path, capsys):
    write_drive(simulate(replace(BASE, duration=20)), tmp_path / "drive")
    assert main(["tune", str(tmp_path / "drive"), "-o", str(tmp_path / "tuned.yaml")]) == 2
    assert "at least 45 s of fixes" in capsys.readouterr().err
    assert not (tmp_path / "tuned.yaml").exists()
