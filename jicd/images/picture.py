"""What a picture file holds, whatever its format."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jicd.core.pixels import Pixels


@dataclass(frozen=True)
class Picture:
    """Upright pixels with straight alpha, and the metadata that came with them."""

    pixels: "Pixels"
    exif: bytes | None = None
    """From its TIFF header on, without the `Exif` prefix of JPEG."""
    icc: bytes | None = None
