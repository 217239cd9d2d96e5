"""The headers of a JPEG XL file that holds a JPEG (ISO/IEC 18181), read before libjxl sees them.

libjxl allocates whatever an image header, a frame header or the `jbrd` box claims. So only the
plain form that it writes for a JPEG without metadata is let through: one frame, of the full size.
"""

from fractions import Fraction

from jicd.images.boxes import boxes

_RATIOS = (None, *map(Fraction, ("1", "12/10", "4/3", "3/2", "16/9", "5/4", "2")))
_BOXES = {b"JXL ", b"ftyp", b"jxll", b"jxlp", b"jxlc", b"jbrd"}
_HEAD_BYTES = 64
_RGB, _GREY = 0, 1
_NO_SMOOTHING = 128


class _Bits:
    def __init__(self, data: bytes):
        self.value, self.position = int.from_bytes(data, "little"), 0

    def take(self, count: int) -> int:
        self.position += count
        return self.value >> (self.position - count) & (1 << count) - 1

    def expect(self, count: int, value: int, what: str) -> None:
        if self.take(count) != value:
            raise ValueError(f"unexpected {what}")

    def side(self, small: int) -> int:
        return 8 * (self.take(5) + 1) if small else self.take((9, 13, 18, 30)[self.take(2)]) + 1

    def enum(self) -> int:
        first, bits = ((0, 0), (1, 0), (2, 4), (18, 6))[self.take(2)]
        return first + self.take(bits)


def checked_pixels(jxl: bytes) -> int:
    """How many pixels it has. Any other form than the plain one is a `ValueError`."""
    start, reconstruction = b"", 0
    for kind, body in boxes(jxl):
        if kind not in _BOXES:
            raise ValueError("unexpected box")
        if kind == b"jbrd":
            reconstruction += len(body)
        elif kind in (b"jxlp", b"jxlc"):
            start = (start + body[4 * (kind == b"jxlp") :][:_HEAD_BYTES])[:_HEAD_BYTES]
    bits = _Bits(start)
    pixels = _image_header(bits)
    _frame_header(bits)
    # It holds Huffman tables and padding bits. Three bytes of it can claim a marker of 64 KiB.
    if not 0 < reconstruction <= 4096 + pixels // 256:
        raise ValueError("unexpected reconstruction data")
    return pixels


def _image_header(bits: _Bits) -> int:
    bits.expect(16, 0x0AFF, "signature")
    height = bits.side(small := bits.take(1))
    ratio = _RATIOS[bits.take(3)]
    width = bits.side(small) if ratio is None else int(height * ratio)
    bits.expect(5, 0, "preview, animation or depth")
    bits.take(1)  # Whether 16-bit buffers suffice.
    bits.expect(3, 0, "extra channel or XYB")
    if not bits.take(1):
        bits.expect(1, 0, "profile")
        space, white = bits.enum(), bits.enum()
        primaries = bits.enum() if space == _RGB else 1
        if space not in (_RGB, _GREY) or (white, primaries) != (1, 1):
            raise ValueError("unexpected colour space")
        bits.expect(1, 0, "gamma")
        bits.enum(), bits.enum()  # The transfer curve and the rendering intent.
    bits.expect(3, 0b100, "extension or transform")
    bits.take(-bits.position % 8)
    return width * height


def _frame_header(bits: _Bits) -> None:
    bits.expect(4, 0, "kind of frame")
    bits.expect(10, (_NO_SMOOTHING - 17) << 2 | 2, "flags")
    if bits.take(1):  # YCbCr, with its subsampling.
        bits.take(6)
    bits.expect(7, 0, "upsampling, passes, crop or blending")
    bits.expect(1, 1, "further frame")
