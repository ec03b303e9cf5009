"""Fixes in a robot's own message type, decoded by the definition in the bag and made into a NavSatFix."""

import math
import re
from collections.abc import Callable, Iterator
from operator import attrgetter
from types import SimpleNamespace
from typing import Any

from kf_nav.offline.logs.columns import plain_unit
from kf_nav.offline.logs.positions import accuracy_reader
from kf_nav.offline.logs.quantities import PER_AXIS, QUANTITIES
from kf_nav.offline.logs.statuses import is_void

_PLACE = [re.compile(rf"(?im)^[^#\n]*\w[ \t]+(\w+_)?({name})") for name in ("lat", "lon|lng")]
_OPTIONAL = ("alt", "sigma_h", "sigma_v", *PER_AXIS)
_NO_STAMP = SimpleNamespace(sec=0, nanosec=0)  # stands for the time of receipt
_DEEPEST = 3

Decode = Callable[[bytes], Any]


def may_hold_fixes(definition: str) -> bool:
    return all(pattern.search(definition) for pattern in _PLACE)


def own_fix_decoder(type_name: str, definition: str, ros1: bool) -> Decode | None:
    """None unless the definition is sound, and has one latitude and one longitude."""
    from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

    store = get_typestore(Stores.EMPTY)
    try:
        if len(parts := re.split(r"(?m)^=+\nIDL: .*\n", definition)) > 1:
            for part in filter(str.strip, parts):
                store.register(get_types_from_idl(part))
        else:
            store.register(get_types_from_msg(definition, type_name))
        fields = dict(_fields(store.fielddefs, type_name))
    except Exception:  # The parsers may fail in any way.
        return None
    readers = {
        quantity: read
        for quantity in ("lat", "lon", *_OPTIONAL)
        if (read := _reader(quantity, fields, definition))
    }
    if not readers.keys() >= {"lat", "lon"}:
        return None
    statuses = [
        (path, attrgetter(path))
        for path in fields
        if plain_unit("status", path.rpartition(".")[2]) is not None
    ]
    stamp = next(
        (attrgetter(path[:-8]) for path in fields if re.fullmatch(r"(header\.)?\w*stamp\.nanosec", path)),
        None,
    )

    def reader(quantity: str) -> Callable[[Any], Any]:
        return readers.get(quantity, lambda _: math.nan)

    accuracy = accuracy_reader(readers, reader, lambda message: reader("covariance")(message).tolist())
    deserialize = store.deserialize_ros1 if ros1 else store.deserialize_cdr

    def decode(data: bytes) -> Any:
        try:
            message: Any = deserialize(data, type_name)
            covariance, var_up = accuracy(message)
            has_fix = not any(
                is_void(path, "false" if (value := get(message)) is False else value)
                for path, get in statuses
            )
        except Exception:  # So may the generated code.
            return None
        east, cross, north = covariance or (0.0, 0.0, 0.0)
        return SimpleNamespace(
            header=SimpleNamespace(
                stamp=stamp(message) if stamp else _NO_STAMP,
                frame_id=message.header.frame_id if "header.frame_id" in fields else "",
            ),
            status=SimpleNamespace(status=0 if has_fix else -1),
            latitude=readers["lat"](message),
            longitude=readers["lon"](message),
            altitude=reader("alt")(message),
            position_covariance=(east, cross, 0.0, cross, north, 0.0, 0.0, 0.0, var_up or 0.0),
        )

    return decode


def _fields(types: Any, type_name: str, prefix: str = "") -> Iterator[tuple[str, str]]:
    """The path and the type of each plain field. A list of places is no fix, so lists are not entered."""
    for name, (kind, detail) in types[type_name][1]:
        if kind.name == "BASE":
            yield prefix + name, detail[0]
        elif kind.name == "NAME" and prefix.count(".") < _DEEPEST:
            yield from _fields(types, detail, f"{prefix}{name}.")
        elif kind.name != "NAME" and detail[0][1] in (("float64", 0), ("float32", 0)):
            yield prefix + name, "matrix"


def _reader(quantity: str, fields: dict[str, str], definition: str) -> Callable[[Any], Any] | None:
    """Of the outermost field that has a name of the quantity. Its unit may stand in a comment beside it."""
    is_angle = quantity in ("lat", "lon")
    kinds = ("matrix",) if quantity == "covariance" else ("float32", "float64", *["int32"] * is_angle)
    units = {
        path: plain_unit(quantity, path.rpartition(".")[2], True)
        for path, kind in fields.items()
        if kind in kinds
    }
    paths = sorted(
        (path for path, unit in units.items() if unit is not None), key=lambda path: path.count(".")
    )
    if not paths or (is_angle and paths[1:] and paths[0].count(".") == paths[1].count(".")):
        return None
    path, get = paths[0], attrgetter(paths[0])
    comment = re.search(rf"(?m)^[^#\n]*\s{path.rpartition('.')[2]}\s*?#(.*)", definition)
    unit = units[path]
    if is_angle and not unit:
        in_radians = comment and re.search(r"(?i)\brad", comment[1]) and "deg" not in comment[1].lower()
        unit = "1e-7deg" if fields[path] == "int32" else "rad" if in_radians else ""
    factor = QUANTITIES[quantity].units[unit][0] if unit else 1.0
    return lambda message: get(message) * factor
