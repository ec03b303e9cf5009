"""Under fixes of a metre or more, a slide is multipath until shown otherwise."""

import numpy as np
import pytest
from driving import run
from scenes import Scene, rows

from kf_nav.estimation.slides import looks_like_slip, looks_like_turn

REST = [(4, 0, 0)]
RECEIVERS = pytest.mark.parametrize("white", [0.03, 0.4], ids=["smooth", "noisy"])


@pytest.mark.parametrize(
    ("slide", "way", "is_slip", "is_turn"),
    [
        (-3, 3, True, False),  # stuck
        (3, -3, True, False),  # stuck in reverse
        (3, 0, True, False),  # locked wheels
        (-0.5, 3, False, False),
        (-9, 3, False, False),  # faster than any spin
        (4j, 3, False, False),
        (3 * (np.exp(0.8j) - 1), 3, False, True),
        (0.1j, 0, False, False),
    ],
)
def test_the_shapes_of_an_odometrys_errors(slide, way, is_slip, is_turn):
    assert (looks_like_slip(complex(slide), way), looks_like_turn(complex(slide), way)) == (is_slip, is_turn)


@RECEIVERS
@pytest.mark.parametrize("seed", range(2))
def test_a_receiver_that_slides_off_and_is_lost_does_not_take_the_estimate_along(seed, white):
    scene = Scene(seed, REST + rows(8, speed=1.0))
    slide = 45 * np.clip((scene.t - 104) / 15, 0, 1) * np.exp(1j * (np.interp(110, scene.t, scene.yaw) + 2))
    result = run(scene.fixes(1.5, white=white, extra=slide, heard=scene.t < 119).wheels().gyro().drive)
    assert result.worst(104) < 45 / 3 and not result.misled() and not result.codes


@RECEIVERS
def test_wild_fixes_at_the_end_of_an_outage_are_not_followed(white):
    scene = Scene(0, REST + rows(8, speed=1.0))
    wild = 80j * (scene.t > 110) * (scene.t < 128)
    is_heard = (scene.t < 80) | (scene.t >= 120)
    result = run(scene.fixes(1.5, white=white, extra=wild, heard=is_heard).wheels().gyro().drive)
    assert result.worst(100) < 4 and not result.misled()


@RECEIVERS
@pytest.mark.parametrize("seed", range(2))
def test_spinning_wheels_are_found_in_about_ten_seconds(seed, white):
    scene = Scene(seed, [*REST, *rows(4, speed=1.0), (6, 1, 0), (40, 0, 0)])
    result = run(
        scene.fixes(1.5, white=white).wheels(np.where(scene.t > 88, 1.0, scene.velocity)).gyro().drive
    )
    assert result.codes == {"wheel_slip"}
    assert result.t[result.column("is_slipping")][0] < 90 + 15
    assert result.worst(90) < 9 and not result.misled()


@RECEIVERS
@pytest.mark.parametrize("seed", range(2))
def test_a_vehicle_that_is_carried_is_found_in_about_a_minute(seed, white):
    scene = Scene(seed, [*REST, *rows(4, speed=1.0), *REST, (12, 1.2j, 0), (90, 0, 0)])
    result = run(scene.fixes(1.5, white=white).wheels(scene.velocity * (scene.t < 86)).gyro().drive)
    assert result.worst(100 + 65) < 6 and not result.misled()


def test_a_slow_robot_under_fixes_that_jump_keeps_its_heading_and_its_wheels():
    scene = Scene(0, REST + rows(10, seconds=26))
    jumps = np.repeat(scene.random.normal(0, 20, (100, 2)) @ (1, 1j), 200)[: len(scene.t)]
    result = run(scene.fixes(2.0, extra=jumps * (scene.t > 120), rate=1).wheels().gyro().drive)
    assert not result.codes & {"speed_unit", "dead_encoder"} and result.worst_yaw(120) < 45
