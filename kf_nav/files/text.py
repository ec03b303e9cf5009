"""Reading text in whatever encoding it was saved, and writing without ever leaving half a file."""

import codecs
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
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


def destination(path: Path) -> Path:
    """Where a write to `path` lands. Checks must look here: `absent/../x` does not exist, yet names `x`."""
    return Path(os.path.realpath(path))


def check_output(output: Path, inputs: Iterable[Path]) -> None:
    """Refuse, before any work is done, an output that is an input or holds one."""
    target = destination(output)
    for source in inputs if os.path.exists(target) else ():
        real = destination(source)
        if real.exists() and any(target.samefile(place) for place in (real, *real.parents)):
            raise InputError(f"writing {output} would overwrite the input {source}; choose another name")


@contextmanager
def writing(path: Path, *errors: type[Exception]) -> Iterator[None]:
    """Name `path` in an OSError from the block, or in one of a library's `errors`."""
    kinds: tuple[type[Exception], ...] = (OSError, *errors)
    try:
        yield
    except kinds as error:
        raise InputError(f"cannot write {path}: {getattr(error, 'strerror', None) or error}") from None


@contextmanager
def atomic(path: Path, *, folder: bool = False) -> Iterator[Path]:
    """Yield a scratch path of the same name, which takes the place of `path` only if the block succeeds.

    With `folder`, an existing folder is replaced whole: the caller has checked that it may be.
    """
    target = destination(path)
    with writing(path):
        if os.path.lexists(target) and not (target.is_dir() if folder else target.is_file()):
            kind = "folder" if folder else "plain file"
            raise InputError(f"cannot write {path}: it exists and is not a {kind}")
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".kf_nav-", dir=target.parent))
    new, old = scratch / target.name, scratch / ("old" if target.name != "old" else "older")
    try:
        try:
            yield new
        except OSError as error:
            if error.filename and not str(error.filename).startswith(str(scratch)):
                raise  # It is about an input.
            raise InputError(f"cannot write {path}: {error.strerror or error}") from None
        with writing(path):
            keep_modes(target, new)
            if folder and target.exists():
                os.replace(target, old)
            os.replace(new, target)
    finally:
        if old.exists() and not target.exists():  # It was stopped between the two moves.
            os.replace(old, target)
        shutil.rmtree(scratch, ignore_errors=True)


def keep_modes(old: Path, new: Path) -> None:
    if old.exists():
        for file in new.iterdir() if new.is_dir() else ():
            keep_modes(old / file.name, file)
        with suppress(OSError):  # Only root may give a file away, and some file systems have no modes.
            os.chown(new, old.stat().st_uid, old.stat().st_gid)
        with suppress(OSError):
            shutil.copymode(old, new)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")
