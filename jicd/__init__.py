"""Joint image compression and denoising.

One file holds a base layer that decodes to the denoised picture and, if wanted, a second layer
that gives the noise back. The names below are the public interface. They are imported on first
use, which keeps `import jicd` and the command line quick.
"""

import importlib
from typing import TYPE_CHECKING

from jicd.errors import JicdError

if TYPE_CHECKING:
    from jicd.api import decode, encode, load
    from jicd.images import read_image

__all__ = ["JicdError", "decode", "encode", "load", "read_image"]


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'jicd' has no attribute '{name}'")
    return getattr(
        importlib.import_module("jicd.images" if name == "read_image" else "jicd.api"), name
    )


def __dir__() -> list[str]:
    return __all__
