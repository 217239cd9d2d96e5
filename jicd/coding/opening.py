"""Opening the codec that a user or a file names."""

import functools
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from jicd.core.codec import Codec, Options
from jicd.core.files import PathLike
from jicd.errors import JicdError
from jicd.registry import open_codec

if TYPE_CHECKING:
    from torch import nn


def options_of(
    checkpoint: "PathLike | nn.Module | None",
    device: str,
    settings: Mapping[str, Any] | None = None,
) -> Options:
    if not isinstance(settings, Mapping | None):
        raise JicdError(f"the settings must be a dict, not {type(settings).__name__}.")
    if not isinstance(checkpoint, str | os.PathLike | None):
        from jicd import zoo

        return Options(settings or {}, zoo.checkpoint_of(checkpoint), str(device))
    path = None if checkpoint is None else os.fspath(checkpoint)
    return Options(settings or {}, path, str(device))


def opened(name: str, options: Options) -> Codec:
    """A program that calls `encode` in a loop loads the shipped model once."""
    if options.settings or options.checkpoint:
        return open_codec(name, options)
    return open_default(name, options.device)


@functools.lru_cache(maxsize=4)
def open_default(name: str, device: str) -> Codec:
    return open_codec(name, Options(device=device))
