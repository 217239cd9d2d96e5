"""What every wavelet codec can say about a payload, beside its pixels."""

from abc import abstractmethod
from dataclasses import dataclass

from jicd.baselines.wavelet.planes import to_pixels, to_samples
from jicd.baselines.wavelet.transform import Array, Pyramid
from jicd.codec import Codec, Coded, Layout, Target
from jicd.pixels import Pixels

_SHORTFALL = 0.02


def filled(payload: bytes, layout: Layout, target: Target) -> Coded:
    """Make up with zeros, as any constant-rate coder does, a size that was asked for and that
    denoising has left too little to fill. To code more would only let noise back in."""
    size = min(target.size or 0, layout.pixels * layout.channels * layout.depth // 8)
    return Coded(payload.ljust(size, b"\0") if len(payload) < (1 - _SHORTFALL) * size else payload)


@dataclass(frozen=True)
class Intervals:
    """Bounds on each coefficient that the encoder quantised, shaped (C, H, W)."""

    pyramid: Pyramid
    lower: Array
    upper: Array


class WaveletCodec(Codec):
    """A codec that quantises the CDF 9/7 coefficients of `planes.to_planes`."""

    reproducible = True

    @abstractmethod
    def coefficients(self, coded: Coded, layout: Layout) -> tuple[Pyramid, Array]:
        """What the decoder takes each coefficient to be."""

    @abstractmethod
    def intervals(self, coded: Coded, layout: Layout) -> Intervals:
        """What the decoder knows for certain about each coefficient."""

    def pixels(self, planes: Array, coded: Coded, layout: Layout) -> Pixels:
        """The picture, from the inverse transform of the coefficients."""
        return to_pixels(to_samples(planes, layout), layout)

    def decode(self, coded: Coded, layout: Layout) -> Pixels:
        pyramid, coefficients = self.coefficients(coded, layout)
        return self.pixels(pyramid.inverse(coefficients), coded, layout)
