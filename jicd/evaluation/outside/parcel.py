"""The user's object, on its way to the workers."""

import pickle
import secrets
import warnings
from typing import Any

import cloudpickle

from jicd.core import plugins
from jicd.errors import JicdError


class Parcel:
    """It is pickled once however many tasks carry it, and is equal to its copies."""

    def __init__(self, thing: Any, name: str):
        self.name, self.token = name, secrets.token_hex(8)
        self._thing, self._packed = thing, b""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Parcel) and other.token == self.token

    def __hash__(self) -> int:
        return hash(self.token)

    def __getstate__(self) -> dict[str, Any]:
        self.pack()
        return vars(self) | {"_thing": None}

    @property
    def has_travelled(self) -> bool:
        return self._thing is None

    def pack(self) -> None:
        try:
            self._packed = self._packed or cloudpickle.dumps(self._thing)
        except Exception as error:  # The user's own `__getstate__` may raise any kind.
            raise JicdError(
                f"{self.name}: it cannot be sent to a worker ({error}). Run it with one job."
            ) from error

    def open(self) -> Any:
        """The object itself, or on a worker a new copy, whose imports have warned already."""
        with plugins.blamed(self.name), warnings.catch_warnings(action="ignore"):
            return pickle.loads(self._packed) if self.has_travelled else self._thing
