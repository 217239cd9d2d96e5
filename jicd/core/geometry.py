"""The axes of a picture or a stack, in tifffile's letters, and the planes that it is coded in."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from jicd.core.fields import Reader, sized, varint
from jicd.errors import JicdError

MOST_AXES = 16


@dataclass(frozen=True)
class Geometry:
    axes: str
    """A capital for each axis. `Y` and `X` span a plane."""
    shape: tuple[int, ...]
    channels: int = 0
    """The length of the last axis if it holds a plane's colours and alpha, and otherwise 0."""

    def __post_init__(self) -> None:
        axes, shape = self.axes, self.shape
        if not (isinstance(axes, str) and re.fullmatch(rf"[A-Z]{{2,{MOST_AXES}}}", axes)) or (
            (axes.count("Y"), axes.count("X")) != (1, 1)
        ):
            raise JicdError(
                f"the axes must be capitals with one Y and one X, such as 'ZYX', not {axes!r}."
            )
        if len(shape) != len(axes) or min(shape) < 1:
            raise JicdError(f"the axes '{axes}' do not fit the shape {shape}.")
        if self.channels and (axes[-1], shape[-1]) != ("S", self.channels):
            raise JicdError(f"the axes '{axes}' of {shape} do not end in {self.channels} colours.")

    @classmethod
    def of_picture(cls, shape: tuple[int, ...]) -> "Geometry":
        """Of (H, W), or of (H, W, C) with colour and alpha."""
        return cls("YXS"[: len(shape)], shape, *shape[2:])

    @classmethod
    def named(cls, axes: str, shape: tuple[int, ...]) -> "Geometry":
        """A last axis `S` of length 3 is RGB. Any other holds bands, and none is alpha."""
        rgb = isinstance(axes, str) and axes.endswith("S") and shape[-1:] == (3,)
        return cls(axes, shape, 3 * rgb)

    @property
    def is_picture(self) -> bool:
        """Whether it is one plane, with no axis to record."""
        return self.axes == ("YXS" if self.channels else "YX")

    @property
    def outer(self) -> list[int]:
        """The axes that number the planes."""
        last = len(self.axes) - bool(self.channels)
        return [axis for axis in range(last) if self.axes[axis] not in "YX"]

    @property
    def count(self) -> int:
        return math.prod(self.shape[axis] for axis in self.outer)

    @property
    def size(self) -> tuple[int, ...]:
        """The rows and columns of a plane."""
        return tuple(n for letter, n in zip(self.axes, self.shape, strict=True) if letter in "YX")

    def resized(self, rows: int, columns: int) -> "Geometry":
        """With planes of another `size`."""
        sides, pairs = iter((rows, columns)), zip(self.axes, self.shape, strict=True)
        return replace(self, shape=tuple(next(sides) if axis in "YX" else n for axis, n in pairs))

    def indices(self) -> Iterator[tuple[int | slice, ...]]:
        """What picks each plane from the whole array, with the last axis changing fastest."""
        outer = self.outer
        return itertools.product(
            *(range(n) if axis in outer else [slice(None)] for axis, n in enumerate(self.shape))
        )

    def to_bytes(self) -> bytes:
        return sized(self.axes.encode()) + b"".join(map(varint, self.shape))

    @classmethod
    def from_bytes(cls, data: bytes, channels: int) -> "Geometry":
        reader = Reader(data, "its 'axes' chunk")
        axes = reader.sized()[: MOST_AXES + 1].decode("ascii", "replace")
        return cls(axes, tuple(reader.varint() for _ in axes), channels)
