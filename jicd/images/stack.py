"""Samples of any type, with any axes, which are handled a plane at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jicd.core.container import MAX_PIXELS
from jicd.core.geometry import Geometry
from jicd.core.pixels import Pixels
from jicd.core.sample_types import check_type
from jicd.errors import JicdError
from jicd.images.metadata import Metadata
from jicd.images.picture import Picture


class Plane(NamedTuple):
    pixels: Pixels
    """(H, W), or (H, W, C) if the geometry has channels."""
    valid: NDArray[np.bool_] | None = None
    """(H, W), where a file has a mask of its own."""
    is_alpha: bool = False
    """Whether it is a band that the file calls alpha, and so is exact in every layer."""

    def cropped(self, window: tuple[slice, slice]) -> "Plane":
        valid = None if self.valid is None else self.valid[window]
        return self._replace(pixels=self.pixels[window].copy(), valid=valid)


@dataclass(frozen=True)
class Stack:
    """A single picture is a stack of one plane."""

    geometry: Geometry
    dtype: np.dtype
    planes: Callable[[], Iterator[Plane]]
    """Reads or decodes them anew, in the order of `Geometry.indices`."""
    metadata: Metadata = field(default_factory=Metadata)
    notes: tuple[str, ...] = ()
    """What reading left out."""

    @classmethod
    def of_picture(cls, picture: Picture) -> "Stack":
        return replace(cls.of_array(picture.pixels), metadata=picture.metadata, notes=picture.notes)

    @classmethod
    def of_array(cls, samples: object, axes: str | None = None) -> "Stack":
        """Without `axes`, it is one picture."""
        if not isinstance(samples, np.ndarray):
            raise JicdError(f"pixels must be a NumPy array, not {type(samples).__name__}.")
        array = np.asarray(samples)  # A subclass such as `np.matrix` indexes in its own way.
        check_type(array.dtype)
        if axes is not None:
            geometry = Geometry.named(axes, array.shape)
        elif array.ndim in (2, 3) and array.size and max(array.shape[2:], default=1) <= 4:
            geometry = Geometry.of_picture(array.shape)
        else:
            raise JicdError(
                f"pixels must be shaped (H, W) or (H, W, C) with 1 to 4 channels, not "
                f"{array.shape}. For a stack or bands, name the axes, such as axes='ZYX'."
            )
        height, width = geometry.size
        if height * width > MAX_PIXELS:
            raise JicdError(f"{width}×{height} is over the limit of 2³⁰ pixels.")
        stack = cls(geometry, array.dtype, lambda: (Plane(array[i]) for i in geometry.indices()))
        if np.ma.is_masked(samples):
            note = "its mask is left out. Fill it with NaN, or with a value to give as nodata."
            return replace(stack, notes=(note,))
        return stack

    def to_array(self) -> Pixels:
        if self.geometry.is_picture:
            (plane,) = self.planes()
            return plane.pixels.astype(self.dtype, copy=False)
        array = np.empty(self.geometry.shape, self.dtype)
        for index, plane in zip(self.geometry.indices(), self.planes(), strict=True):
            array[index] = plane.pixels
        return array

    def mapped(self, change: Callable[[Plane], Plane]) -> "Stack":
        return replace(self, planes=lambda: map(change, self.planes()))


def as_picture(stack: Stack) -> Picture:
    """Its one plane, or up to four bands as the channels of one."""
    geometry = stack.geometry
    if not geometry.is_picture:
        if geometry.axes != "YXS":
            raise JicdError(f"holds several planes ({geometry.axes}), and one picture is needed.")
        if geometry.count > 4:
            raise JicdError(f"has {geometry.count} channels, and a picture has at most 4.")
    return Picture(stack.to_array(), stack.metadata, stack.notes)
