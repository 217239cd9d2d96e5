"""A codec's whole files, whether they are `.jicd` files or of a format of its own."""

from dataclasses import dataclass, replace

from jicd.api import Decoder, Encoder, layout_of
from jicd.core import container
from jicd.core.codec import Codec, Coded, Layout, Target
from jicd.core.pixels import Pixels
from jicd.errors import JicdError, about
from jicd.evaluation.plan.steps import Point, Step


class OutOfReach(JicdError):
    """The codec cannot give this picture the rate that was asked for."""


@dataclass(frozen=True)
class Decoded:
    picture: Pixels
    layout: Layout
    coded: Coded
    base_bytes: int | None = None
    """The size of the file without its second layer, if it has one."""


class FileCoder:
    """For a codec whose payload is the file."""

    def __init__(self, step: Step, codec: Codec):
        self.codec = codec

    def write(self, pixels: Pixels, layout: Layout, point: Point) -> bytes:
        size = None if point.bpp is None else round(point.bpp * layout.pixels / 8)
        target = Target(size=size) if point.quality is None else Target(point.quality)
        return self.codec.encode(pixels, layout, target).payload

    def read(self, data: bytes, layout: Layout, point: Point) -> Decoded:
        return Decoded(self.codec.decode(Coded(data), layout), layout, Coded(data))


class JicdFileCoder(FileCoder):
    """Its files are decoded by a second codec, which is told no settings, as they are in use."""

    def __init__(self, step: Step, codec: Codec):
        self.codec, self.encoder = codec, Encoder(step.name, step.options)
        self.encoder.codec = codec
        self.decoder = Decoder(replace(step.options, settings={}))

    def write(self, pixels: Pixels, layout: Layout, point: Point) -> bytes:
        try:
            return self.encoder.encode(pixels, point.request)
        except JicdError as error:
            if point.bpp is None and point.noise_bpp is None:
                raise
            raise OutOfReach(str(error)) from error

    def read(self, data: bytes, layout: Layout, point: Point) -> Decoded:
        file = container.unpack(data)
        with about("its own file does not decode"):
            picture = self.decoder.decode(file, point.keep)
        base = None if point.keep == "denoised" else len(container.pack(file.stripped()))
        coded = Coded(file.layer("denoised"), file.header.quality)
        return Decoded(picture, layout_of(file.header), coded, base)
