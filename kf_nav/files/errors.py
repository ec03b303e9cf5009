"""The one error that a user's files and flags can cause."""


class InputError(ValueError):
    """A recording, a setting or an output path cannot be used. The message names the cause."""


_FROM_PIP = dict.fromkeys(("rosbags", "lz4", "backports"), '"rosbags>=0.11.7,<0.12"') | {
    "plotly": '"plotly>=5"'
}


def how_to_install(error: ModuleNotFoundError) -> str:
    """rosdep brings what the node needs. Some libraries for recordings are only on PyPI."""
    name = str(error.name).partition(".")[0]
    if name not in _FROM_PIP:
        return f"the Python package {name} is not installed; rosdep or `pip install` of kf_nav brings it"
    return (
        f"this needs the Python package {name}, which only pip has. Run `python3 -m pip install --user "
        f"{_FROM_PIP[name]}`, on Ubuntu 24.04 with --break-system-packages; or `pip install` kf_nav in a "
        "virtual environment"
    )
