"""The shape of `compact`, which its networks and its decoders share."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from jicd.core.quality import LEVELS

STRIDE = 8
"""The pixels along each side of one position of the latent."""

TRAINED_LEVELS = (LEVELS[0] - 0.6, LEVELS[-1] + 0.2)
"""Beyond these the networks see the nearest end, and only the step goes on changing."""
TRAINED_LOG_STEPS = (-9.5, -1.5)
"""log₂ of the step, for pixels in 0–1."""

Order = Sequence[Sequence[int]]
"""An order of passes. Each pass lists its cells of a 2×2 block, which are numbered row by row."""
QUARTERS = ((0,), (3,), (1,), (2,))
CHECKERBOARD = ((0, 3), (1, 2))
BASE_ORDERS = (QUARTERS, CHECKERBOARD, CHECKERBOARD)
"""Of each group of the base layer's channels."""


def latent_size(height: int, width: int) -> tuple[int, int]:
    """The fewest positions that cover a picture. Any more would spend bits on its padding."""
    return -(-height // STRIDE), -(-width // STRIDE)


@dataclass(frozen=True)
class BaseConfig:
    """Widths in channels, and depths in blocks. *Fine* is 1/4 resolution; the latent is at 1/8."""

    denoiser_widths: tuple[int, int, int] = (64, 96, 96)
    """At 1/4, 1/8 and 1/16, as are the depths of its two U-Nets."""
    gate_depths: tuple[int, int, int] = (1, 1, 2)
    correction_depths: tuple[int, int, int] = (1, 1, 3)
    analysis_depth: int = 2
    groups: tuple[int, int, int] = (8, 24, 64)
    """The latent's channels, in the order of coding."""
    side: int = 32
    state: int = 96
    context_hidden: int = 48
    fine: int = 64
    synthesis_depths: tuple[int, int] = (2, 2)
    """At 1/8, and at 1/4."""
    correction_widths: tuple[int, int, int] | None = None
    """Of the denoiser's second U-Net, where they differ from those of the first."""
    analysis_fine_depth: int = 0
    """Blocks at 1/4. With any, the analysis reads the denoised picture and no other feature."""
    detour: int = 128
    detour_depths: tuple[int, int] = (0, 0)
    """Blocks at 1/16, in the analysis and in the synthesis."""

    @property
    def latent(self) -> int:
        return sum(self.groups)

    @property
    def fine_reach(self) -> int:
        """How many positions of the latent the synthesis looks to each side, once it is at 1/4."""
        return self.synthesis_depths[1] // 2 + 1

    @property
    def reach(self) -> int:
        """The same for all of the synthesis."""
        detour = self.detour_depths[1] and 2 * self.detour_depths[1] + 1
        return detour + self.synthesis_depths[0] + self.fine_reach


@dataclass(frozen=True)
class NoiseConfig:
    """Widths in channels, at 1/8 resolution."""

    groups: tuple[int, int, int] = (12, 52, 128)
    side: int = 8
    state: int = 48
    context_hidden: int = 24


@dataclass(frozen=True)
class CompactConfig:
    base: BaseConfig = field(default_factory=BaseConfig)
    noise: NoiseConfig = field(default_factory=NoiseConfig)
