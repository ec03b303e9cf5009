"""The estimator's shape: sources behind one interface, one integrator, and copies that miss nothing."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest
from driving import run
from scenes import Scene, rows

from kf_nav.core.measurements import SECOND
from kf_nav.core.settings import Settings
from kf_nav.core.snapshot import snapshot
from kf_nav.estimation.calibration import calibrated
from kf_nav.estimation.motion.transitions import first_state
from kf_nav.estimation.readings import RateErrors, Reading
from kf_nav.estimation.sources import SOURCES
from kf_nav.estimation.sources.integrator import Integrator
from kf_nav.estimation.state import Block, Redraw

ROOT = Path(__file__).resolve().parents[2]


def with_beacons(monkeypatch, scene, error=lambda t, name: 0.3):
    """The drive, with ranges to two beacons by the manual's example of a new kind of sensor."""
    example = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/code.md").read_text("utf-8"), re.S)[1], example)
    monkeypatch.setitem(SOURCES, example["Range"], example["RangeSource"])
    ranges = [
        example["Range"](round(t * SECOND), name, abs(place - beacon) + error(t, name), beacon)
        for t, place in zip(scene.t[::20].tolist(), scene.position[::20].tolist(), strict=True)
        for name, beacon in (("one", 40 + 0j), ("other", 40j))
    ]
    return run(scene.drive, scene.drive.measurements + ranges)


def test_the_manuals_new_sensor_bridges_an_outage(monkeypatch):
    scene = Scene(1, rows(4, 1.0))
    scene.fixes(heard=scene.t < 35).wheels(scene.velocity * np.where(scene.t > 50, 1.1, 1)).gyro()
    assert with_beacons(monkeypatch, scene).rmse(55) < 0.2 < 0.5 < run(scene.drive).rmse(55)


@pytest.mark.parametrize(("fixes_end", "step_end", "worst"), [(80, 70, 0.1), (35, 55, 0.4), (35, 80, 5.0)])
def test_the_manuals_new_sensor_is_judged_with_no_further_code(monkeypatch, fixes_end, step_end, worst):
    scene = Scene(1, rows(4, 1.0))
    scene.fixes(heard=scene.t < fixes_end).wheels().gyro()
    result = with_beacons(monkeypatch, scene, lambda t, name: 3.0 * (name == "one" and 45 <= t < step_end))
    assert result.named("source_faulty") == {"one"} and not result.status.inputs["one"].is_set_aside
    assert result.worst(15) < worst and not result.misled()


def test_only_the_motion_package_knows_the_models_and_only_the_filter_keeps_the_belief():
    folder, asking, keeping = ROOT / "kf_nav/estimation", set(), set()
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Name) and node.id in ("Inertial", "Vehicle", "PositionVelocity"):
                asking.add(path.parent.name)
            if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                keeping |= {path.name} if node.attr in ("state", "_state", "bank") else set()
    assert (asking, keeping) == ({"motion"}, {"filter.py"})


@pytest.mark.parametrize("makes_up", [True, False])
def test_numbers_and_vectors_are_integrated_alike(makes_up):
    random = np.random.default_rng(0)
    stamps, values = np.cumsum(random.integers(10**7, 10**8, 200)).tolist(), random.normal(size=200).tolist()
    numbers, vectors, start, total = Integrator(makes_up), Integrator(makes_up), stamps[0], 0.0
    numbers.before, vectors.before = (start, values[0]), (start, (values[0],))
    for end in [*range(start + 10**8, stamps[-1], 7 * 10**7), stamps[-1]]:
        numbers.samples += [each for each in zip(stamps, values, strict=True) if start < each[0] <= end]
        vectors.samples += [(stamp, (value,)) for stamp, value in numbers.samples]
        area = numbers.mean(start, end) * (end - start) / SECOND
        assert vectors.areas(start, end)[2].sum() == pytest.approx(area, abs=1e-12)
        numbers.next_step(), vectors.next_step()
        start, total = end, total + area
    exact = np.dot(np.diff(stamps) / SECOND, np.add(values[1:], values[:-1]) / 2)
    assert (total == pytest.approx(exact)) == makes_up


def test_a_snapshot_copies_any_new_member_and_keeps_aliases():
    class Part:
        def __init__(self):
            self.counts = {"fix": [1]}

    whole = Part()
    whole.parts = {"one": Part()}
    whole.leader = whole.parts["one"]
    twin = snapshot(whole)
    whole.leader.counts["fix"].append(2)
    assert twin.leader is twin.parts["one"] and twin.leader.counts == {"fix": [1]}


def test_a_calibrated_rates_gradient():
    scale, bias = Block(("wheels", "scale"), 0.1), Block(("wheels", "bias"), 0.1)
    reading = Reading(
        ("wheels", ""), 0.4, 0.0, 0.0, 0.0, False, False, True, RateErrors(scale, bias, 0.0, True)
    )

    def rate(*errors):
        redraws = [Redraw(block.key, 0.1, error) for block, error in zip((scale, bias), errors, strict=True)]
        return calibrated(first_state(0j, Settings()).changed([scale, bias, *redraws]), reading, 3.0, 1.0)

    (value,), gradient = rate(0.1, 0.02).values, rate(0.1, 0.02).gradient
    assert np.exp(0.1) * value + 3.0 * 0.02 == pytest.approx(0.4)
    numerical = [
        (rate(*errors).values[0] - value) / 1e-7 for errors in ((0.1 + 1e-7, 0.02), (0.1, 0.02 + 1e-7))
    ]
    assert [slope[0] for _, slope in gradient] == pytest.approx(numerical, abs=1e-5)
