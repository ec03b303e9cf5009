"""The compressions that bags use, read as far as a cut-off stream goes."""

import bz2
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


def _zstd() -> Any:
    """It is imported only when a bag needs it, as is lz4, because apt has neither."""
    return import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")


_DECOMPRESSORS: dict[bytes, Any] = {
    b"zstd": lambda: _zstd().ZstdDecompressor(),
    b"lz4": lambda: import_module("lz4.frame").LZ4FrameDecompressor(),
    b"bz2": bz2.BZ2Decompressor,
}


def unpack(compression: bytes, data: bytes) -> bytes:
    if compression in (b"", b"none"):
        return data
    frames = []
    while data:
        decompressor = _DECOMPRESSORS[compression]()
        frames.append(decompressor.decompress(data))
        data = decompressor.unused_data
    return b"".join(frames)


def unpack_file(source: Path, target: Path) -> None:
    """A cut in the zstd file shows again when the unpacked one is opened."""
    zstd = _zstd()
    with zstd.open(source, "rb") as packed, target.open("wb") as file, suppress(EOFError, zstd.ZstdError):
        while block := packed.read1(1 << 16):
            file.write(block)
