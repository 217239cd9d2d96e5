"""Joint image compression and denoising.

One file holds a base layer that decodes to the denoised picture and, if wanted, a second layer
that gives the noise back. The names below are the public interface. They are imported on first
use, which keeps `import jicd` and the command line quick.
"""

import importlib
from typing import TYPE_CHECKING

from jicd.errors import JicdError as JicdError

if TYPE_CHECKING:
    from jicd.api import decode as decode
    from jicd.api import decode_file as decode_file
    from jicd.api import encode as encode
    from jicd.api import encode_file as encode_file
    from jicd.api import info as info
    from jicd.api import load as load
    from jicd.api import strip as strip
    from jicd.evaluation.comparison import bd_rate as bd_rate
    from jicd.evaluation.harness import evaluate as evaluate
    from jicd.evaluation.outside.programs import Program as Program
    from jicd.evaluation.results import Results as Results
    from jicd.images.stack_files import read_image as read_image
    from jicd.noise import add_noise as add_noise
    from jicd.zoo import save as save

_MODULES = {
    "JicdError": "jicd.errors",
    "Program": "jicd.evaluation.outside.programs",
    "Results": "jicd.evaluation.results",
    "add_noise": "jicd.noise",
    "bd_rate": "jicd.evaluation.comparison",
    "decode": "jicd.api",
    "decode_file": "jicd.api",
    "encode": "jicd.api",
    "encode_file": "jicd.api",
    "evaluate": "jicd.evaluation.harness",
    "info": "jicd.api",
    "load": "jicd.api",
    "read_image": "jicd.images.stack_files",
    "save": "jicd.zoo",
    "strip": "jicd.api",
}
"""Where each public name is defined. The imports above tell type checkers the same."""

__all__ = list(_MODULES)


def __getattr__(name: str) -> object:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("jicd")
    if name not in _MODULES:
        raise AttributeError(f"module 'jicd' has no attribute '{name}'")
    return getattr(importlib.import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__
