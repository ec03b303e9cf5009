"""Opens whatever the user names as a recording."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from kf_nav.core.settings import Settings
from kf_nav.files.errors import InputError
from kf_nav.offline.bags.files import bag_files
from kf_nav.offline.bags.reader import Bag
from kf_nav.offline.bags.recording import BagRecording
from kf_nav.offline.logs.exports import exported_bag
from kf_nav.offline.logs.folder import Files
from kf_nav.offline.logs.recording import LogRecording
from kf_nav.offline.recording import Recording


@contextmanager
def open_recording(
    paths: Sequence[Path],
    settings: Settings,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
) -> Iterator[Recording]:
    """A bag or the parts of one, logs, or a folder of either. `columns` and `units` are for CSV."""
    for path in paths:
        if not path.exists():
            raise InputError(f"{path} does not exist")
    bags = [path for path in paths if bag_files(path) and not (path / "fix.csv").exists()]
    if not bags:
        files = Files(paths)
        exported = None if columns or units else exported_bag(files, settings)
        yield exported or LogRecording(files, settings, columns or {}, units or {})
        return
    if len(bags) < len(paths):
        raise InputError(f"{bags[0]} is a bag, and bags cannot be mixed with other logs")
    if columns or units:
        raise InputError(
            "--column and --unit are for CSV logs. For a bag, choose topics with --set fix_topics=NAME and "
            "the speed's unit with --set odometer_scale=FACTOR"
        )
    with Bag(paths) as bag:
        yield BagRecording(bag, settings)
