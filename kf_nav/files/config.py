"""The node's parameter file, read and written without ROS."""

import json
import textwrap
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import yaml

from kf_nav.core.parameter import SettingsError
from kf_nav.core.settings import PARAMETERS, Settings
from kf_nav.files.errors import InputError
from kf_nav.files.text import open_text

NODE = "kf_nav"
ROS_KEYS = ("use_sim_time", "qos_overrides", "start_type_description_service")
MOST_CHARACTERS, MOST_ITEMS = 10_000_000, 100_000


class _Loader(yaml.SafeLoader):
    """Refuses too many items, and a key with two values, of which plain YAML would silently keep the last."""

    def __init__(self, stream: str) -> None:
        super().__init__(stream)
        self._items = 0  # An alias counts as all that it stands for, and a text as one in a hundred letters.
        self._sizes: dict[yaml.Node, int] = {}

    def compose_node(self, parent: yaml.Node | None, index: yaml.Node | int | None) -> yaml.Node:
        before, is_alias = self._items, self.check_event(yaml.AliasEvent)
        node = super().compose_node(parent, index)
        if is_alias:
            self._items += self._sizes.get(node, MOST_ITEMS)  # One that holds itself has no size yet.
        else:
            self._items += 1 + (len(node.value) // 100 if isinstance(node, yaml.ScalarNode) else 0)
            self._sizes[node] = self._items - before
        if self._items > MOST_ITEMS:
            problem = f"with its aliases written out, the file is over the limit of {MOST_ITEMS:,} items"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=self.get_mark())
        return node

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen: dict[str, str] = {}
        for key, value in node.value:
            if isinstance(key, yaml.ScalarNode):
                text = yaml.serialize(value)
                if seen.setdefault(key.value, text) != text:
                    raise yaml.MarkedYAMLError(
                        problem=f"{key.value} is given twice", problem_mark=key.start_mark
                    )
        return super().construct_mapping(node, deep)


# launch_ros writes lists as tuples.
_Loader.add_constructor("tag:yaml.org,2002:python/tuple", _Loader.construct_yaml_seq)  # type: ignore[type-var]


def read_yaml(path: Path) -> dict[Any, Any]:
    with open_text(path) as file:
        text = file.read(MOST_CHARACTERS + 1)
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"{path} is over the limit of {MOST_CHARACTERS:,} characters for a parameter file")
    text = text.replace("\xa0", " ")  # Text copied from a web page has no-break spaces.
    try:
        documents = [document for document in yaml.load_all(text, _Loader) if document is not None]
    except yaml.MarkedYAMLError as error:
        where = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        remedy = "; YAML takes spaces, not tabs" if "\\t" in str(error.problem) else ""
        raise InputError(f"{path}{where}: {error.problem}{remedy}") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is not YAML: {error}") from None
    if len(documents) > 1 or not all(isinstance(document, dict) for document in documents):
        raise InputError(
            f"{path} must hold one mapping of `name: value` lines, with a space after each colon"
        )
    return documents[0] if documents else {}


def node_sections(document: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, dict[Any, Any]]]:
    """Each `ros__parameters` block, with the name of its node, however the namespaces are nested."""
    for key, value in document.items():
        if key == "ros__parameters" and isinstance(value, dict | None):
            yield prefix, value or {}
        elif isinstance(value, dict):
            yield from node_sections(value, f"{prefix}/{str(key).strip('/')}")


def read_parameters(path: Path) -> dict[str, Any]:
    """kf_nav's parameters from a ROS parameter file, or from a file of bare `name: value` lines."""
    document = read_yaml(path)
    sections = dict(node_sections(document))
    if not sections:
        values = document.get(NODE, document) or {}
        if not isinstance(values, dict) or any(str(key).endswith("parameters") for key in values):
            raise InputError(
                f"{path}: put the parameters under `{NODE}:` and `ros__parameters:` (two underscores)"
            )
    else:
        values = _own_sections(sections, path)
        outside = [*document, *(document.get(NODE) if isinstance(document.get(NODE), dict) else ())]  # type: ignore[misc]
        if stray := [key for key in outside if key in PARAMETERS]:
            raise InputError(f"{path}: {stray[0]} must be indented under ros__parameters")
    if "world_frame" in values:
        raise InputError(f"{path} is for robot_localization; `kf_nav convert-config` converts it")
    return {name: value for name, value in values.items() if str(name).split(".")[0] not in ROS_KEYS}


def _own_sections(sections: dict[str, dict[Any, Any]], path: Path) -> dict[Any, Any]:
    """The wildcard blocks, overlaid with the node's own. A file's only node is taken to be kf_nav renamed."""
    named = [name for name in sections if not name.endswith("*")]
    own = [name for name in named if name.split("/")[-1] == NODE]
    if not own and len(sections) == 1:
        own = [name for name in named if 2 * len(sections[name].keys() & PARAMETERS) > len(sections[name])]
    if len(named) == len(sections) and not own:
        convert = any("world_frame" in section for section in sections.values())
        remedy = "; `kf_nav convert-config` converts robot_localization's parameters" if convert else ""
        raise InputError(f"{path} has no section for {NODE}, only for {', '.join(named)}{remedy}")
    exact = [name for name in own if "*" not in name]
    if any(sections[name] != sections[exact[0]] for name in exact):
        raise InputError(f"{path} has different settings for {' and '.join(exact)}; keep one of them")
    wildcards = [name for name in sections if "*" in name and (name in own or name not in named)]
    applying = [name for name in wildcards if not exact or fnmatchcase(exact[0], name.replace("/**", "*"))]
    return {key: value for name in (*applying, *exact) for key, value in sections[name].items()}


def parse_value(name: str, text: str) -> Any:
    """A value as typed after `--set NAME=`. A list is `a,b` or `[a, b]`, and nothing is an empty one."""
    parameter = PARAMETERS.get(name)
    if parameter and parameter.is_list:
        return [item.strip(" '\"") for item in text.strip().strip("[]").split(",")]
    if parameter and parameter.kind is bool:
        return {"true": True, "false": False}.get(text.lower(), text)
    return text


def load_settings(config: Path | None = None, overrides: Mapping[str, Any] | None = None) -> Settings:
    """The defaults, then the file, then `overrides`."""
    from_file = read_parameters(config) if config else {}
    given = {name: value for name, value in (overrides or {}).items() if name not in ROS_KEYS}
    try:
        return Settings().updated(from_file | given)
    except SettingsError as error:
        in_file = any(str(name) in str(error) for name in from_file if name not in given)
        raise InputError(f"{config}: {error}" if in_file else str(error)) from None


def format_parameters(
    values: Mapping[str, Any], heading: str, comments: Mapping[str, str] | None = None
) -> str:
    """A file that the node loads in any namespace. Each value has its comment, or else its description."""
    lines = [f"# {line}".rstrip() for line in heading.splitlines()]
    lines += [f"/**/{NODE}:", "  ros__parameters:"]
    for name, value in values.items():
        parameter = PARAMETERS.get(name)
        described = (
            parameter.description + (f" [{parameter.unit}]" if parameter.unit else "") if parameter else ""
        )
        lines += [f"    # {line}" for line in textwrap.wrap((comments or {}).get(name, described), 100)]
        lines.append(f"    {name}: {_format_value(value)}")
    if not values:  # ROS refuses an empty block.
        lines.append(f"    frequency: {_format_value(Settings().frequency)}")
    return "\n".join([*lines, ""])


def _format_value(value: Any) -> str:
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_format_value, value or ['']))}]"  # ROS cannot load [].
    if isinstance(value, bool | str):
        return json.dumps(value, ensure_ascii=False)
    return yaml.safe_dump(float(value)).split()[0]  # Always with a point, or ROS would see an integer.
