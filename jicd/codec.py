"""What a codec and a restorer are, and the registry that imports each only when it is named."""

import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from jicd.container import Model
from jicd.errors import JicdError, about, unknown
from jicd.settings import from_mapping

if TYPE_CHECKING:
    from jicd.noise import Noise
    from jicd.pixels import Pixels


@dataclass(frozen=True)
class Layout:
    """The colour planes that a codec sees, which are shaped (height, width, channels)."""

    height: int
    width: int
    channels: int
    """1 or 3. Alpha never reaches a codec."""
    depth: int = 8
    dtype: str = "uint8"

    @property
    def peak(self) -> int:
        return (1 << self.depth) - 1

    @property
    def pixels(self) -> int:
        return self.height * self.width

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.height, self.width, self.channels


@dataclass(frozen=True)
class Target:
    """A quality from 1 to 8, or instead a size in bytes for the payload."""

    quality: float = 4.0
    size: int | None = None

    def budget(self, layout: Layout) -> int:
        """Bytes, for codecs that know only sizes: qualities 1, 4 and 7 are ⅛, ½ and 2 bpp."""
        if self.size is not None:
            return self.size
        return round(0.5 * 2 ** ((self.quality - 4) / 1.5) * layout.pixels / 8)


@dataclass(frozen=True)
class Coded:
    """A base layer."""

    payload: bytes
    quality: float = 0.0
    """Goes into the header in thousandths, and so comes back to `decode`. 0 if there is none."""


@dataclass(frozen=True)
class Options:
    """What the user chose."""

    settings: Mapping[str, Any] = field(default_factory=dict)
    checkpoint: str | None = None
    device: str = "cpu"


@dataclass(frozen=True)
class NoSettings:
    pass


class Stage:
    """A codec or a restorer."""

    Settings: ClassVar[type] = NoSettings
    """A frozen dataclass, whose fields are the keys of `--set`."""

    def __init__(self, options: Options | None = None):
        self.options = options or Options()
        self.settings: Any = from_mapping(self.Settings, self.options.settings)


class Codec(Stage, ABC):
    """Turns colour planes into a payload and back. Decoding never depends on the settings."""

    model: Model = Model()
    """The identity of its weights, if it has any."""

    reproducible: ClassVar[bool] = False
    """Whether `decode` gives the same pixels on every machine, so the exact layer can use them."""

    has_noise_layer: ClassVar[bool] = False

    fixed_rate: bool = False
    """Whether its weights decide the rate, so that it ignores the target."""

    @abstractmethod
    def encode(self, colour: "Pixels", layout: Layout, target: Target) -> Coded:
        """A size that is out of reach, such as 0, gives the nearest payload and no error."""

    @abstractmethod
    def decode(self, coded: Coded, layout: Layout) -> "Pixels":
        """Planes of `layout`. Any payload gives those or a `JicdError`, in bounded time."""

    def encode_noise(
        self, colour: "Pixels", coded: Coded, layout: Layout, size: int | None
    ) -> bytes:
        """The `noisy` layer on top of `coded`, near `size` bytes or else at the codec's default."""
        raise JicdError("this codec has no 'noisy' layer.")

    def decode_noise(self, coded: Coded, payload: bytes, layout: Layout) -> "Pixels":
        """The noisy picture, from the base layer and what `encode_noise` returned."""
        raise JicdError("this codec has no 'noisy' layer.")


@dataclass(frozen=True)
class Degradation:
    """What a restorer is told about the picture that it is given."""

    layout: Layout
    sigma: float
    """In sample values: the true σ, or the deviation of noisy − clean if there is no single one."""
    noise: "Noise | None" = None
    source: tuple[Codec, Coded] | None = None
    """The codec that decoded the picture and its payload, if it is the stage just before."""
    clean: "Pixels | None" = None
    """Only for a restorer that declares itself an `oracle`."""


class Restorer(Stage, ABC):
    """Removes noise or blur, before a codec or after it."""

    @property
    def oracle(self) -> bool:
        """Whether it looks at the clean picture. Results say so."""
        return False

    @abstractmethod
    def restore(self, colour: "Pixels", degradation: Degradation) -> "Pixels":
        """Planes of the same shape and type."""


@dataclass(frozen=True)
class Entry:
    path: str
    """`module:Class`."""
    number: int | None = None
    """Names it in a `.jicd` header, for good. Without one, its payload is a whole file."""


CODECS = {
    "compact": Entry("jicd.coding.compact:CompactCodec", 1),
    "paper": Entry("jicd.coding.paper:PaperCodec", 2),
    "cheng2020": Entry("jicd.coding.paper:Cheng2020Codec", 3),
    "spiht": Entry("jicd.baselines.wavelet.spiht:Spiht", 4),
    "yu": Entry("jicd.baselines.wavelet.yu:Yu", 5),
    "yu-sar": Entry("jicd.baselines.wavelet.yu:YuSar", 6),
    "carlavan": Entry("jicd.baselines.wavelet.carlavan:Carlavan", 7),
    "bpe": Entry("jicd.baselines.satellite.bpe:Bpe", 9),
    "cnes": Entry("jicd.baselines.satellite.cnes:Cnes", 10),
    "dithered": Entry("jicd.baselines.satellite.dithered:Dithered", 11),
    "sensing": Entry("jicd.baselines.satellite.sensing:Sensing", 12),
    "jpeg": Entry("jicd.baselines.standard:Jpeg"),
    "jpeg2000": Entry("jicd.baselines.standard:Jpeg2000"),
    "webp": Entry("jicd.baselines.standard:Webp"),
    "avif": Entry("jicd.baselines.standard:Avif"),
    "jxl": Entry("jicd.baselines.standard:Jxl"),
    "png": Entry("jicd.baselines.standard:Png"),
}

RESTORERS = {
    "ffdnet": Entry("jicd.baselines.denoisers:Ffdnet"),
    "bm3d": Entry("jicd.baselines.denoisers:Bm3d"),
    "forward": Entry("jicd.baselines.satellite.restorers:Forward"),
    "shearlet": Entry("jicd.baselines.satellite.restorers:Shearlet"),
    "stein": Entry("jicd.baselines.satellite.restorers:Stein"),
    "packet": Entry("jicd.baselines.satellite.restorers:Packet"),
    "tv-durand": Entry("jicd.baselines.satellite.coding_noise:TvDurand"),
    "tv-weiss": Entry("jicd.baselines.satellite.coding_noise:TvWeiss"),
    "stamm": Entry("jicd.baselines.satellite.coding_noise:Stamm"),
}

BURST_NUMBER = 8
"""The header's number for a burst of frames, which `jicd.baselines.coset` codes."""


def open_codec(name: str, options: Options | None = None) -> Codec:
    if name not in CODECS:
        raise unknown("codec", name, CODECS)
    codec: Codec = _open(name, CODECS[name], options)
    return codec


def open_restorer(name: str, options: Options | None = None) -> Restorer:
    if name not in RESTORERS:
        raise unknown("restorer", name, RESTORERS)
    restorer: Restorer = _open(name, RESTORERS[name], options)
    return restorer


def _open(name: str, entry: Entry, options: Options | None) -> Any:
    kind = pkgutil.resolve_name(entry.path)
    with about(name):
        from_mapping(kind.Settings, options.settings if options else {})
    return kind(options)


def codec_name(number: int) -> str:
    """The codec that a header's number stands for."""
    if number == BURST_NUMBER:
        return "coset"
    for name, entry in CODECS.items():
        if entry.number == number:
            return name
    raise JicdError(f"it needs codec number {number}, which this jicd lacks. Upgrade jicd.")
