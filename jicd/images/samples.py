"""From the samples that files store to jicd's pixels and back, never losing a value."""

import numpy as np

from jicd.core.pixels import Pixels, as_planes, depth_of
from jicd.errors import JicdError
from jicd.images.picture import Picture
from jicd.images.refusals import FLOATS


def widen(samples: Pixels, white: int) -> Pixels:
    """Stretch a range of fewer than 8 bits to 0…255. Wider samples keep their values."""
    if white >= 255:
        return samples
    levels = np.minimum(np.arange(256), white)
    return ((levels * 255 + white // 2) // white).astype(np.uint8)[samples.astype(np.uint8)]


def with_range(picture: Picture, white: int) -> Picture:
    """The picture of a file whose samples run from 0 to `white`, which it remembers."""
    if white > 255:
        return picture.changed(picture.pixels, white=min(white, 65535))
    if white == 255 or picture.pixels.dtype != np.uint8:
        return picture
    return picture.changed(widen(picture.pixels, white), maxval=white)


def whole_numbers(samples: Pixels) -> Pixels:
    """Signed, 32-bit or floating-point samples as `uint16`, if that changes none of them."""
    if samples.dtype in (np.uint8, np.uint16):
        return samples
    with np.errstate(invalid="ignore"):
        whole_floats = samples.dtype.kind == "f" and np.array_equal(samples, np.floor(samples))
        if not (samples.dtype.kind in "iu" or whole_floats):
            raise JicdError(FLOATS)
    low, high = float(samples.min()), float(samples.max())
    if low < 0 or high > 65535:
        raise JicdError(
            f"holds samples from {low:g} to {high:g}. Shift or scale them into 0 to 65535 first."
        )
    return samples.astype(np.uint16)


def declared_depth(pixels: Pixels) -> int:
    """The bits for a format that states its range: 8, or the least of 10, 12 and 16 that fits."""
    if pixels.dtype == np.uint8:
        return 8
    used = depth_of(pixels)
    return next(depth for depth in (10, 12, 16) if used <= depth)


def white_of(picture: Picture) -> int:
    """The range to declare: the picture's own, or else that of `declared_depth`."""
    if picture.pixels.dtype == np.uint16 and picture.metadata.white:
        return picture.metadata.white
    if picture.pixels.dtype == np.uint8 and picture.metadata.maxval:
        return picture.metadata.maxval
    return (1 << declared_depth(picture.pixels)) - 1


def rescale(samples: Pixels, white: int, new_white: int) -> Pixels:
    """Stretch 0…`white` to 0…`new_white`, to the nearest value and in the same type."""
    levels = (np.arange(white + 1, dtype=np.int64) * new_white + white // 2) // white
    return levels.astype(samples.dtype)[samples]


def turn(pixels: Pixels, orientation: int) -> Pixels:
    """Apply an EXIF orientation."""
    if orientation >= 5:
        pixels = pixels.swapaxes(0, 1)
    rows = -1 if orientation in (3, 4, 7, 8) else 1
    columns = -1 if orientation in (2, 3, 6, 7) else 1
    return pixels[::rows, ::columns]


def plain(pixels: Pixels) -> Pixels:
    """Contiguous and writable, and without a channel axis if grey."""
    grey = as_planes(pixels).shape[2] == 1
    return np.require(as_planes(pixels)[..., 0] if grey else pixels, requirements=["C", "W"])


def straighten(pixels: Pixels, white: int) -> Pixels:
    """Divide premultiplied colours by their alpha. `premultiply` gives every sample back."""
    if (pixels[..., :-1] > pixels[..., -1:]).any():
        raise JicdError(
            "has premultiplied colours that exceed their alpha, and dividing would lose them. "
            "Save it with straight alpha."
        )
    return _scale_colours(pixels, np.uint32(white), np.maximum(pixels[..., -1], 1))


def exceeds_alpha(pixels: Pixels, by: int = 0) -> bool:
    return bool((pixels[..., :-1].max(axis=2) > pixels[..., -1].astype(np.int32) + by).any())


def with_straight_alpha(picture: Picture, white: int) -> Picture:
    """A premultiplied picture, divided by its alpha, or marked if that would lose colours."""
    if exceeds_alpha(picture.pixels):
        return picture.changed(picture.pixels, premultiplied=True)
    return picture.changed(straighten(picture.pixels, white))


def lost_by_dividing(stored: Pixels, white: int) -> list[str]:
    """A note if the colours of a lossy file exceed their alpha by more than its coding errs."""
    if not exceeds_alpha(stored, by=white // 16):
        return []
    return ["its premultiplied colours exceed their alpha, and were clipped to it."]


def premultiply(pixels: Pixels, white: int) -> Pixels:
    return _scale_colours(pixels, pixels[..., -1], np.uint32(white))


def _scale_colours(pixels: Pixels, times: Pixels | np.uint32, over: Pixels | np.uint32) -> Pixels:
    scaled = pixels.copy()
    for channel in range(pixels.shape[2] - 1):
        scaled[..., channel] = (pixels[..., channel].astype(np.uint32) * times + over // 2) // over
    return scaled
