"""Which files make up a bag."""

from pathlib import Path

_MAGIC = {
    b"\x89MCAP": "mcap",
    b"SQLite format 3": "db3",
    b"#ROSBAG V2.0": "bag",
    b"\x28\xb5\x2f\xfd": "zstd",
}
_ENDINGS = (".mcap", ".db3", ".bag", ".bag.active", ".mcap.zstd", ".db3.zstd")


def storage_kind(path: Path) -> str | None:
    """mcap, db3, bag or zstd, by the file's first bytes."""
    with path.open("rb") as file:
        start = file.read(16)
    return next((kind for magic, kind in _MAGIC.items() if start.startswith(magic)), None)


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
