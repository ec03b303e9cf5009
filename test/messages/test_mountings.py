"""Where a sensor sits: from tf, and from gravity."""

import math

import numpy as np
import pytest
from ros_messages import imu, link, transforms
from transforms3d.euler import euler2mat

from kf_nav.core.settings import Settings
from kf_nav.messages.converter import Converter

SQUARE = [(0, 0, 0), (math.pi, 0, 1), (math.pi / 2, 0, 0), (-math.pi / 2, 0, 2), (0, math.pi / 2, 0)]


def measured_share(rpy, phases, gravity=9.81):
    """The yaw rate read over the true one, through phases of (samples, forward, leftward, yaw rate)."""
    converter, to_imu, random = Converter(Settings()), euler2mat(*rpy).T, np.random.default_rng(0)
    read, shares = converter.reader("imu", "sensor_msgs/msg/Imu", "in"), []
    for count, forward, leftward, yaw_rate in phases:
        for _ in range(count):
            force = to_imu @ [forward, leftward, gravity] + random.normal(0, 0.3, 3)
            rate = read(imu(to_imu @ [0, 0, yaw_rate], force)).yaw_rate
            shares += [rate / yaw_rate] if yaw_rate else []
    return np.array(shares), [finding.code for finding in converter.findings()]


@pytest.mark.parametrize("rpy", SQUARE)
@pytest.mark.parametrize(
    "start", [(300, 1.5, 0, 0), (300, 4, 0, 0), (300, -8, 0, 0), (300, 0, 6, 0.4), (300, 0, 2, 0.04)]
)
def test_gravity_is_not_confused_with_acceleration_or_cornering_from_the_first_sample_on(rpy, start):
    shares, codes = measured_share(rpy, [start, (100, 0, 5, 0.3)])
    assert shares == pytest.approx(1.0)
    assert codes == (["imu_mounting"] if any(rpy) else [])


def test_a_slanted_mounting_is_found_at_rest_and_kept_through_a_long_bend():
    shares, _ = measured_share((0.2, 0.6, 1.0), [(100, 0, 0, 0), (1000, 0, 5, 0.3)])
    assert shares == pytest.approx(1.0, abs=0.002)


def test_an_imu_that_has_gravity_taken_out_counts_as_level():
    shares, codes = measured_share((0, 0, 0), [(100, 4, 3, 0.3)], gravity=0.0)
    assert shares == pytest.approx(1.0) and not codes


def test_a_chain_may_pass_above_the_base_and_may_come_late_or_change():
    converter = Converter(Settings())
    converter.add_transforms(transforms(link("base_footprint", "gps", (1, 2, 0))))
    assert converter.frames.mounting("gps") is None
    converter.add_transforms(
        transforms(link("base_footprint", "base_link", (1, 0, 0.3), (0, 0, math.pi / 2)))
    )
    assert converter.frames.mounting("gps").lever == pytest.approx((2, 0, -0.3))
    converter.add_transforms(transforms(link("base_footprint", "gps", (1, 3, 0))))
    assert converter.frames.mounting("gps").lever == pytest.approx((3, 0, -0.3))


def test_what_moves_or_places_the_robot_in_the_world_is_no_mounting():
    converter = Converter(Settings())
    for angle in (0.0, 0.1, 0.1):
        links = [link("base_link", "gps", (1, 0, 0)), link("base_link", "wheel", rpy=(0, angle, 0))]
        links += [link("odom", "base_link", (5, 0, 0)), link("base_link", "utm", (5e5, 0, 0))]
        converter.add_transforms(transforms(*links), static=False)
    assert converter.frames.mounting("gps").lever == (1, 0, 0)
    assert [converter.frames.mounting(frame) for frame in ("wheel", "odom", "utm")] == [None] * 3


def test_a_loop_or_a_broken_transform_gives_no_mounting():
    converter, broken = Converter(Settings()), link("base_link", "c")
    broken.transform.rotation.w = 0.0
    converter.add_transforms(
        transforms(link("a", "b"), link("b", "a"), broken, link("base_link", "d", (math.nan, 0, 0)))
    )
    assert [converter.frames.mounting(frame) for frame in "abcd"] == [None] * 4


def test_a_prefix_is_taken_only_from_an_input_and_only_while_the_named_base_is_unknown():
    converter = Converter(Settings())
    frames = converter.frames
    converter.add_transforms(
        transforms(link("a/base_link", "a/gps", (1, 0, 0)), link("b/base_link", "b/gps", (2, 0, 0)))
    )
    assert frames.fixed("a/gps") is None and frames.mounting("b/gps").lever == (2, 0, 0)
    assert (frames.base, frames.odom, frames.mounting("a/gps")) == ("b/base_link", "b/odom", None)
    assert [finding.code for finding in converter.findings()] == ["base_frame"]
    converter.add_transforms(transforms(link("base_link", "lidar")))
    assert frames.mounting("b/gps") is None and frames.base == "base_link"
