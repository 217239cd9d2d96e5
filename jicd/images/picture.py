"""What a picture file holds, whatever its format."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from jicd.images.metadata import Metadata

if TYPE_CHECKING:
    from jicd.core.pixels import Pixels


@dataclass(frozen=True)
class Picture:
    """Upright pixels, and the metadata that came with them."""

    pixels: "Pixels"
    metadata: Metadata = field(default_factory=Metadata)
    notes: tuple[str, ...] = ()
    """What reading left out, such as a gain map or an unreadable profile."""

    def changed(self, pixels: "Pixels", **metadata: Any) -> "Picture":
        """A copy with other pixels, and with these fields of its metadata replaced."""
        return Picture(pixels, replace(self.metadata, **metadata), self.notes)
