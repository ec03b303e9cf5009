"""package.xml alone states the version."""

import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

ROOT = Path(__file__).resolve().parents[2]
VERSION = ElementTree.parse(ROOT / "package.xml").findtext("version")


@pytest.fixture
def checkout(tmp_path):
    """A copy in which only package.xml has a new version."""
    (tmp_path / "kf_nav").mkdir()
    for name in ("setup.py", "kf_nav/__init__.py"):
        shutil.copy(ROOT / name, tmp_path / name)
    (tmp_path / "package.xml").write_text((ROOT / "package.xml").read_text().replace(VERSION, "7.8.9"))
    return tmp_path


def version_in(folder):
    """Python's -E and -S hide any kf_nav that is installed elsewhere."""
    command = [sys.executable, "-E", "-S", "-c", "from kf_nav import __version__; print(__version__)"]
    return subprocess.check_output(command, cwd=folder, text=True).strip()


def test_a_checkout_has_the_version_of_its_manifest(checkout):
    assert version_in(checkout) == "7.8.9"


def test_an_install_keeps_that_version_without_the_manifest(checkout):
    subprocess.run([sys.executable, "setup.py", "--quiet", "egg_info"], cwd=checkout, check=True)
    (checkout / "package.xml").unlink()
    assert version_in(checkout) == "7.8.9"


def test_a_copy_inside_another_package_does_not_take_its_version(checkout):
    (checkout / "package.xml").write_text("<package><name>rover</name><version>1.0.0</version></package>")
    assert version_in(checkout) == "unknown"


def test_bloom_finds_this_version_at_the_top_of_the_changelog():
    changelog = pytest.importorskip("catkin_pkg.changelog").get_changelog_from_path(str(ROOT), "kf_nav")
    version, _, content = next(changelog.foreach_version(reverse=True))
    assert version == VERSION
    assert content
