"""The `noisy` layer."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from jicd.compact.base_decoder import Latent
from jicd.compact.codebooks import NOISE
from jicd.compact.config import CHECKERBOARD, STRIDE, TRAINED_LOG_STEPS, NoiseConfig
from jicd.compact.int16.context import Context, Hyperprior
from jicd.compact.int16.parts import Stored, exp2, from_patches, patch_matrix, to_patches
from jicd.compact.noise_decoder import NoiseDecoder
from jicd.core.codec import Layout
from jicd.core.pixels import Pixels
from jicd.core.threads import on_all_cores
from jicd.entropy.int16.layers import Floats, Pointwise
from jicd.entropy.streams import TileReader, TileWriter
from jicd.errors import JicdError

_BANDS = 192
_RATE = np.ones(_BANDS, np.float32), np.zeros(_BANDS, np.float32)
"""The latent is in steps already, and its channels have no prior."""


def _condition(log_step: float) -> float:
    return 0.25 * (min(max(log_step, TRAINED_LOG_STEPS[0]), TRAINED_LOG_STEPS[1]) + 5.5)


def _step(log_step: float) -> np.float32:
    return np.float32(exp2(np.array(log_step)))


class Int16Noise(NoiseDecoder):
    def __init__(self, find: Callable[[str], Any], config: NoiseConfig):
        """`find` gives the checkpoint's array of a name."""
        if sum(config.groups) != _BANDS:
            raise JicdError(f"the groups of its 'noisy' layer must have {_BANDS} channels in all.")
        stored, matrix = Stored(find, "noise"), patch_matrix(STRIDE)
        self.to_bands, self.from_bands = Pointwise((matrix, None)), Pointwise((matrix.T, None))
        self.hyperprior = Hyperprior(stored / "hyperprior", config.side, config.state)
        widths = config.state, config.context_hidden
        self.read_base = stored.pointwise("read_base.0", 2 * _BANDS + 1, config.state)
        self.mix_base = stored.block("read_base.1", *widths)
        groups = [(count, CHECKERBOARD) for count in config.groups]
        self.context = Context(stored / "context", groups, widths, NOISE)
        self.pull = stored.pointwise("pull", config.state, _BANDS)

    def _first_state(self, z_hat: Any, patches: Floats, log_step: float) -> Floats:
        bands = self.to_bands(patches - np.float32(0.5))
        size = np.abs(bands) / _step(log_step)
        plane = np.full_like(bands[..., :1], _condition(log_step))
        features = np.concatenate([0.25 * bands, 2 * size / (size + 1), plane], axis=2)
        state = self.mix_base(self.read_base(features))
        state += self.hyperprior(z_hat, (bands.shape[0], bands.shape[1]))
        return state

    def write_tile(
        self, z: Latent, y: Latent, base: Pixels, layout: Layout, log_step: float, discounted: int
    ) -> bytes:
        writer, patches = TileWriter(y.size, NOISE, discounted), to_patches(base, layout, STRIDE)
        z_hat = writer.write_side(z, self.hyperprior.log_scales(_condition(log_step), y.shape))
        self.context.write(writer, y, self._first_state(z_hat, patches, log_step), *_RATE)
        return writer.to_bytes()

    def read_tile(self, stream: bytes, base: Pixels, layout: Layout, log_step: float) -> Pixels:
        reader, patches = TileReader(stream, NOISE), to_patches(base, layout, STRIDE)
        z_hat = reader.read_side(self.hyperprior.log_scales(_condition(log_step), patches.shape))
        y_hat, state = self.context.read(
            reader, self._first_state(z_hat, patches, log_step), *_RATE
        )
        y_hat -= y_hat.clip(-1, 1) * self.pull(state)
        patches += self.from_bands(y_hat) * _step(log_step)
        return from_patches(patches, layout, STRIDE)

    def map(self, work: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        return on_all_cores(work, items)
