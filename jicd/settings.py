"""Frozen dataclasses of settings, filled from `--set key=value`, YAML or a checkpoint."""

import dataclasses
import math
import types
import typing
from collections.abc import Mapping
from typing import Any, Literal, TypeVar

from jicd.errors import JicdError, unknown

T = TypeVar("T")

_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}


def from_mapping(kind: type[T], values: Mapping[str, Any]) -> T:
    """Build the dataclass `kind`. Text is converted to each field's type; a wrong key is an error."""
    hints = typing.get_type_hints(kind)
    names = [field.name for field in dataclasses.fields(kind)]  # type: ignore[arg-type]
    converted = {}
    for key, value in values.items():
        name = key.replace("-", "_")
        if name not in names:
            raise unknown("setting", key, names)
        try:
            converted[name] = _convert(value, hints[name])
        except (KeyError, TypeError, ValueError, OverflowError):
            raise JicdError(f"{key} must be {_describe(hints[name])}, not '{value}'.") from None
    return kind(**converted)


def _convert(value: Any, hint: Any) -> Any:
    origin, options = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return None if value is None else _convert(value, options[0])
    if origin is Literal:
        return {str(option): option for option in options}[str(value).lower()]
    if origin is tuple:
        items = value.split(",") if isinstance(value, str) else list(value)
        hints = [options[0]] * len(items) if options[-1] is ... else options
        return tuple(_convert(*pair) for pair in zip(items, hints, strict=True))
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        return value if isinstance(value, hint) else from_mapping(hint, dict(value))
    if hint is bool:
        return _TRUTH[str(value).lower()]
    if hint in (int, float) and not (
        math.isfinite(number := float(value)) and hint(number) == number
    ):
        raise ValueError(value)
    return hint(value)


def _describe(hint: Any) -> str:
    origin, options = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return _describe(options[0])
    if origin is Literal:
        return "one of " + ", ".join(map(str, options))
    if origin is tuple:
        return "a list of values" if options[-1] is ... else f"a list of {len(options)} values"
    return {bool: "true or false", int: "a whole number", float: "a number"}.get(hint, "a mapping")
