"""What goes wrong in the field: the estimate survives it, and the fault is named."""

import math
from dataclasses import replace

import numpy as np
import pytest
from driving import altered, run, shifted

from kf_nav.core.measurements import SECOND, GeoFix, Heading
from kf_nav.core.results import Mode
from kf_nav.navigation.geodesy import LocalMap
from kf_nav.offline.simulator import Scenario, simulate

BASE = Scenario(duration=150, fix_rate=2, speed_rate=10, gyro_rate=10, fix_sigma=1.0, outage=0)
MODELS = pytest.mark.parametrize("model", ["auto", "pv"])


@pytest.fixture(scope="module", params=range(2))
def drive(request):
    return simulate(replace(BASE, seed=request.param))


@MODELS
def test_spikes_barely_move_the_estimate(drive, model):
    spiked = altered(drive, "fix", lambda fix: fix if fix.stamp % 11 else shifted(drive, 25.0)(fix), start=15)
    result, clean = run(drive, spiked, model=model), run(drive, model=model)
    assert result.status.inputs["fix"].down_weighted >= 20
    assert result.rmse() < clean.rmse() + 0.3
    assert np.abs(result.position - clean.position).max() < (1.5 if model == "auto" else 4.0)


@MODELS
@pytest.mark.parametrize("seconds", [2, 8, 40])
def test_a_false_cluster_after_an_outage_is_undone(drive, model, seconds):
    measurements = altered(drive, "fix", shifted(drive, 700.0), 60, 60 + seconds)
    result = run(
        drive, [m for m in measurements if m.source != "fix" or not 30 < m.stamp / SECOND < 60], model=model
    )
    assert result.worst(60 + seconds + 20) < 6


def test_a_settled_estimate_sits_out_a_short_false_cluster(drive):
    assert run(drive, altered(drive, "fix", shifted(drive, 100.0), 60, 66)).worst(20) < 8


@MODELS
def test_a_vehicle_that_was_carried_away_is_found_again(drive, model):
    result = run(drive, altered(drive, "fix", shifted(drive, 500.0, 200.0), 60), model=model)
    assert "recovered" in result.codes
    assert np.abs(result.error[result.during(80)] - (500 + 200j)).max() < 6


@pytest.mark.parametrize("turn", [1.0, math.pi])
@pytest.mark.parametrize("fix_sigma", [0.02, 1.0])
def test_a_wrong_heading_is_put_right(fix_sigma, turn):
    drive = simulate(replace(BASE, fix_sigma=fix_sigma))
    result = run(drive, altered(drive, "gyro", lambda m: m._replace(yaw_rate=m.yaw_rate + turn / 2), 50, 52))
    assert np.abs(result.yaw_error[result.during(110)]).max() < 0.15
    assert result.rmse(110) < 0.1 + 3 * fix_sigma


def test_three_millimetre_fixes_are_still_accepted():
    drive = simulate(replace(BASE, fix_sigma=0.01, stated_share=0.3, fix_rate=10, duration=60))
    result = run(drive)
    assert result.status.inputs["fix"].down_weighted < 30
    assert result.rmse(10) < 0.03


def test_exact_fixes_with_no_covariance_are_followed_and_named():
    drive = simulate(replace(BASE, fix_sigma=1e-3, fix_rate=10))
    result = run(drive, altered(drive, "fix", lambda fix: fix._replace(covariance=(0.0, 0.0, 0.0))))
    assert [finding.code for finding in result.findings] == ["fix_covariance"]
    assert result.rmse(60) < 0.2


@pytest.mark.parametrize(
    "covariance", [(math.nan,) * 3, (-1.0, 0.0, 0.0), (1.0, 5.0, 1.0), (1.0, math.nan, 1.0)]
)
def test_a_bad_covariance_does_not_lose_the_fix(drive, covariance):
    result = run(drive, altered(drive, "fix", lambda fix: fix._replace(covariance=covariance)))
    assert not result.status.inputs["fix"].dropped
    assert result.rmse() < 2.5


@pytest.mark.parametrize(
    "change", [{"latitude": 0.0, "longitude": 0.0}, {"latitude": math.nan}, {"covariance": (1e12, 0.0, 1e12)}]
)
def test_what_is_no_fix_is_dropped_and_counted(drive, change):
    result = run(drive, altered(drive, "fix", lambda fix: fix._replace(**change), 40, 50))
    assert sum(result.status.inputs["fix"].dropped.values()) == 20
    assert {each.mode for each in result.estimates if 44 < each.stamp / SECOND < 50} == {Mode.DEAD_RECKONING}
    assert result.worst(20) < 6


def test_a_receiver_that_freezes_is_not_followed(drive):
    last = [m for m in drive.measurements if m.source == "fix" and m.stamp < 60 * SECOND][-1]
    result = run(drive, altered(drive, "fix", lambda fix: last._replace(stamp=fix.stamp), 60, 85))
    assert result.codes == {"fix_frozen"}
    assert result.status.inputs["fix"].dropped["frozen"] > 30
    assert result.worst(20) < 10


@MODELS
def test_a_dead_encoder_is_named_and_the_fixes_win(drive, model):
    result = run(drive, altered(drive, "speed", lambda m: m._replace(speed=0.0), 50, 120), model=model)
    assert ("dead_encoder", "speed") in {finding[:2] for finding in result.findings}
    assert result.rmse(85, 120) < 2.5
    assert result.rmse(130) < 2.5


@pytest.mark.parametrize(("factor", "unit"), [(3.6, "km/h"), (2.237, "mph")])
def test_a_speed_in_the_wrong_unit_is_named_and_the_remedy_works(drive, factor, unit):
    measurements = altered(drive, "speed", lambda m: m._replace(speed=factor * m.speed))
    result = run(drive, measurements)
    message = next(finding.message for finding in result.findings if finding.code == "speed_unit")
    assert unit in message
    assert f"odometer_scale to {factor:.3g}" in message
    assert result.rmse(50) < 2.5
    assert not run(drive, measurements, odometer_scale=factor).codes


@pytest.mark.parametrize(
    ("factor", "code"), [(-1, "yaw_rate_sign"), (57.3, "yaw_rate_unit"), (0, "yaw_rate_unfilled")]
)
def test_a_wrong_yaw_rate_is_named_and_not_believed(drive, factor, code):
    result = run(drive, altered(drive, "gyro", lambda m: m._replace(yaw_rate=factor * m.yaw_rate)))
    assert result.codes - {"recovered"} == {code}
    assert result.status.model == "pv"
    assert result.rmse(80) < 2.5


def test_a_wheel_yaw_rate_that_is_never_filled_in_does_not_touch_the_gyros(drive):
    result = run(drive, altered(drive, "speed", lambda m: m._replace(yaw_rate=0.0)))
    assert [finding[:2] for finding in result.findings] == [("yaw_rate_unfilled", "speed")]
    assert np.abs(result.position - run(drive).position).max() < 1e-6


@pytest.mark.parametrize("offset", [0.6, -math.pi / 2, math.pi])
def test_a_wrong_compass_is_named_and_the_heading_learnt_from_motion(drive, offset):
    times = np.arange(0, BASE.duration, 0.1)
    compass = [
        Heading(round(t * SECOND), "compass", float(drive.true("yaw", t)) + offset, 1e-3) for t in times
    ]
    result = run(drive, drive.measurements + compass)
    assert "heading_wrong" in result.codes
    assert np.abs(result.yaw_error[result.during(60)]).max() < 0.15


@pytest.mark.parametrize(("distance", "sigma"), [(80.0, 50.0), (5e4, 1.0), (3e6, 1.0)])
def test_a_poor_first_fix_spoils_neither_the_datum_nor_the_start(drive, distance, sigma):
    def spoil(fix):
        return shifted(drive, distance)(fix)._replace(covariance=(sigma**2, 0.0, sigma**2))

    result = run(drive, altered(drive, "fix", spoil, 0, 0.1), datum=())
    origin = complex(*drive.map.to_map(*result.navigator.map.datum[:2]))
    assert abs(origin) < 5
    assert np.abs(result.error + origin)[result.during(3)].max() < 6


def test_a_wrong_first_fix_nearby_is_left_behind_in_seconds(drive):
    assert run(drive, altered(drive, "fix", shifted(drive, 300.0), 0, 0.1)).worst(5) < 6


@pytest.mark.parametrize(
    "datum", [(0.0, 6.0), (-33.0, 180.0), (89.9999, 0.0)], ids=["zone and equator", "180", "pole"]
)
def test_no_place_on_earth_is_special(drive, datum):
    def move(fix: GeoFix):
        latitude, longitude = LocalMap(*datum).to_geodetic(*drive.map.to_map(fix.latitude, fix.longitude))
        return fix._replace(latitude=latitude, longitude=longitude)

    moved = run(drive, altered(drive, "fix", move), datum=datum)
    assert np.abs(moved.position - run(drive).position).max() < 1e-3


def test_altitude_does_not_affect_the_horizontal_position(drive):
    measurements = altered(
        drive, "fix", lambda fix: fix._replace(altitude=(math.nan, 9000.0)[fix.stamp % 3 > 0])
    )
    assert (run(drive, measurements, datum=()).position == run(drive, datum=()).position).all()


@pytest.mark.parametrize("latitude", [0.0, 48.0, -80.0])
def test_conversions_round_trip_to_a_millimetre_at_100_km(latitude):
    local_map, points = LocalMap(latitude, 179.9), 1e5 * np.exp(1j * np.arange(7))
    east, north = local_map.to_map(*local_map.to_geodetic(points.real, points.imag))
    assert np.abs(east + 1j * north - points).max() < 1e-3


def test_the_map_is_east_and_north_in_metres():
    assert LocalMap(0.0, 0.0).to_map(0.001, 0.001) == pytest.approx((111.3195, 110.5743), abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_bearing_sent_as_a_yaw_is_named_as_one(seed):
    drive = simulate(replace(BASE, seed=seed, fix_sigma=0.05))
    bearings = [
        Heading(round(t * SECOND), "compass", math.pi / 2 - float(drive.true("yaw", t)), 1e-4)
        for t in np.arange(0, BASE.duration, 0.2)
    ]
    result = run(drive, drive.measurements + bearings)
    assert "heading_is_bearing" in next(
        each.message for each in result.findings if each.code == "heading_wrong"
    )
    assert np.abs(result.yaw_error[result.during(60)]).max() < 0.05
