"""What a command reports of a `.jicd` file that it wrote."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Written:
    """A `.jicd` file that was written."""

    size: int
    pixels: int
    notes: tuple[str, ...] = ()
    original_size: int | None = None
    """Of the input, if it was kept."""

    @property
    def bpp(self) -> float:
        return 8 * self.size / self.pixels
