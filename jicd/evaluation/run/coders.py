"""A codec's whole files, whether they are `.jicd` files or of a format of its own."""

from dataclasses import dataclass, replace

from jicd.api import Decoder, Encoder, layout_of
from jicd.core import container
from jicd.core.codec import Codec, Coded, Layout, Target
from jicd.core.pixels import Pixels
from jicd.errors import JicdError, about
from jicd.evaluation.plan.steps import Point, Step
from jicd.evaluation.run.samples import Sample
from jicd.evaluation.run.scale import tone_layout, untoned


class OutOfReach(JicdError):
    """The codec cannot give this picture the rate that was asked for."""


@dataclass(frozen=True)
class Decoded:
    picture: Pixels
    layout: Layout
    coded: Coded
    base_bytes: int | None = None
    """The size of the file without its second layer, if it has one."""


Files = tuple[bytes, ...]
"""All that a decoder is given: a file, and perhaps what undoes the tone curve."""


class FileCoder:
    """For a codec whose payload is the file."""

    def __init__(self, step: Step, codec: Codec):
        self.codec = codec
        self._toned = step.toned and codec.needs_scale and not codec.lossless

    def write(self, pixels: Pixels, sample: Sample, point: Point) -> Files:
        layout, beside = sample.layout, Files()
        if self._toned and (scale := sample.scale):
            pixels, layout = scale.tones(pixels), scale.layout
            beside = scale.side_information(with_hot_pixels=point.keep != "denoised")
        target = Target() if point.quality is None else Target(point.quality)
        if point.bpp is not None:
            target = Target(
                size=max(round(point.bpp * layout.pixels / 8) - sum(map(len, beside)), 0)
            )
        return self.codec.encode(pixels, layout, target).payload, *beside

    def read(self, files: Files, layout: Layout, point: Point) -> Decoded:
        coded, beside = Coded(files[0]), files[1:]
        if not beside:
            return Decoded(self.codec.decode(coded, layout), layout, coded)
        tones = self.codec.decode(coded, tone_layout(beside, layout))
        return Decoded(untoned(tones, beside, layout), layout, coded)


class JicdFileCoder(FileCoder):
    """Its files are decoded by a second codec, which is told no settings, as they are in use."""

    def __init__(self, step: Step, codec: Codec):
        self.codec, self.encoder = codec, Encoder(step.name, step.options)
        self.encoder.codec = codec
        self.decoder = Decoder(replace(step.options, settings={}))

    def write(self, pixels: Pixels, sample: Sample, point: Point) -> Files:
        try:
            return (self.encoder.encode(pixels, point.request),)
        except JicdError as error:
            if point.bpp is None and point.noise_bpp is None:
                raise
            raise OutOfReach(str(error)) from error

    def read(self, files: Files, layout: Layout, point: Point) -> Decoded:
        file = container.unpack(files[0])
        with about("its own file does not decode"):
            picture = self.decoder.decode(file, point.keep)
        base = None if point.keep == "denoised" else len(container.pack(file.stripped()))
        coded = Coded(file.layer("denoised"), file.header.quality)
        return Decoded(picture, layout_of(file.header), coded, base)
