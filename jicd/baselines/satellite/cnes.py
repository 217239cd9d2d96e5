"""The chain that CNES flies (Carlavan 2013, thesis, chapter 3): restoration on the ground."""

import struct
from dataclasses import dataclass, replace

from jicd.baselines.satellite.bpe import Bpe, BpeSettings
from jicd.baselines.satellite.restoration import Restoration, check_threshold, stored
from jicd.baselines.satellite.shrinkage import METHODS
from jicd.core.codec import Codec, Coded, Layout, Options, Target
from jicd.core.fields import Reader
from jicd.core.pixels import Pixels
from jicd.errors import about
from jicd.noise.instrument import Instrument

_FIELDS = struct.Struct("<Bf")
"""The operating point and the threshold. The payload of `bpe` follows."""
_PACKET = METHODS["packet"]


@dataclass(frozen=True)
class CnesSettings(BpeSettings):
    op: int = 62
    """The operating point of the instrument that took the picture."""
    threshold: float = _PACKET.threshold
    """A lower one leaves more of the noise, as image analysts prefer."""

    def __post_init__(self) -> None:
        super().__post_init__()
        Instrument(self.op)
        check_threshold(self.threshold)


class Cnes(Codec):
    """`bpe`, whose decoder goes on to deconvolve and to threshold wavelet packets."""

    Settings = CnesSettings

    def encode(self, colour: Pixels, layout: Layout, target: Target) -> Coded:
        own = dict(vars(self.settings))
        fields = _FIELDS.pack(own.pop("op"), own.pop("threshold"))
        if target.size is not None:
            target = replace(target, size=max(target.size - len(fields), 0))
        return Coded(fields + Bpe(Options(own)).encode(colour, layout, target).payload)

    def decode(self, coded: Coded, layout: Layout) -> Pixels:
        reader = Reader(coded.payload, "its description of the instrument")
        op, threshold = _FIELDS.unpack(reader.take(_FIELDS.size))
        with about("its payload is damaged"):
            restoration = Restoration(_PACKET, Instrument(op))
            check_threshold(threshold)
        observed = Bpe().decode(Coded(reader.take(reader.remaining)), layout)
        return stored(restoration(observed, threshold), layout)
