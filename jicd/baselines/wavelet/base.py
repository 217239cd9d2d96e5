"""What every wavelet codec can say about a payload, beside its pixels."""

from abc import abstractmethod
from dataclasses import dataclass

from jicd.baselines.wavelet.planes import to_pixels, to_samples
from jicd.baselines.wavelet.transform import Array, Pyramid
from jicd.core.codec import Codec, Coded, Layout
from jicd.core.pixels import Pixels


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
        """The decoder's reconstruction of each coefficient."""

    @abstractmethod
    def intervals(self, coded: Coded, layout: Layout) -> Intervals:
        """The quantisation interval of each coefficient."""

    def pixels(self, planes: Array, coded: Coded, layout: Layout) -> Pixels:
        """The picture, from the inverse transform of the coefficients."""
        return to_pixels(to_samples(planes, layout), layout)

    def decode(self, coded: Coded, layout: Layout) -> Pixels:
        pyramid, coefficients = self.coefficients(coded, layout)
        return self.pixels(pyramid.inverse(coefficients), coded, layout)
