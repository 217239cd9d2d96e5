"""Configs as people save them, and mistakes in them as one line each."""

import inspect
import re
from argparse import ArgumentError
from collections.abc import Mapping
from typing import Any

import yaml
from lightning.pytorch.cli import LightningArgumentParser

from jicd.core.loss import Loss
from jicd.core.settings import read_yaml
from jicd.errors import JicdError, about, unknown
from jicd.training import losses, paper_losses

_UNKNOWN = re.compile(r"(?:unrecognized arguments: --|accept option '|Option ')([\w.-]+)")


class Parser(LightningArgumentParser):
    """Needs `exit_on_error=False`. `explain` words the `ArgumentError` that it then raises."""

    def parse_path(self, path: Any, **kwargs: Any) -> Any:
        content = read_yaml(path)
        with about(path):
            self._check_keys(content)
            try:
                return self.parse_string(yaml.safe_dump(content, sort_keys=False), **kwargs)
            except ArgumentError as error:
                raise self.explain(error) from error

    def explain(self, error: ArgumentError) -> JicdError:
        message = " ".join(str(error).split())
        if found := _UNKNOWN.search(message):
            if found[1] in _loss_keys():
                return JicdError(
                    f"'{found[1]}' does not fit here: it is a key of `model.loss`, and only of "
                    "some losses. `jicd train fit --model.loss.help CLASS` lists a loss's keys."
                )
            return _unknown_key(found[1], [*self._keys(), *_loss_keys()])
        message = re.sub(r"\b(fit|validate)\.(?=\w)", "--", message)
        message = re.sub(r'Parser key "([\w.]+)"|<class \'(\w+)\'>', r"\1\2", message)
        return JicdError(f"{message.rstrip('.')}.")

    def _keys(self) -> list[str]:
        return [action.dest for action in self._actions]

    def _check_keys(self, content: Mapping[Any, Any], prefix: str = "") -> None:
        """Before the parser does, which would name neither the file nor the right spelling."""
        keys = self._keys()
        for name, value in content.items():
            key = f"{prefix}{name}".removesuffix("+")
            group = any(known.startswith(f"{key}.") and known != f"{key}.help" for known in keys)
            if group and isinstance(value, dict):
                self._check_keys(value, f"{key}.")
            elif key not in keys:
                raise _unknown_key(key, keys)


def _unknown_key(key: str, known: list[str]) -> JicdError:
    """There are too many keys to list."""
    error = unknown("key", key, known)
    if "Did you mean" in str(error):
        return error
    return JicdError(f"unknown key '{key}'. `jicd train fit --help` lists them.")


def _loss_keys() -> list[str]:
    kinds = [*vars(losses).values(), *vars(paper_losses).values()]
    return [
        name
        for kind in kinds
        if inspect.isclass(kind) and issubclass(kind, Loss)
        for name in inspect.signature(kind).parameters
    ]
