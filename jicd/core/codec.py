"""What a codec and a restorer are."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from jicd.core.container import ModelId
from jicd.core.region import Region
from jicd.core.settings import from_mapping
from jicd.errors import JicdError

if TYPE_CHECKING:
    from jicd.core.checkpoint import Checkpoint
    from jicd.core.pixels import Pixels
    from jicd.noise import Noise


@dataclass(frozen=True)
class Layout:
    """The colour planes that a codec sees, which are shaped (height, width, channels)."""

    height: int
    width: int
    channels: int
    """1 or 3. Alpha never reaches a codec."""
    depth: int = 8
    dtype: str = "uint8"
    frames: int = 1
    """Of a burst, which stand one above the other in `height`."""

    @property
    def peak(self) -> int:
        return (1 << self.depth) - 1

    @property
    def pixels(self) -> int:
        return self.height * self.width

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.height, self.width, self.channels

    @property
    def whole(self) -> Region:
        return Region(0, 0, self.width, self.height)


@dataclass(frozen=True)
class Target:
    """A quality from 1 to 8, or instead a size in bytes for the payload."""

    quality: float = 4.0
    size: int | None = None
    denoise: float = 1.0
    """The share of the noise to remove, for a codec that `keeps_some_noise`."""
    denoise_by_tone: tuple[float, ...] = ()
    """Scales that share at even steps from black to white, where a tone curve weakens the noise."""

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
    notes: tuple[str, ...] = ()
    """What the user should know of it. They are not stored."""


@dataclass(frozen=True)
class Options:
    """What the user chose."""

    settings: Mapping[str, Any] = field(default_factory=dict)
    checkpoint: "str | Checkpoint | None" = None
    """A path, or weights that are in memory."""
    device: str = "cpu"


@dataclass(frozen=True)
class NoSettings:
    pass


class Stage:
    """A codec or a restorer."""

    Settings: ClassVar[type] = NoSettings
    """A frozen dataclass, whose fields are the keys of `--set`."""

    model: ModelId = ModelId()
    """The identity of its weights, if a file names them."""

    version: str = ""
    """The libraries and other weights that decide its output, beside jicd's own code."""

    oracle: bool = False
    """Whether it looks at the clean picture. Results say so."""

    needs_scale: bool = False
    """Whether it works in shares of white, so that evaluation gives it a deep picture's tones."""

    def __init__(self, options: Options | None = None):
        self.options = options or Options()
        self.settings: Any = from_mapping(self.Settings, self.options.settings)


class Codec(Stage, ABC):
    """Turns colour planes into a payload and back. Decoding never depends on the settings."""

    reproducible: ClassVar[bool] = False
    """Whether `decode` gives the same pixels on every machine, so the exact layer can use them."""

    has_noise_layer: ClassVar[bool] = False

    keeps_some_noise: ClassVar[bool] = False
    """Whether it heeds `Target.denoise`."""

    fixed_rate: bool = False
    """Whether its weights decide the rate, so that it ignores the target."""

    lossless: bool = False

    qualities: tuple[float, ...] | None = None
    """Set if it has only these qualities, and none between them."""

    @abstractmethod
    def encode(self, colour: "Pixels", layout: Layout, target: Target) -> Coded:
        """A size that is out of reach, such as 0, gives the nearest payload and no error."""

    @abstractmethod
    def decode(self, coded: Coded, layout: Layout) -> "Pixels":
        """Planes of `layout`. Any payload gives those or a `JicdError`, in bounded time."""

    def decode_region(self, coded: Coded, layout: Layout, region: Region) -> "Pixels":
        """A part of what `decode` gives, which lies inside it. A codec with tiles can save work."""
        return self.decode(coded, layout)[region.window].copy()

    def figures(self, payload: bytes) -> dict[str, float]:
        """What it measures of its own payload, for the results."""
        return {}

    def encode_noise(
        self, colour: "Pixels", coded: Coded, layout: Layout, size: int | None
    ) -> bytes:
        """The `noisy` layer on top of `coded`, near `size` bytes or else at the codec's default."""
        raise JicdError("this codec has no 'noisy' layer.")

    def decode_noise(self, coded: Coded, payload: bytes, layout: Layout) -> "Pixels":
        """The noisy picture, from the base layer and what `encode_noise` returned."""
        raise JicdError("this codec has no 'noisy' layer.")

    def decode_noise_region(
        self, coded: Coded, payload: bytes, layout: Layout, region: Region
    ) -> "Pixels":
        """As `decode_region`, of what `decode_noise` gives."""
        return self.decode_noise(coded, payload, layout)[region.window].copy()


@dataclass(frozen=True)
class Degradation:
    """What a restorer knows about the picture that it is given."""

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

    @abstractmethod
    def restore(self, colour: "Pixels", degradation: Degradation) -> "Pixels":
        """Planes of the same shape and type."""
