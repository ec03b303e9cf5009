"""Reading text in whatever encoding it was saved, and writing without ever leaving half a file."""

import codecs
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from kf_nav.files.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # Before UTF-16, whose mark it starts with.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def open_text(path: Path, may_be_binary: bool = False) -> TextIO:
    """Open UTF-8, UTF-16, UTF-32 or a legacy code page. Digits are the same in all of the last."""
    try:
        with path.open("rb") as file:
            start = file.read(1 << 16)
        if not (encoding := _encoding(start)) and not may_be_binary:
            raise InputError(f"{path} is neither a text file nor a ROS bag")
        return path.open(encoding=encoding or "latin-1", errors="replace")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    head = start.rstrip(b"\0")[:256]  # A power loss can leave zeros at the end of a file.
    if head.count(0) > 4:
        for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
            if high_bytes.count(0) > 0.9 * len(high_bytes):
                return encoding
        return None
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def check_output(output: Path, inputs: Iterable[Path]) -> None:
    """Refuse, before any work is done, an output that is an input or holds one."""
    for source in inputs:
        if output.exists() and source.exists():
            real = source.resolve()
            if any(output.samefile(place) for place in (real, *real.parents)):
                raise InputError(f"writing {output} would overwrite the input {source}; choose another name")


@contextmanager
def atomic(path: Path, *, folder: bool = False) -> Iterator[Path]:
    """Yield a scratch path of the same name, which takes the place of `path` only if the block succeeds.

    With `folder`, an existing folder is replaced whole: the caller has checked that it may be.
    """
    target = path.resolve()
    if target.exists() and not (target.is_dir() if folder else target.is_file()):
        raise InputError(
            f"cannot write {path}: it exists and is not a {'folder' if folder else 'plain file'}"
        )
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".kf_nav-", dir=target.parent))
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    try:
        yield scratch / target.name
        if folder and target.exists():
            os.replace(target, scratch / f"{target.name}.old")
        os.replace(scratch / target.name, target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")
