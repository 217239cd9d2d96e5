"""The headers of a JPEG XL file that holds a JPEG (ISO/IEC 18181), read before libjxl sees them.

libjxl allocates whatever an image header, a frame header or the `jbrd` box claims. So only the
plain form that it writes for a JPEG without metadata is let through: one frame, of the full size.
"""

from jicd.images.boxes import boxes
from jicd.images.jxl_header import Bits, read_size

_BOXES = {b"JXL ", b"ftyp", b"jxll", b"jxlp", b"jxlc", b"jbrd"}
_HEAD_BYTES = 64
_RGB, _GREY = 0, 1
_NO_SMOOTHING = 128


def checked_pixels(jxl: bytes) -> int:
    """How many pixels it has. Any but the plain form is a `ValueError` or a `JicdError`."""
    start, reconstruction = b"", 0
    for kind, body in boxes(jxl):
        if kind not in _BOXES:
            raise ValueError("unexpected box")
        if kind == b"jbrd":
            reconstruction += len(body)
        elif kind in (b"jxlp", b"jxlc"):
            start = (start + body[4 * (kind == b"jxlp") :][:_HEAD_BYTES])[:_HEAD_BYTES]
    bits = Bits(start)
    pixels = _image_header(bits)
    _frame_header(bits)
    # It holds Huffman tables and padding bits. Three bytes of it can claim a marker of 64 KiB.
    if not 0 < reconstruction <= 4096 + pixels // 256:
        raise ValueError("unexpected reconstruction data")
    return pixels


def _image_header(bits: Bits) -> int:
    _expect(bits, 16, 0x0AFF, "signature")
    width, height = read_size(bits)
    _expect(bits, 5, 0, "preview, animation or depth")
    bits.take(1)  # Whether 16-bit buffers suffice.
    _expect(bits, 3, 0, "extra channel or XYB")
    if not bits.take(1):
        _expect(bits, 1, 0, "profile")
        space, white = bits.enum(), bits.enum()
        primaries = bits.enum() if space == _RGB else 1
        if space not in (_RGB, _GREY) or (white, primaries) != (1, 1):
            raise ValueError("unexpected colour space")
        _expect(bits, 1, 0, "gamma")
        bits.enum(), bits.enum()  # The transfer curve and the rendering intent.
    _expect(bits, 3, 0b100, "extension or transform")
    bits.take(-bits.position % 8)
    return width * height


def _frame_header(bits: Bits) -> None:
    _expect(bits, 4, 0, "kind of frame")
    _expect(bits, 10, (_NO_SMOOTHING - 17) << 2 | 2, "flags")
    if bits.take(1):  # YCbCr, with its subsampling.
        bits.take(6)
    _expect(bits, 7, 0, "upsampling, passes, crop or blending")
    _expect(bits, 1, 1, "further frame")


def _expect(bits: Bits, count: int, value: int, what: str) -> None:
    if bits.take(count) != value:
        raise ValueError(f"unexpected {what}")
