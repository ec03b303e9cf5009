"""The manifest and the files in config/ agree with the code."""

import re
import sys
from dataclasses import asdict
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from driving import run
from navigation.test_textbook import plain_ekf
from test_layers import MODULES, imports

from kf_nav.core.settings import PARAMETERS, Settings
from kf_nav.files.config import load_settings
from kf_nav.offline.simulator import Scenario, simulate

ROOT = Path(__file__).resolve().parents[2]


def test_the_default_file_holds_the_defaults():
    assert load_settings(ROOT / "config/kf_nav.yaml") == Settings()


@pytest.mark.parametrize("path", sorted((ROOT / "config").glob("*.yaml")), ids=lambda path: path.name)
def test_a_file_loads_with_its_suggestions_uncommented(path, tmp_path):
    text, count = re.subn(r"(?m)^(    )# (\w+: )", r"\1\2", path.read_text())
    (tmp_path / path.name).write_text(text)
    (section,) = yaml.safe_load(text).values()
    assert section["ros__parameters"].keys() <= PARAMETERS.keys()
    assert (load_settings(tmp_path / path.name) != load_settings(path)) == bool(count)


def test_the_textbook_file_runs_the_published_filter():
    drive = simulate(Scenario(duration=60, fix_rate=1, speed_rate=2, gyro_rate=0))
    given = {"acceleration_psd": 0.8, "speed_sigma": 0.05, "datum": drive.map.datum}  # as in plain_ekf
    settings = load_settings(ROOT / "config/textbook_ekf.yaml", given)
    expected = dict(plain_ekf(drive))
    estimates = run(drive, **asdict(settings)).estimates[1:]
    assert len(estimates) > 100
    for each in estimates:
        state = each.east, each.north, each.v_east, each.v_north
        covariance = each.var_east, each.cov_east_north, each.var_north
        np.testing.assert_allclose((*state, *covariance), expected[each.stamp], rtol=1e-9, atol=1e-9)


def test_the_rviz_file_shows_the_default_output():
    view = yaml.safe_load((ROOT / "config/kf_nav.rviz").read_text())["Visualization Manager"]
    assert view["Global Options"]["Fixed Frame"] == Settings().map_frame
    assert {each["Topic"]["Value"] for each in view["Displays"] if "Topic" in each} == {"odometry/filtered"}


IMPORTED = {name.split(".")[0] for path in MODULES for name in imports(path)} - sys.stdlib_module_names


def test_package_xml_declares_all_that_is_imported_but_what_only_pip_has():
    manifest = ElementTree.parse(ROOT / "package.xml").getroot()
    keys = [each.text for each in manifest if each.tag.endswith("_depend")]
    assert IMPORTED - {key.removeprefix("python3-") for key in keys} == {
        "kf_nav",
        "plotly",
        "pyubx2",
        "rosbags",
    }
    assert not [key for key in keys if key.endswith("-pip")]


def test_setup_py_declares_all_that_is_imported_but_ros():
    required = re.search(r"(?s)install_requires=\[(.*?)\],", (ROOT / "setup.py").read_text())[1].lower()
    ros = re.compile(r"rclpy|bond|robot_localization|\w+_(msgs|srvs|interfaces)")
    assert {name for name in IMPORTED if not ros.fullmatch(name) and name not in required} == {"kf_nav"}
