"""What the user named or gave as a stage, and the objects that it stands for."""

import ast
import dataclasses
import functools
import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import torch
from torch import nn

from jicd.core import plugins
from jicd.core.codec import Options, Stage
from jicd.errors import JicdError
from jicd.evaluation.outside import stages, weights
from jicd.evaluation.outside.fingerprint import fingerprint
from jicd.evaluation.outside.programs import read_program

GROUPS: tuple[plugins.Group, ...] = ("codecs", "restorers", "architectures")
PROGRAM_SUFFIXES = (".yaml", ".yml")


@dataclass(frozen=True, eq=False)
class Plugin:
    name: str
    thing: Any
    """An object; or its class, or a function of no arguments that makes it; or a list of models."""

    @property
    def is_maker(self) -> bool:
        if isinstance(self.thing, type):
            return True
        is_function = inspect.isfunction(getattr(self.thing, "func", self.thing))
        open_ended = inspect.Parameter.VAR_POSITIONAL
        return is_function and not (
            plugins.required(self.thing)
            or any(p.kind == open_ended for p in plugins.parameters(self.thing).values())
        )

    @functools.cached_property
    def _example(self) -> Any:
        """It, its class, or what it makes."""
        if isinstance(self.thing, list):
            return self.thing[0]
        return self.make() if self.is_maker and not isinstance(self.thing, type) else self.thing

    @property
    def is_codec(self) -> bool:
        return stages.is_codec(self._example)

    @property
    def takes_checkpoint(self) -> bool:
        kind = self._example if isinstance(self._example, type) else type(self._example)
        return self.is_named and not isinstance(self.thing, list) and issubclass(kind, nn.Module)

    @property
    def is_named(self) -> bool:
        """A network that was given as an object has its weights already."""
        return self.is_maker or plugins.is_reference(self.name)

    @property
    def keys(self) -> list[str]:
        """Those of `--set`: the arguments that it is made with."""
        if self.name in weights.ZOO:
            return ["metric"]
        if isinstance(self.thing, type) and issubclass(self.thing, Stage):
            return [field.name for field in dataclasses.fields(self.thing.Settings)]
        named = plugins.parameters(self.thing).values() if self.is_maker else ()
        return [p.name for p in named if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]

    def make(self, options: Options | None = None, seed: int = 0) -> Any:
        """The object. Random weights follow `seed`, and the caller's random state is kept."""
        options = options or Options()
        arguments = {key: _literal(value) for key, value in options.settings.items()}
        with plugins.blamed(self.name), torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            if options.checkpoint:
                arguments = {} if self.name in weights.ZOO else arguments
                return weights.load(self.thing, str(options.checkpoint), arguments)
            if isinstance(self.thing, type) and issubclass(self.thing, Stage):
                return self.thing(options)
            return self.thing(**arguments) if self.is_maker else self.thing

    def is_untrained(self, settings: Mapping[str, str]) -> bool:
        """Whether, with no checkpoint, it makes a network whose weights are random."""
        if not (self.is_maker and self.takes_checkpoint):
            return False
        first, second = (self.make(Options(settings), seed).state_dict() for seed in (0, 1))
        return fingerprint(first, strict=False) != fingerprint(second, strict=False)


def _literal(text: str) -> Any:
    try:
        return ast.literal_eval({"true": "True", "false": "False"}.get(text, text))
    except (ValueError, SyntaxError):
        return text


def known_names() -> list[str]:
    return [*weights.ZOO, *plugins.registered(*GROUPS)]


def find_plugin(name: str) -> Plugin | None:
    """`module:Name`, an entry point, a model of CompressAI's zoo, or a program's YAML file."""
    if name.lower().endswith(PROGRAM_SUFFIXES):
        return Plugin(name, read_program(name))
    if name.lower() in weights.ZOO:
        return Plugin(name.lower(), weights.zoo_class(name.lower()))
    found = plugins.find(name, *GROUPS)
    if isinstance(found, list | tuple):
        return ladder(list(found), name)
    return None if found is None else Plugin(name, found)


def ladder(models: list[Any], name: str) -> Plugin:
    if not (
        models and all(stages.is_codec(each) and not isinstance(each, type) for each in models)
    ):
        raise JicdError(f"{name}: a list must hold a model for each point of one curve.")
    return Plugin(name, models)
