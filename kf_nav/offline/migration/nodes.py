"""Which nodes a set of robot_localization's files describes, and what each is for."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from kf_nav.core.parameter import SettingsError
from kf_nav.core.settings import Settings
from kf_nav.files.config import node_sections, read_yaml
from kf_nav.files.errors import InputError
from kf_nav.offline.migration.conversion import NAVSAT_KEYS, Conversion
from kf_nav.offline.migration.sensors import INPUT


def convert(paths: Sequence[Path]) -> Conversion:
    nodes: dict[str, dict[str, Any]] = {}
    for path in paths:
        for name, values in _nodes(read_yaml(path), path):
            nodes.setdefault(name, {}).update({str(key): value for key, value in values.items()})
    filters = [
        name for name, values in nodes.items() if any(map(INPUT.fullmatch, values)) and "*" not in name
    ]
    filters = filters or [name for name, values in nodes.items() if any(map(INPUT.fullmatch, values))]
    if not filters:
        raise InputError(f"no robot_localization filter (odom0, imu0, ...) in {', '.join(map(str, paths))}")
    for pattern in [name for name in nodes if name.endswith("*") and name not in filters]:
        shared = nodes.pop(pattern)
        nodes |= {name: shared | nodes[name] for name in filters}
    chosen = [name for name in filters if _is_global(nodes[name])] or filters
    navsats = [
        name for name in nodes if name not in filters and ("navsat" in name or NAVSAT_KEYS & set(nodes[name]))
    ]
    for rivals in (chosen, navsats):
        if len(rivals) > 1:
            raise InputError(f"{' and '.join(rivals)} do the same job; convert a file with only one of them")
    local = [name for name in filters if name not in chosen][:1]
    conversion = Conversion(
        chosen[0], nodes[chosen[0]], nodes[navsats[0]] if navsats else {}, *(nodes[name] for name in local)
    )
    for name in sorted(nodes.keys() - {*chosen, *navsats, *local}):
        reason = "a second filter in the odom frame" if name in filters else "not a robot_localization node"
        conversion.lost.append(f"{name}: {reason}.")
    try:
        settings = Settings().updated(conversion.values)
    except SettingsError as error:
        raise InputError(f"{chosen[0]}: {error}") from None
    conversion.values = {name: getattr(settings, name) for name in conversion.values}
    return conversion


def _nodes(document: dict[Any, Any], path: Path) -> Iterator[tuple[str, dict[Any, Any]]]:
    """ROS 2's layout; ROS 1's with a key for each node; or ROS 1's for one node, named by its file."""
    if sections := list(node_sections(document)):
        yield from ((name.lstrip("/") or path.stem, values) for name, values in sections)
        return
    if flat := {key: value for key, value in document.items() if not isinstance(value, dict)}:
        yield path.stem, flat
    yield from ((str(key), value) for key, value in document.items() if isinstance(value, dict))


def _is_global(values: dict[str, Any]) -> bool:
    return bool(values.get("world_frame") == values.get("map_frame", "map"))
