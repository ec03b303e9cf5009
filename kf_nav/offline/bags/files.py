"""Which files make up a bag."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import yaml

_MAGIC = {
    b"\x89MCAP": "mcap",
    b"SQLite format 3": "db3",
    b"#ROSBAG V2.0": "bag",
    b"\x28\xb5\x2f\xfd": "zstd",
}
_NOT_IN_A_URI = re.compile("[#?%\udc80-\udcff]")
_ENDINGS = (".mcap", ".db3", ".bag", ".bag.active", ".mcap.zstd", ".db3.zstd")


def storage_kind(path: Path) -> str | None:
    """mcap, db3, bag or zstd, by the file's first bytes."""
    with path.open("rb") as file:
        start = file.read(16)
    return next((kind for magic, kind in _MAGIC.items() if start.startswith(magic)), None)


@contextmanager
def plainly_named(path: Path) -> Iterator[Path]:
    """The path, or a link to it. rosbags pastes paths into SQLite URIs, where # ? and % mean other things."""
    path = path.resolve()
    if not _NOT_IN_A_URI.search(str(path)):
        yield path
        return
    parent = "/tmp" if _NOT_IN_A_URI.search(tempfile.gettempdir()) else None
    with tempfile.TemporaryDirectory(dir=parent) as folder:
        (link := Path(folder, "link")).symlink_to(path)
        yield link


def as_rosbag2_opens(path: Path, distribution: str) -> Path | None:
    """The name under which `ros2 bag play` opens all of an undamaged ROS 2 bag; None if there is none.

    It takes a folder by its metadata.yaml, but not that file itself, or else one file by its ending.
    """
    files, folder = bag_files(path), path.parent if path.name == "metadata.yaml" else path
    try:
        listing = yaml.safe_load((folder / "metadata.yaml").read_bytes())["rosbag2_bagfile_information"]
        listed = {Path(name).name for name in listing["relative_file_paths"]}
        is_too_new = distribution in ("humble", "iron") and listing["version"] > 8
    except (OSError, yaml.YAMLError, LookupError, TypeError):
        is_plain = len(files) == 1 and files[0].suffix == f".{storage_kind(files[0])}"
        return files[0] if is_plain and files[0].suffix in (".mcap", ".db3") else None
    return folder if listed == {file.name for file in files} and not is_too_new else None


def bag_files(path: Path) -> list[Path]:
    """The storage files of the bag at `path`; none if it is no bag.

    metadata.yaml is not asked, because a recorder that is cut off never writes it.
    """
    if path.name == "metadata.yaml":
        path = path.parent
    if not path.is_dir():
        return (
            [path] if path.name.lower().endswith(_ENDINGS) or (path.is_file() and storage_kind(path)) else []
        )
    files = {file for file in path.iterdir() if file.name.lower().endswith(_ENDINGS) and file.is_file()}
    # Playing a compressed bag leaves its unpacked twin beside it.
    twins = {file.with_suffix("") for file in files if file.suffix == ".zstd"}
    return sorted(file for file in files - twins if not file.name.startswith("."))
