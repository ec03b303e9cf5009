"""Parameter files, read by the reader that `kf_nav replay` uses, so that one file means the same to both.

ROS's own reader refuses `[47.4, 8.5, 0]` and `[]`, and skips without a word a file whose node name or
namespace does not match.
"""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from kf_nav.core.parameter import SettingsError
from kf_nav.core.settings import PARAMETERS
from kf_nav.files.config import node_sections, read_parameters, read_yaml
from kf_nav.files.errors import InputError


def split_arguments(arguments: Sequence[str]) -> tuple[list[str], list[Path]]:
    """The command line without its parameter files, and those files."""
    kept, files, for_ros, words = list(arguments[:1]), [], False, iter(arguments[1:])
    for word in words:
        if for_ros and word == "--params-file" and (name := next(words, None)):
            files.append(Path(name))
        elif for_ros or word == "--ros-args":
            for_ros = word != "--"
            kept.append(word)
        else:
            raise SettingsError(
                f"unexpected argument {word!r}; use --ros-args with -p NAME:=VALUE or --params-file FILE"
            )
    return kept, files


def read_file(path: Path, node_name: str, warn: Callable[[str], object]) -> dict[str, Any]:
    """The values in `path` for the node with this fully qualified name."""
    try:
        document = read_yaml(path)
        sections = dict(node_sections(document))
        if not sections:
            return read_parameters(path)
    except (InputError, OSError) as error:
        raise SettingsError(str(error)) from None
    for level in (document, *(value for key, value in document.items() if key != "ros__parameters")):
        if isinstance(level, dict) and (stray := level.keys() & PARAMETERS.keys()):
            raise SettingsError(f"{path}: {min(stray)} must be indented under ros__parameters")
    own = sorted((name for name in sections if _matches(name, node_name)), key=lambda name: "*" not in name)
    if not own:
        mismatch = f"{path} has no section for {node_name}, only for {', '.join(sections)}"
        if any("world_frame" in values for values in sections.values()):
            raise SettingsError(
                f"{mismatch}. `kf_nav convert-config` converts robot_localization's parameters"
            )
        if any(values.keys() - {"use_sim_time"} <= PARAMETERS.keys() for values in sections.values()):
            raise SettingsError(f"{mismatch}. Name the section /**/{node_name.split('/')[-1]}")
        warn(f"{mismatch}, so it sets nothing here.")  # Launch may hand every node the whole robot's file.
    return {key: value for name in own for key, value in sections[name].items()}


def _matches(section: str, node_name: str) -> bool:
    """As in ROS, but a bare node name holds in every namespace."""
    pattern = re.escape(section).replace(r"/\*\*", r"(/\w+)*").replace(r"/\*", r"/\w+")
    return bool(re.fullmatch(pattern, node_name)) or section == node_name[node_name.rindex("/") :]
