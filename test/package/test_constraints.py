"""constraints/ pins what requirements/ asks for, so a forgotten `make pins` shows."""

from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).resolve().parents[2]
PYTHONS = ["3.10", "3.11", "3.12", "3.13", "3.14"]
INSTALLS = [
    *(
        (ros, python, ["lint", f"wheels-{ros}", f"generators-{ros}"])
        for ros in ("jazzy", "kilted")
        for python in PYTHONS
    ),
    ("oldest", "3.10", ["oldest"]),
]


def lines(path):
    stripped = (line.partition("#")[0].strip() for line in path.read_text().splitlines())
    return [line for line in stripped if line]


@pytest.mark.parametrize(("name", "python", "further"), INSTALLS)
def test_each_requirement_has_one_pin_within_its_range(name, python, further):
    environment = {"python_version": python, "python_full_version": f"{python}.0"}
    pins = {}
    for pin in map(Requirement, lines(ROOT / f"constraints/{name}.txt")):  # An index's address is refused.
        (exact,) = pin.specifier
        assert exact.operator == "=="
        if pin.marker is None or pin.marker.evaluate(environment):
            assert pins.setdefault(canonicalize_name(pin.name), exact.version) == exact.version
    files = [ROOT / f"requirements/{each}.txt" for each in ("demo", "test", *further)]
    for wanted in (Requirement(line) for file in files for line in lines(file) if not line.startswith("-r")):
        if wanted.marker is None or wanted.marker.evaluate(environment):
            assert pins[canonicalize_name(wanted.name)] in wanted.specifier
