"""What the samples of a page stand for: colours, alpha, bands, or the indices of a palette."""

from dataclasses import dataclass, replace

import numpy as np
import tifffile

from jicd.core.pixels import Pixels
from jicd.images import palettes
from jicd.images.refusals import damaged
from jicd.images.samples import widen
from jicd.images.tiff import page_samples, tags


@dataclass(frozen=True)
class Meaning:
    together: bool
    """Whether the samples are the colours and alpha of one picture, and not bands."""
    white: int | None
    """Of unsigned samples of up to 16 bits."""
    inverted: bool = False
    premultiplied: bool = False
    alpha_bands: tuple[int, ...] = ()
    """The bands that the file calls alpha, unless they are `together`."""
    palette: Pixels | None = None
    """(N, 3), as it is stored."""
    is_lut: bool = False

    @classmethod
    def of(cls, page: tifffile.TiffPage) -> "Meaning":
        bits = page.bitspersample if isinstance(page.bitspersample, int) else 8
        white = 2**bits - 1 if page.sampleformat == 1 and bits <= 16 else None
        if page.photometric == tags.PALETTE:
            return cls._of_palette(page, white)
        count, extras = page.samplesperpixel, page.extrasamples
        colours = 3 if page.photometric in (tags.RGB, tags.YCBCR) else 1
        has_alpha = count == colours + 1 and any(extras[-1:])
        meaning = cls(True, white, page.photometric == tags.MIN_IS_WHITE and white is not None)
        if has_alpha or count == colours:
            return replace(meaning, premultiplied=has_alpha and extras[-1] == tags.PREMULTIPLIED)
        alphas = tuple(band for band, kind in enumerate(extras, count - len(extras)) if kind)
        return replace(meaning, together=False, alpha_bands=alphas)

    @classmethod
    def _of_palette(cls, page: tifffile.TiffPage, white: int | None) -> "Meaning":
        if page.colormap is None or white is None or page.samplesperpixel > 2:
            raise damaged("its palette is missing, or does not fit its samples")
        has_indices = page.samplesperpixel == 1 and not page_samples.needs_libtiff(page)
        table = page.colormap.T
        return cls(True, white, palette=table, is_lut=has_indices and palettes.is_ramp(table))

    @property
    def is_applied(self) -> bool:
        """Whether a palette makes colours of the samples."""
        return self.palette is not None and not self.is_lut

    @property
    def lut(self) -> bytes | None:
        return palettes.to_lut(self.palette) if self.is_lut and self.palette is not None else None

    def pixels(self, samples: Pixels, band: int = 0) -> Pixels:
        """(H, W, C) with black at 0 and at least 8 bits. Of bands, only the first is inverted."""
        if self.white is None or self.is_lut:
            return samples
        if self.palette is not None:
            table = palettes.from_lut(palettes.to_lut(self.palette))
            colours = table.take(samples[..., 0], 0, mode="clip")
            alpha = samples[..., 1:].astype(np.uint32) * np.iinfo(colours.dtype).max // self.white
            return np.concatenate([colours, alpha.astype(colours.dtype)], axis=2)
        if self.inverted and band == 0:
            samples = np.concatenate([self.white - samples[..., :1], samples[..., 1:]], axis=2)
        return widen(samples, self.white)
