"""The compressions that bags use, read as far as a cut-off stream goes."""

import bz2
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_DECOMPRESSORS: dict[bytes, Any] = {
    b"zstd": zstd.ZstdDecompressor,
    b"lz4": lz4.frame.LZ4FrameDecompressor,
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
    with zstd.open(source, "rb") as packed, target.open("wb") as file, suppress(EOFError, zstd.ZstdError):
        while block := packed.read1(1 << 16):
            file.write(block)
