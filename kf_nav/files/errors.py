"""The errors that a user's files, flags and installation can cause."""

from collections.abc import Iterator
from contextlib import contextmanager
from traceback import walk_tb


class InputError(ValueError):
    """A recording, a setting or an output path cannot be used. The message names the cause."""


class LibraryError(ImportError):
    """A library is missing or does not work. The message gives the remedy."""


_FROM_PIP = dict.fromkeys(("rosbags", "lz4", "backports"), "rosbags>=0.11.7,<0.12") | {
    "plotly": "plotly>=5",
    "pyubx2": "pyubx2>=1.2.50",
}


@contextmanager
def explained_imports() -> Iterator[None]:
    """Turn the usual failures of an import into a LibraryError."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise LibraryError(how_to_install(error)) from error
    except AttributeError as error:  # Ubuntu's transforms3d uses names that pip's numpy has dropped.
        running = (frame for frame, _ in walk_tb(error.__traceback__) if frame.f_code.co_name == "<module>")
        if not any(frame.f_globals["__name__"].startswith("transforms3d") for frame in running):
            raise
        raise LibraryError(
            f"the installed transforms3d is too old for the installed numpy. {_pip('transforms3d>=0.4.2')}"
        ) from error


def how_to_install(error: ModuleNotFoundError) -> str:
    """rosdep brings what the node needs. Some libraries for recordings are only on PyPI."""
    name = str(error.name).partition(".")[0]
    if name not in _FROM_PIP:
        return f"the Python package {name} is not installed; rosdep or `pip install` of kf_nav brings it"
    return f"this needs the Python package {name}, which only pip has. {_pip(_FROM_PIP[name])}"


def _pip(requirement: str) -> str:
    return (
        f'Run `python3 -m pip install --user "{requirement}"`, on Ubuntu 24.04 with --break-system-packages; '
        "or `pip install` kf_nav in a virtual environment"
    )
