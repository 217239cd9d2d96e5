"""Importing this lets `PIL.Image.open` read `.jicd` files. It imports nothing heavy itself.

>>> import io, numpy as np, jicd, jicd.pillow
>>> from PIL import Image
>>> data = jicd.encode(np.zeros((20, 30, 3), np.uint8), "spiht", keep="exact")
>>> image = Image.open(io.BytesIO(data))
>>> image.size, image.mode, image.layers
((30, 20), 'RGB', ('denoised', 'exact'))
>>> image.layer = "denoised"
>>> np.asarray(image).shape
(20, 30, 3)
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from PIL import Image, ImageFile

from jicd.core import container
from jicd.core.spans import Span
from jicd.errors import JicdError

if TYPE_CHECKING:
    from jicd.core.files import PathLike
    from jicd.core.pixels import Pixels
    from jicd.images.metadata import Metadata

__all__ = ["JicdImageFile"]

_COLOUR_MODES = ("L", "L", "LA", "RGB", "RGBA")
"""By the header's channels."""
_GREY_MODES = {"uint16": "I;16", "float16": "F", "float32": "F"}
_GREY_MODES |= dict.fromkeys(("int8", "int16", "int32"), "I")
_STORED_AS = {"I;16": "<u2", "I": "=i4", "F": "=f4"}


class _Unreadable(JicdError, OSError):
    """What programs that use Pillow catch, and what those that use jicd do."""


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except JicdError as error:
        raise _Unreadable(str(error)) from error


class JicdImageFile(ImageFile.ImageFile):
    """Opening reads the size, mode and metadata. The pixels are decoded when they are first used.

    Set the attributes before then. The planes of a stack are its frames.
    """

    format, format_description = "JICD", "Joint image compression and denoising"

    layer: str | None = None
    """`denoised`, `noisy` or `exact`; by default the richest of `layers`."""
    checkpoint: "PathLike | None" = None
    """The weights that made the file, unless they are the shipped ones."""
    layers: tuple[str, ...]
    _frame = 0
    _loaded: int | None = 0
    """The frame whose pixels it holds. An unpickled image has its pixels, and no file."""

    def _open(self) -> None:
        from jicd.coding.scene import type_of
        from jicd.images.metadata import Metadata

        assert self.fp is not None
        with _as_os_error():
            self._file = file = container.unpack(Span.of(self.fp))
            self._metadata = Metadata.from_chunks(file.small_chunks)
            self._mode = _mode_of(type_of(file), file.header.channels)
        self._size, self.layers = (file.header.width, file.header.height), tuple(file.layers)
        self.n_frames, self.is_animated = file.header.frames, file.header.frames > 1
        self._loaded = None
        self.info.update(_info_of(self._metadata))

    def tell(self) -> int:
        return self._frame

    def seek(self, frame: int) -> None:
        if not 0 <= frame < self.n_frames:
            raise EOFError(f"it has no frame {frame}.")
        self._frame = frame

    def load(self) -> Any:
        if self._loaded != self._frame:
            with _as_os_error():
                pixels = self._as_mode(self._decode())
            self.im = Image.frombytes(self.mode, self.size, pixels.tobytes()).im
            self._loaded = self._frame
            if self._exclusive_fp and not self.is_animated and self.fp:
                self.fp.close()
                self.fp = None
        return Image.Image.load(self)

    def _decode(self) -> "Pixels":
        from jicd.coding.decoder import Decoder
        from jicd.coding.opening import options_of

        decoder = Decoder(options_of(self.checkpoint, "cpu"))
        return decoder.plane(self._file, self._frame, self.layer).pixels

    def _as_mode(self, pixels: "Pixels") -> "Pixels":
        """Pillow holds colour and alpha only in 8 bits, so deeper ones are scaled down."""
        if self.mode in _STORED_AS or pixels.dtype == np.uint8:
            return pixels.astype(_STORED_AS.get(self.mode, "u1"), copy=False)
        white = np.full(pixels.shape[2], self._metadata.white or 2**self._file.header.depth - 1)
        if self.mode.endswith("A") and pixels[..., -1].max() > white[-1]:
            white[-1] = 65535
        return np.rint(pixels * (255 / white).astype(np.float32)).clip(0, 255).astype(np.uint8)


def _mode_of(dtype: np.dtype, channels: int) -> str:
    if channels < 2 and dtype.name in _GREY_MODES:
        return _GREY_MODES[dtype.name]
    if dtype.name not in ("uint8", "uint16"):
        raise JicdError(f"Pillow has no mode for its {dtype.name} samples. Use jicd.decode.")
    return _COLOUR_MODES[channels]


def _info_of(metadata: "Metadata") -> dict[str, Any]:
    """Under the keys of Pillow's own readers, so that `getexif` and its writers find them."""
    info: dict[str, Any] = {"icc_profile": metadata.icc, "xmp": metadata.xmp}
    if metadata.exif:
        info["exif"] = b"Exif\0\0" + metadata.exif
    if (resolution := metadata.resolution) and resolution.unit:
        info["dpi"] = float(resolution.per("inch").x), float(resolution.per("inch").y)
    return {key: value for key, value in info.items() if value}


Image.register_open(JicdImageFile.format, JicdImageFile, lambda start: start[:4] == container.MAGIC)
Image.register_extension(JicdImageFile.format, ".jicd")
Image.register_mime(JicdImageFile.format, "image/x-jicd")
