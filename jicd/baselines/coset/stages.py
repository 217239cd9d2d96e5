"""Coset coding and its JPEG anchors as codecs of the harness, whose frames stand in one plane."""

import hashlib
import re
from dataclasses import dataclass

from jicd.baselines import coset
from jicd.baselines.coset import jpeg
from jicd.baselines.coset.blurs import read_blurs
from jicd.core.codec import Codec, Coded, Layout, Options, Target
from jicd.core.pixels import Pixels


@dataclass(frozen=True)
class CosetSettings:
    first: str = "jpeg"
    jpeg_quality: int | None = None
    allocation: str = "gradient"
    blurs: str | None = None


class CosetBurst(Codec):
    """Its quality is the coset bits for each pixel of the other frames."""

    Settings = CosetSettings

    def __init__(self, options: Options | None = None):
        super().__init__(options)
        self.choices = vars(self.settings) | {"blurs": read_blurs(self.settings.blurs)}
        blurs = repr([blur.tolist() for blur in self.choices["blurs"] or ()])
        self.version = f"blurs {hashlib.sha256(blurs.encode()).hexdigest()[:12]}"

    def encode(self, colour: Pixels, layout: Layout, target: Target) -> Coded:
        frames = colour.reshape(layout.frames, -1, layout.width)
        return Coded(coset.encode(frames, target.quality, **self.choices))

    def decode(self, coded: Coded, layout: Layout) -> Pixels:
        return coset.decode(coded.payload).reshape(layout.shape)

    def figures(self, payload: bytes) -> dict[str, float]:
        return {"first frame bytes": int(coset.describe(payload)["first_frame_bytes"])}


@dataclass(frozen=True)
class JpegSettings:
    differences: bool = False


class JpegBurst(Codec):
    """A JPEG file for each frame, one after the other. Its quality is JPEG's own."""

    Settings = JpegSettings

    def encode(self, colour: Pixels, layout: Layout, target: Target) -> Coded:
        encode = jpeg.encode_differences if self.settings.differences else jpeg.encode_each
        frames = colour.reshape(layout.frames, -1, layout.width)
        return Coded(b"".join(encode(frames, int(target.quality))))

    def decode(self, coded: Coded, layout: Layout) -> Pixels:
        decode = jpeg.decode_differences if self.settings.differences else jpeg.decode_each
        size = layout.height // layout.frames, layout.width
        return decode(_files(coded.payload), size).reshape(layout.shape)

    def figures(self, payload: bytes) -> dict[str, float]:
        return {"first frame bytes": len(_files(payload)[0])}


def _files(payload: bytes) -> list[bytes]:
    """Cut between each end-of-image marker and the start-of-image marker after it."""
    return re.split(rb"(?<=\xff\xd9)(?=\xff\xd8)", payload)
