import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    """The recorded drives and samples, which are other people's work and live outside the project."""
    folder = Path(os.environ.get("KF_NAV_DATA", Path(__file__).resolve().parents[2] / "shared"))
    if not (folder / "drives").is_dir():
        pytest.skip(f"no recorded data in {folder}; set KF_NAV_DATA")
    return folder
