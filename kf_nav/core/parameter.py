"""What a parameter is: its declaration, and how a value typed by a person is checked against it."""

import json
import math
from dataclasses import dataclass, field
from typing import Any


class SettingsError(ValueError):
    """A parameter's name or value is wrong. The message names the parameter."""


@dataclass(frozen=True)
class Parameter:
    """The one declaration behind ROS descriptors, `--set`, validation and the reference table."""

    default: Any
    kind: type  # bool, float or str; of the items, where the default is a tuple
    description: str
    unit: str = ""
    limits: tuple[float, float] | None = None  # of a float, or of each item; both ends are allowed
    choices: tuple[str, ...] = ()
    lengths: tuple[int, ...] = ()  # of a list; empty allows any length
    live: bool = False  # may change while the node runs

    @property
    def is_list(self) -> bool:
        return isinstance(self.default, tuple)

    def as_table_row(self, name: str) -> str:
        """The parameter's line in the manual."""
        default = json.dumps(list(self.default) if self.is_list else self.default).replace('"', "")
        allowed = ", ".join(self.choices) or ("{:g} to {:g}".format(*self.limits) if self.limits else "")
        cells = f"`{name}`", f"`{default}`", self.unit, allowed, "yes" if self.live else "", self.description
        return f"| {' | '.join(cells)} |"

    def check(self, name: str, value: Any) -> Any:
        """Return `value` in its proper type, or raise SettingsError."""
        if not self.is_list:
            return self._check_item(name, value)
        items = [value] if isinstance(value, str) or not hasattr(value, "__iter__") else list(value)
        # ROS cannot load an empty list from YAML, so "" stands for one.
        checked = tuple(self._check_item(name, item) for item in items if item not in ("", None))
        if self.lengths and len(checked) not in self.lengths:
            counts = " or ".join(str(count) for count in self.lengths if count)
            raise SettingsError(f"{name} takes a list of {counts} numbers, not {value!r}")
        return checked

    def _check_item(self, name: str, value: Any) -> Any:
        if self.kind is float:
            return self._check_number(name, value)
        if self.choices and isinstance(value, str) and value.lower() in self.choices:
            return value.lower()
        if self.choices:
            raise SettingsError(f"{name} must be one of {', '.join(self.choices)}, not {value!r}")
        if not isinstance(value, self.kind):
            raise SettingsError(
                f"{name} must be {'true or false' if self.kind is bool else 'text'}, not {value!r}"
            )
        return value

    def _check_number(self, name: str, value: Any) -> float:
        try:
            number = math.nan if isinstance(value, bool) else float(value)  # PyYAML reads 1e-3 as text.
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not math.isfinite(number):
            raise SettingsError(f"{name} must be a number, not {value!r}")
        if self.limits and not self.limits[0] <= number <= self.limits[1]:
            allowed = f"{self.limits[0]:g} to {self.limits[1]:g} {self.unit}".strip()
            raise SettingsError(f"{name} must be within {allowed}, not {value!r}")
        return number


def declare(default: Any, description: str, kind: type | None = None, **details: Any) -> Any:
    """A dataclass field that carries its Parameter."""
    parameter = Parameter(default, kind or type(default), description, **details)
    return field(default=default, metadata={"parameter": parameter})
