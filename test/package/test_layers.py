"""Imports point one way."""

import ast
import importlib.util
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
# Each may import those before it.
LAYERS = ["core", "files", "filters", "models", "estimation", "navigation", "messages", "offline", "ros"]
MODULES = sorted(path.relative_to(ROOT) for path in (ROOT / "kf_nav").rglob("*.py"))
OFFLINE_LIBRARIES = {"rosbags", "matplotlib", "plotly", "pynmea2", "pyubx2", "tqdm", "dateutil"}


def imports(path):
    """Every module that the file names, at any depth."""
    for node in ast.walk(ast.parse((ROOT / path).read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name(
                "." * node.level + (node.module or ""), ".".join(path.parts[:-1])
            )
            yield from (f"{base}.{alias.name}" for alias in node.names)


def loaded_by(module):
    code = f"import sys, {module}; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split())


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_below_it(layer):
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    found = [(str(path), name) for path in MODULES if path.parts[1] == layer for name in imports(path)]
    assert found
    assert not [
        (path, name)
        for path, name in found
        if name.startswith("kf_nav.") and name.split(".")[1] not in allowed
    ]


def test_only_the_ros_layer_imports_ros():
    def is_ros(name):
        package = name.split(".")[0]
        return package == "rclpy" or package.endswith(("_msgs", "_srvs")) or name.startswith("kf_nav.ros")

    assert {path.parts[1] for path in MODULES if any(map(is_ros, imports(path)))} == {"ros"}


def test_the_engine_loads_nothing_that_reads_or_draws():
    assert not loaded_by("kf_nav.navigation.navigator, kf_nav.messages.converter") & {
        *OFFLINE_LIBRARIES,
        "yaml",
    }


@pytest.mark.skipif(importlib.util.find_spec("rclpy") is None, reason="needs ROS")
def test_the_node_loads_nothing_of_offline():
    loaded = loaded_by("kf_nav.ros.node")
    assert not loaded & {*OFFLINE_LIBRARIES, "kf_nav.offline"}


def test_numpy_is_not_loaded_before_the_node_can_limit_its_threads():
    assert "numpy" not in loaded_by("kf_nav.ros.main")
