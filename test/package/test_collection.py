"""Under `colcon test`, a library that only pip has costs the files that need it, and no others."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
FILES = {
    # launch_testing's plugin, in short.
    "importer.py": "import runpy\ndef pytest_pycollect_makemodule(module_path): runpy.run_path(module_path)",
    "test/test_bags.py": "raise ModuleNotFoundError(\"No module named 'rosbags'\")",
    "test/test_plain.py": "def test_sum(): assert 1 + 1 == 2",
}


@pytest.mark.parametrize(("required", "outcome"), [("", "1 passed, 1 skipped"), ("1", "1 error")])
def test_a_file_that_needs_pip_is_skipped_unless_all_is_required(required, outcome, tmp_path):
    (tmp_path / "test").mkdir()
    shutil.copy(ROOT / "test/conftest.py", tmp_path / "test")
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    environment = {**os.environ, "KF_NAV_REQUIRE_ROS": required, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    environment.pop("PYTEST_ADDOPTS", None)  # colcon's are for the outer run.
    command = [sys.executable, "-m", "pytest", "-q", "-p", "importer", "test"]
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.stdout.splitlines()[-1].startswith(f"{outcome} in "), run.stdout
