"""Position and honest uncertainty for ground vehicles, from fixes and odometry.

`kf_nav.replay` filters a recording; `kf_nav.filters` is the Kalman filter library. The names here are
imported on first use, so that the library and the node load none of what reads and writes recordings.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kf_nav.files.errors import InputError
    from kf_nav.offline.replay import Result, replay

__all__ = ["InputError", "Result", "replay"]

_HOMES = {"InputError": "files.errors", "Result": "offline.replay", "replay": "offline.replay"}


def _version() -> str:
    """That of package.xml: read from it in a checkout, and else as setup.py recorded it at the install."""
    from xml.etree import ElementTree

    path = Path(__file__).parents[1] / "package.xml"
    if path.is_file() and (manifest := ElementTree.parse(path)).findtext("name") == "kf_nav":
        return manifest.findtext("version", "")
    from importlib import metadata

    try:
        return metadata.version("kf_nav")
    except metadata.PackageNotFoundError:
        return "unknown"


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return _version()
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with import_module("kf_nav.files.errors").explained_imports():
        return getattr(import_module(f"kf_nav.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, "__version__"})
