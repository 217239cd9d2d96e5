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
    from jicd.api import encode as encode
    from jicd.api import load as load
    from jicd.evaluation.comparison import bd_rate as bd_rate
    from jicd.evaluation.harness import evaluate as evaluate
    from jicd.evaluation.outside.programs import Program as Program
    from jicd.evaluation.results import Results as Results
    from jicd.images import read_image as read_image
    from jicd.noise import add_noise as add_noise
    from jicd.zoo import save as save

_MODULES = {
    "JicdError": "jicd.errors",
    "Program": "jicd.evaluation.outside.programs",
    "Results": "jicd.evaluation.results",
    "add_noise": "jicd.noise",
    "bd_rate": "jicd.evaluation.comparison",
    "decode": "jicd.api",
    "encode": "jicd.api",
    "evaluate": "jicd.evaluation.harness",
    "load": "jicd.api",
    "read_image": "jicd.images",
    "save": "jicd.zoo",
}
"""Where each public name is defined. The imports above tell type checkers the same."""

__all__ = list(_MODULES)


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'jicd' has no attribute '{name}'")
    return getattr(importlib.import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__
