"""The decoders of `compact-1`: the PyTorch networks, with integer sums that float64 holds."""

from functools import partial
from typing import Any

import torch
from torch import Tensor

from jicd.compact.base_decoder import BaseDecoder, Latent
from jicd.compact.base_layer import BaseLayer
from jicd.compact.blocks import pad
from jicd.compact.codebooks import NOISE, PICTURE
from jicd.compact.config import STRIDE, BaseConfig
from jicd.compact.noise_decoder import NoiseDecoder
from jicd.compact.noise_layer import NoiseLayer
from jicd.core.codec import Layout
from jicd.core.learned import as_array, as_batch, to_pixels, to_tensor
from jicd.core.pixels import Pixels
from jicd.core.quality import level_of
from jicd.core.region import Window
from jicd.entropy.integer import integer_twin, on_grid
from jicd.entropy.sources import EntropyModel, read_tile, write_tile
from jicd.entropy.tiles import scaled


class Float64Base(BaseDecoder):
    synthesis_tile = 64

    def __init__(self, network: BaseLayer, config: BaseConfig):
        super().__init__(config)
        self.integer = integer_twin(network, without=("g_a", "h_a"))
        self.device = network.log_step.device

    def _model(self, quality: float, size: tuple[int, int]) -> EntropyModel[tuple[Tensor, Tensor]]:
        level = torch.tensor([level_of(quality)], dtype=torch.float64, device=self.device)
        return partial(self.integer.latent, rate=self.integer.rate(level), size=size)

    @torch.inference_mode()
    def write_tile(self, z: Latent, y: Latent, quality: float) -> tuple[bytes, Latent]:
        model, results = self._model(quality, (y.shape[0], y.shape[1])), list[Any]()
        latents = as_batch(z, self.device), as_batch(y, self.device)
        return write_tile(model, *latents, PICTURE, results=results), self._joined(*results[0])

    @torch.inference_mode()
    def read_tile(self, stream: bytes, quality: float, size: tuple[int, int]) -> Latent:
        return self._joined(*read_tile(self._model(quality, size), stream, PICTURE))

    def _joined(self, y_hat: Tensor, state: Tensor) -> Latent:
        return as_array(on_grid(self.integer.g_s.join(y_hat, state)))  # Float32 holds it exactly.

    @torch.inference_mode()
    def synthesise(self, joined: Latent, crop: Window, layout: Layout) -> Pixels:
        x_hat = self.integer.g_s(as_batch(joined, self.device).double())
        return to_pixels(x_hat[..., *scaled(crop, STRIDE)], layout)


class Float64Noise(NoiseDecoder):
    def __init__(self, network: NoiseLayer):
        self.integer = integer_twin(network, without=("h_a",))
        self.device = network.pull.weight.device

    def _given(self, base: Pixels, layout: Layout, log_step: float) -> dict[str, Any]:
        given = pad(to_tensor(base, layout, self.device), STRIDE).double()
        return {"base": given, "log_step": given.new_full((1, 1, 1, 1), log_step)}

    @torch.inference_mode()
    def write_tile(
        self, z: Latent, y: Latent, base: Pixels, layout: Layout, log_step: float, discounted: int
    ) -> bytes:
        model = partial(self.integer.latent, **self._given(base, layout, log_step))
        latents = as_batch(z, self.device), as_batch(y, self.device)
        return write_tile(model, *latents, NOISE, discounted)

    @torch.inference_mode()
    def read_tile(self, stream: bytes, base: Pixels, layout: Layout, log_step: float) -> Pixels:
        given = self._given(base, layout, log_step)
        y_hat, state = read_tile(partial(self.integer.latent, **given), stream, NOISE)
        return to_pixels(self.integer.g_s(y_hat, state, **given), layout)
