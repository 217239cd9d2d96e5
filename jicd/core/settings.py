"""Frozen dataclasses of settings, filled from `--set key=value`, YAML or a checkpoint.

jsonargparse could fill them, but its errors run to several lines and suggest no near name.
"""

import dataclasses
import json
import math
import re
import types
import typing
from collections.abc import Mapping
from typing import Any, Literal, TypeVar

from jicd.core.files import PathLike, read_text
from jicd.errors import JicdError, unknown

T = TypeVar("T")

_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}


def read_yaml(path: PathLike) -> dict[str, Any]:
    """The mapping in a YAML file. `1e-4` is a number, and a key given twice is an error."""
    import yaml

    class Loader(yaml.SafeLoader):
        def construct_mapping(self, node: Any, deep: bool = False) -> Any:
            keys = [key.value for key, _ in node.value]
            for index, (key, _) in enumerate(node.value):
                if key.value in keys[:index]:
                    problem = f"'{key.value}' is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            return super().construct_mapping(node, deep)

        def construct_integer(self, node: Any) -> int | str:
            """YAML 1.1 would read `010` as 8 and `1:30` as 90. Both stay as they were typed."""
            odd = re.search(r"^[-+]?0\d|:", text := self.construct_scalar(node))
            return text if odd else self.construct_yaml_int(node)

    Loader.add_constructor("tag:yaml.org,2002:int", Loader.construct_integer)
    exponent = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$")
    Loader.add_implicit_resolver("tag:yaml.org,2002:float", exponent, list("-+.0123456789"))
    try:
        content = yaml.load(read_text(path), Loader)
        json.dumps(content, skipkeys=True, default=str)  # Refuses a value that holds itself.
    except yaml.MarkedYAMLError as error:
        where = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        problem = ", ".join(filter(None, [error.context, error.problem]))
        raise JicdError(f"{path}: {where}{problem}.") from error
    except (yaml.YAMLError, ValueError, KeyError, AttributeError, RecursionError) as error:
        raise JicdError(f"{path}: not YAML: {str(error).splitlines()[0]}.") from error
    if not isinstance(content, dict):
        raise JicdError(f"{path}: expected lines of the form `key: value`.")
    return content


def from_mapping(kind: type[T], values: Mapping[str, Any]) -> T:
    """Build the dataclass `kind`. Text becomes each field's type, and a wrong key is an error."""
    hints = typing.get_type_hints(kind)
    names = [field.name for field in dataclasses.fields(kind)]  # type: ignore[arg-type]
    converted = {}
    for key, value in values.items():
        name = str(key).replace("-", "_")
        if name not in names:
            raise unknown("setting", str(key), names)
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
    if hint in (int, float) and (not math.isfinite(x := float(value)) or hint(x) != x):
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
