"""FFDNet and BM3D, the denoisers that Ranjbar Alvar et al. (2022) compare with."""

import hashlib
import importlib.metadata
import io
import itertools
import os
from abc import abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from jicd.core.codec import Degradation, Options, Restorer
from jicd.core.files import read_bytes
from jicd.core.pixels import Pixels
from jicd.errors import JicdError, about

if TYPE_CHECKING:
    from torch import Tensor, nn

Signal = NDArray[np.floating]
"""Samples between 0 and 1, shaped (H, W, C)."""


@dataclass(frozen=True)
class DenoiserSettings:
    sigma: float | None = None
    """On the 0–255 scale, in place of the σ of the degradation."""

    def __post_init__(self) -> None:
        if self.sigma is not None and not 0 <= self.sigma <= 255:
            raise JicdError(f"sigma must be from 0 to 255, not {self.sigma:g}.")


class Denoiser(Restorer):
    """A remover of white Gaussian noise whose σ is known."""

    Settings = DenoiserSettings
    needs_scale = True

    def restore(self, colour: Pixels, degradation: Degradation) -> Pixels:
        peak, chosen = degradation.layout.peak, self.settings.sigma
        sigma = degradation.sigma / peak if chosen is None else chosen / 255
        denoised = self._denoise(colour.astype(np.float32) / peak, sigma)
        return np.rint(denoised.clip(0, 1) * peak).astype(colour.dtype)

    @abstractmethod
    def _denoise(self, noisy: Signal, sigma: float) -> Signal: ...


class Ffdnet(Denoiser):
    """FFDNet-clip (Zhang, Zuo and Zhang 2018), with weights from the folder `JICD_WEIGHTS`."""

    TILE, MARGIN = 768, 32
    """In pixels. The margin covers what 15 layers see at half size, so tiles leave no seam."""

    def __init__(self, options: Options | None = None):
        super().__init__(options)
        self._files = _find_weights()
        self._networks: dict[int, nn.Module] = {}
        data = b"".join(map(read_bytes, self._files.values()))
        self.version = f"weights {hashlib.sha256(data).hexdigest()[:16]}"

    def _denoise(self, noisy: Signal, sigma: float) -> Signal:
        from jicd.entropy.tiles import tiles

        height, width, _ = noisy.shape
        even = np.pad(noisy, [(0, height % 2), (0, width % 2), (0, 0)], mode="edge")
        denoised = np.empty_like(even)
        for tile in tiles(even.shape[0], even.shape[1], self.TILE, self.MARGIN):
            denoised[tile.inner] = self._run(even[tile.outer], sigma)[tile.crop]
        return denoised[:height, :width]

    def _run(self, noisy: Signal, sigma: float) -> Signal:
        import torch
        from torch.nn import functional

        network = self._network(noisy.shape[2])
        with torch.inference_mode():
            x = torch.from_numpy(noisy).permute(2, 0, 1)[None].to(self.options.device)
            x = functional.pixel_unshuffle(x, 2)
            x = torch.cat([x, torch.full_like(x[:, :1], sigma)], dim=1)
            y = network(x.contiguous(memory_format=torch.channels_last))
            return functional.pixel_shuffle(y, 2)[0].permute(1, 2, 0).cpu().numpy()

    def _network(self, channels: int) -> "nn.Module":
        if channels not in self._files:
            raise _no_weights(f"no {_WEIGHTS[channels][-1]} in {os.environ['JICD_WEIGHTS']}")
        if channels not in self._networks:
            with about(self._files[channels]):
                network = _build(_read_weights(self._files[channels]), channels)
            try:
                self._networks[channels] = network.to(self.options.device)
            except (RuntimeError, AssertionError) as error:
                raise JicdError(f"cannot use the device '{self.options.device}'.") from error
        return self._networks[channels]


_WEIGHTS = {
    3: ("ffdnet_clip_rgb.safetensors", "ffdnet_color_clip.safetensors", "ffdnet_color_clip.pth"),
    1: ("ffdnet_clip_gray.safetensors", "ffdnet_gray_clip.safetensors", "ffdnet_gray_clip.pth"),
}
"""For each number of channels, the names of its file. The last is the authors' own."""


def _find_weights() -> dict[int, Path]:
    if not (folder := os.environ.get("JICD_WEIGHTS")):
        raise _no_weights("JICD_WEIGHTS is not set")
    files = {}
    for channels, names in _WEIGHTS.items():
        if found := [path for name in names if (path := Path(folder, name)).is_file()]:
            files[channels] = found[0]
    if not files:
        raise _no_weights(f"no weights in {folder}")
    return files


def _no_weights(cause: str) -> JicdError:
    return JicdError(
        f"ffdnet: {cause}. Set JICD_WEIGHTS to a folder with {_WEIGHTS[3][-1]} and "
        f"{_WEIGHTS[1][-1]}, from release v1.0 of github.com/cszn/KAIR."
    )


def _read_weights(path: Path) -> "dict[str, Tensor]":
    import safetensors.torch
    import torch

    data = read_bytes(path)
    try:
        if path.suffix == ".safetensors":
            return safetensors.torch.load(data)
        return dict(torch.load(io.BytesIO(data), map_location="cpu", weights_only=True))
    except Exception as error:  # Unpickling damaged bytes can raise nearly anything.
        raise JicdError("it is damaged, or holds more than weights.") from error


def _build(weights: "dict[str, Tensor]", channels: int) -> "nn.Module":
    """3×3 convolutions with a ReLU between each two, as many and as wide as the weights are."""
    from torch import nn

    try:
        hidden = [len(weights["model.0.bias"])] * (len(weights) // 2 - 1)
        layers: list[nn.Module] = []
        for inputs, outputs in itertools.pairwise([4 * channels + 1, *hidden, 4 * channels]):
            layers += [nn.Conv2d(inputs, outputs, 3, padding=1, device="meta"), nn.ReLU(True)]
        network = nn.Sequential(*layers[:-1])
        nn.ModuleDict({"model": network}).load_state_dict(weights, assign=True)
    except (KeyError, RuntimeError, TypeError) as error:
        kind = "colour" if channels == 3 else "grey"
        raise JicdError(f"these are not the weights of a {kind} FFDNet.") from error
    return network.float()


class Bm3d(Denoiser):
    """BM3D, and for colour CBM3D (Dabov et al. 2007), from the authors' package."""

    _OPPONENT = np.array([[1 / 3, 1 / 3, 1 / 3], [1 / 2, 0, -1 / 2], [1 / 4, -1 / 2, 1 / 4]])
    _SMALLEST_SIDE = 32

    def __init__(self, options: Options | None = None):
        super().__init__(options)
        try:
            self.version = f"bm3d {importlib.metadata.version('bm3d')}"
        except importlib.metadata.PackageNotFoundError:
            raise JicdError(
                "bm3d is not installed, since its licence forbids commercial use. "
                "Get it with `pip install bm3d`."
            ) from None

    def _denoise(self, noisy: Signal, sigma: float) -> Signal:
        import bm3d

        if sigma == 0:
            return noisy
        height, width, channels = noisy.shape
        short = [(0, max(self._SMALLEST_SIDE - side, 0)) for side in (height, width)]
        # The package's own colour transform divides by zero where a plane is flat.
        transform = self._OPPONENT if channels == 3 else np.eye(1)
        planes = np.pad(noisy, [*short, (0, 0)], mode="symmetric") @ transform.T
        sigmas = sigma * np.linalg.norm(transform, axis=1)
        profile = bm3d.BM3DProfile()
        profile.num_threads = 1  # Its sums depend on their order.
        denoised = bm3d.bm3d(planes, sigmas.squeeze(), profile).reshape(planes.shape)
        return np.asarray(denoised[:height, :width] @ np.linalg.inv(transform).T)
