"""Settings, and what a driver can ask of a running Navigator."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from driving import run

from kf_nav.core.findings import MESSAGES
from kf_nav.core.measurements import SECOND, Odometer
from kf_nav.core.parameter import SettingsError
from kf_nav.core.results import Mode
from kf_nav.core.settings import FILTER_FORMS, PARAMETERS, Settings
from kf_nav.filters import FORM_NAMES
from kf_nav.navigation.navigator import Navigator
from kf_nav.offline.simulator import Scenario, simulate

ROOT = Path(__file__).resolve().parents[2]
DRIVE, NOW = simulate(Scenario(duration=30, outage=0)), 30 * SECOND


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"frequncy": 10}, "'frequncy'; did you mean frequency"),
        ({"frequency": 0}, "frequency must be within 0.1 to 1000 Hz"),
        ({"frequency": "fast"}, "frequency must be a number"),
        ({"frequency": True}, "frequency must be a number"),
        ({"fix_sigma": math.nan}, "fix_sigma must be a number"),
        ({"model": "car"}, "model must be one of auto, pv, vehicle"),
        ({"adapt_noise": "maybe"}, "adapt_noise must be true or false"),
        ({"datum": [48.0]}, "datum takes a list of 2 or 3"),
        ({"datum": [148.0, 11.0]}, "datum must be a latitude"),
        ({"fix_topics": [""]}, "fix_topics must name a topic"),
        ({"odom_frame": "map"}, "three different names"),
        ({"model": "vehicle", "speed_update": "textbook"}, "set model to pv"),
        ({"filter_form": "steady_state"}, "nonlinear"),
    ],
)
def test_a_wrong_setting_is_named(values, message):
    with pytest.raises(SettingsError, match=message):
        Settings().updated(values)


def test_values_are_taken_as_people_type_them():
    settings = Settings().updated(
        {"frequency": 30, "gyro_sigma": "1e-3", "odom_topics": "wheels", "imu_topics": ""}
    )
    assert (settings.frequency, settings.gyro_sigma) == (30.0, 0.001)
    assert (settings.odom_topics, settings.imu_topics) == (("wheels",), ())


def test_every_form_of_the_library_can_be_chosen():
    assert tuple(FORM_NAMES) == FILTER_FORMS


def test_the_manual_has_every_parameter_as_declared():
    rows = [
        line
        for line in (ROOT / "docs/parameters.md").read_text("utf-8").splitlines()
        if line.startswith("| `")
    ]
    assert rows == [parameter.as_table_row(name) for name, parameter in PARAMETERS.items()]


def test_the_manual_explains_every_finding():
    source = "\n".join(path.read_text("utf-8") for path in (ROOT / "kf_nav").rglob("*.py"))
    codes = {*MESSAGES, *re.findall(r'(?:Finding|say_once|say)\(\s*"(\w+)"', source)}
    page = "".join(
        (ROOT / f"docs/{name}.md").read_text("utf-8") for name in ("troubleshooting", "recordings")
    )
    assert len(codes) > len(MESSAGES)
    assert [code for code in codes if f"`{code}`" not in page] == []


def test_noise_can_change_while_running_and_the_rest_is_refused():
    navigator, settings = run(DRIVE).navigator, Settings(datum=DRIVE.map.datum)
    with pytest.raises(SettingsError, match="model cannot change while running"):
        navigator.configure(settings.updated({"model": "pv"}))
    before = navigator.estimate(NOW + 20 * SECOND).var_east
    navigator.estimate(NOW - SECOND)
    navigator.configure(settings.updated({"acceleration_psd": 100.0}))
    assert navigator.estimate(NOW + 20 * SECOND).var_east > 5 * before


def test_set_pose_replaces_the_estimate_and_the_later_of_two_wins():
    navigator = run(DRIVE).navigator
    navigator.set_pose(NOW + 1, 9.0, 9.0, 0.0)
    navigator.set_pose(NOW + 1, 100.0, 200.0, 1.0, (4.0, 0.0, 9.0), 0.01)
    estimate = navigator.estimate(NOW + 1)
    assert (estimate.east, estimate.north, estimate.yaw) == pytest.approx((100, 200, 1))
    assert (estimate.var_east, estimate.var_north, estimate.var_yaw) == pytest.approx((4, 9, 0.01))
    with pytest.raises(ValueError, match="finite"):
        navigator.set_pose(NOW + 2, math.nan, 0.0, 0.0)


def test_a_pose_given_before_any_input_supplies_the_heading():
    navigator = Navigator(Settings(datum=DRIVE.map.datum))
    navigator.set_pose(0, 0.0, 0.0, DRIVE.truth["yaw"][0])
    for measurement in DRIVE.measurements:
        if 0 < measurement.stamp <= 3 * SECOND:
            navigator.add(measurement)
    estimate = navigator.estimate(3 * SECOND)
    assert estimate.yaw == pytest.approx(DRIVE.truth["yaw"][0], abs=0.05)
    assert estimate.mode is Mode.TRACKING


def test_reset_keeps_the_datum_and_a_new_datum_resets():
    navigator = run(DRIVE).navigator
    navigator.set_datum(*DRIVE.map.datum)
    assert navigator.estimate(NOW)
    with pytest.raises(ValueError, match="datum"):
        navigator.set_datum(95.0, 0.0, 0.0)
    navigator.reset()
    assert navigator.status(NOW).mode is Mode.WAITING
    assert navigator.map.datum == DRIVE.map.datum
    navigator = run(DRIVE).navigator
    navigator.set_datum(48.1, 11.0, math.nan)
    assert navigator.estimate(NOW) is None


def test_status_gives_rates_counts_and_health():
    inputs = run(DRIVE).status.inputs
    assert [inputs[name].rate for name in ("fix", "speed", "gyro")] == pytest.approx([5, 20, 50], abs=0.5)
    assert inputs["fix"].used == 151
    assert 0.4 < inputs["fix"].nis < 2


@pytest.mark.parametrize("rate", [2, 5, 8])
def test_a_rate_does_not_depend_on_when_the_messages_arrive(rate):
    navigator, random, rates = Navigator(), np.random.default_rng(rate), []
    for index in range(1, 30 * rate):
        stamp = index * SECOND // rate
        received = stamp + int(random.integers(SECOND // 10))
        navigator.add(Odometer(stamp, "speed", 1.0), received)
        navigator.add(Odometer(stamp, "other", 1.0), received)
        rates.append(navigator.status(received).inputs["speed"].rate)
    assert rates[10 * rate :] == pytest.approx([rate] * len(rates[10 * rate :]))
    for tenths in range(301, 320):
        navigator.add(Odometer(stamp := tenths * SECOND // 10, "other", 1.0), stamp)
    assert navigator.status(stamp).inputs["speed"].rate < rate
