"""Dead reckoning in the odom frame, and the map's geometry."""

import cmath
import math

import numpy as np
import pytest
from pyproj import Transformer
from scenes import Scene, rows

from kf_nav.core.measurements import SECOND
from kf_nav.core.settings import Settings
from kf_nav.navigation.geodesy import LocalMap
from kf_nav.navigation.navigator import Navigator


def reckoned(scene):
    """The local position and yaw at 10 Hz."""
    navigator, due, poses = Navigator(Settings(publish_local=True)), 0, []
    for measurement in sorted(scene.drive.measurements, key=lambda each: each.stamp):
        while due < measurement.stamp:
            local = navigator.local(due, navigator.estimate(due))
            poses.append((complex(local.east, local.north), local.yaw))
            due += SECOND // 10
        navigator.add(measurement)
    return np.array(poses).T


def drift(scene, poses, start, end):
    """Of the way between two times, in metres."""
    (first, last), facing = poses[0][[10 * start, 10 * end]], poses[1][10 * start].real
    true = np.interp([start, end], scene.t, scene.position)
    return abs(
        (last - first) * cmath.rect(1, np.interp(start, scene.t, scene.yaw) - facing) - (true[1] - true[0])
    )


def test_it_takes_the_filters_calibration():
    """The wheels read 2 % high and the gyro 0.003 rad/s, and it never stops."""
    script = [*rows(3, 2.0), (21, 2.0, 0)]
    with_fixes, without = (Scene(1, script).fixes(heard=heard).wheels().gyro() for heard in (True, False))
    assert (
        drift(with_fixes, reckoned(with_fixes), 60, 80) < 0.4 < 1 < drift(without, reckoned(without), 60, 80)
    )


def test_it_stands_still_and_learns_the_gyros_bias_with_no_fix_at_all():
    scene = Scene(1, [(20, 0, 0), (21, 1.0, 0)]).wheels().gyro()
    poses = reckoned(scene)
    assert np.ptp(poses[1][10:180].real) == 0 and abs(poses[1][400] - poses[1][200]) < 0.02


def test_without_wheels_it_goes_at_the_filters_speed():
    scene = Scene(1, rows(2, 2.0)).fixes(lever=0j).gyro()
    assert drift(scene, reckoned(scene), 20, 38) < 1.0


@pytest.mark.parametrize(
    ("latitude", "longitude", "code"),
    [(-33.9, 151.2, 32756), (60.4, 5.3, 32632), (78.2, 15.6, 32633), (0.1, -179.9, 32601)],
)
def test_the_maps_place_in_its_utm_zone(latitude, longitude, code):
    local_map = LocalMap(latitude, longitude, yaw=1.0)
    origin, yaw = local_map.in_utm()
    true = complex(*Transformer.from_crs(4326, code).transform(*local_map.to_geodetic(30.0, -40.0)))
    assert abs(origin + (30 - 40j) * cmath.rect(1, yaw) - true) < 0.06


@pytest.mark.parametrize("latitude", [-60.0, 0.0, 48.0])
def test_east_is_where_the_longitude_grows(latitude):
    local_map = LocalMap(latitude, 179.0, yaw=0.3)
    here, further = (
        complex(*local_map.to_map(latitude + 1, longitude)) for longitude in (-178.0, -177.99999)
    )
    assert math.isclose(local_map.east_at(-178.0), cmath.phase(further - here), abs_tol=1e-6)
