import os
import re
from pathlib import Path

import pytest

# `colcon test` has only package.xml's dependencies. `make test` has these too, and then nothing may skip.
FROM_PIP = re.compile(r"No module named '(rosbags|pyubx2|plotly|mpmath|filterpy|lz4|backports)")


def skipped_if_from_pip(report):
    missing = report.failed and FROM_PIP.search(str(report.longrepr))
    if missing and not os.environ.get("KF_NAV_REQUIRE_ROS"):
        report.outcome, report.longrepr = "skipped", (str(report.fspath), 0, f"needs {missing[1]}, from pip")


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report():
    skipped_if_from_pip((yield).get_result())


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    skipped_if_from_pip((yield).get_result())


def pytest_pycollect_makemodule(module_path, parent):
    """Keep launch_testing's plugin from importing the other files, as one failed import would end the run."""
    if module_path.name == "test_launch_files.py":
        return None
    return pytest.Module.from_parent(parent, path=module_path)


@pytest.fixture(scope="session")
def shared():
    """The recorded drives and samples, which are other people's work and live outside the project."""
    folder = Path(os.environ.get("KF_NAV_DATA", Path(__file__).resolve().parents[2] / "shared"))
    if not (folder / "drives").is_dir():
        pytest.skip(f"no recorded data in {folder}; set KF_NAV_DATA")
    return folder
