"""An output appears whole or not at all, and harms nothing beside it."""

import os
import resource
import stat

import pytest
from offline.recordings import EPOCH, drive, kf_nav, read

from kf_nav import InputError
from kf_nav.files.text import atomic
from kf_nav.offline.bags.writer import write_measurements

NAMES = ("out.csv", "out.tum", "out.geojson", "out.gpx", "out.mcap", "out.db3", "out", "out.html")


@pytest.fixture(autouse=True)
def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text("t,lat,lon,sigma_h\n" + "".join(f"{t},48,11,1\n" for t in range(5)))


def replay_to(name, *flags):
    return kf_nav("replay", "log.csv", "--report" if name.endswith("html") else "-o", name, *flags)


@pytest.mark.parametrize("name", NAMES)
def test_a_write_that_fails_names_its_file_and_keeps_the_earlier_one(tmp_path, name):
    assert replay_to(name).status == 0
    before = {file: file.is_file() and file.read_bytes() for file in tmp_path.rglob("*")}
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        outcome = replay_to(name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert outcome.status == 2 and f"cannot write {name}: " in outcome.err
    assert {file: file.is_file() and file.read_bytes() for file in tmp_path.rglob("*")} == before


def test_of_two_outputs_the_one_that_fails_is_named():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (8000, limits[1]))
    try:
        outcome = replay_to("large.csv", "-o", "small.geojson")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "cannot write large.csv" in outcome.err and os.listdir() == ["log.csv"]


@pytest.mark.parametrize("name", ["out.csv", "out.db3", "out"])
def test_a_replaced_output_keeps_its_mode(tmp_path, name):
    replay_to(name)
    modes = {file: 0o700 if file.is_dir() else 0o640 for file in tmp_path.rglob("*")}
    for file, mode in modes.items():
        file.chmod(mode)
    assert replay_to(name).status == 0
    assert {file: stat.S_IMODE(file.stat().st_mode) for file in tmp_path.rglob("*")} == modes


def test_a_folder_comes_back_if_its_replacement_cannot_be_moved_in(tmp_path):
    (tmp_path / "bag").mkdir(), (tmp_path / "bag/data").touch()
    with pytest.raises(InputError, match="cannot write"), atomic(tmp_path / "bag", folder=True):
        pass
    assert (tmp_path / "bag/data").exists()


@pytest.mark.parametrize(
    ("name", "other"),
    [("a#1.db3", "a"), ("a?.db3", "a"), ("a%20b.db3", "a b.db3"), ("run#2/a.db3", "run")],
)
def test_a_database_is_the_file_that_was_named(tmp_path, name, other):
    write_measurements(tmp_path / "other.db3", drive().measurements[:9], EPOCH)
    os.rename("other.db3", other)
    write_measurements(tmp_path / name, drive().measurements[:50], EPOCH)
    assert len(read(tmp_path / name)[0]) == 50 and len(read(tmp_path / other)[0]) == 9
    assert sum(file.is_file() for file in tmp_path.rglob("*")) == 3
