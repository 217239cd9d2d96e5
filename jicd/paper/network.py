"""`paper`, the system of Ranjbar Alvar et al. (2022), and `cheng2020`, the anchor it is built on.

    x ─ g_a ─ y ─┬─ h_a ─ ẑ ─ h_s ─ hyperprior, read by both entropy models
                 ├─ ŷ₁ ─┬────────── g_s ─────── the clean picture
                 └─ ŷ₂ ─┴────────── g_s_noisy ─ the noisy input

The blocks are CompressAI's, after Cheng et al. (2020), without attention and with one Gaussian.
"""

import contextlib
import copy
import warnings
from dataclasses import dataclass, field
from typing import Any, ClassVar

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from jicd.core.network import Network, mirror
from jicd.errors import JicdError

with warnings.catch_warnings(action="ignore", category=FutureWarning):  # From its dependencies.
    from compressai.layers import MaskedConv2d, ResidualBlock, ResidualBlockUpsample, subpel_conv3x3
    from compressai.models import Cheng2020Anchor, CompressionModel

LATENT_STRIDE = 16
SIDE_STRIDE = 64
"""Pixels to a position of z. Pictures are padded to a multiple of it."""
CONTEXT_SIZE = 5
WIDEST = 1024
TABLE_BUFFERS = ("_quantized_cdf", "_offset", "_cdf_length", "scale_table")
_TABLE_REACH = 2.0**10
_ROUNDING_PASSES = 3


@dataclass(frozen=True)
class Cheng2020Config:
    width: int = 192
    """The channels of the transforms."""
    latent: int | None = field(default=None, kw_only=True)
    """The channels of the latent, C, and of each synthesis's first block. By default, `width`."""
    side: int | None = field(default=None, kw_only=True)
    """The channels of z and of its transforms. By default, `width`."""

    def __post_init__(self) -> None:
        for name in ("width", "latent", "side"):
            if (value := getattr(self, name)) is not None and not 2 <= value <= WIDEST:
                raise JicdError(f"{name} must be from 2 to {WIDEST}, not {value}.")

    @property
    def latent_width(self) -> int:
        return self.latent or self.width

    @property
    def side_width(self) -> int:
        return self.side or self.width


@dataclass(frozen=True)
class PaperConfig(Cheng2020Config):
    enhancement: int = 12
    """The last C − i channels of the latent, which only the noisy picture needs."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.enhancement < self.latent_width:
            raise JicdError(
                f"enhancement must be from 1 to {self.latent_width - 1}, which is one under the "
                f"latent's width, not {self.enhancement}."
            )


@dataclass(frozen=True)
class Layer:
    """A part of the latent, its entropy model, and the synthesis that reads the latent up to it."""

    suffix: str
    """Follows `x_hat` and `y` in the keys of its results."""
    channels: slice
    context_prediction: nn.Conv2d
    entropy_parameters: nn.Sequential
    g_s: nn.Sequential

    def predict(self, y_hat: Tensor, hyperprior: Tensor) -> tuple[Tensor, Tensor]:
        """The scales and means of this layer's channels, each from those of `y_hat` before it."""
        features = torch.cat([hyperprior, self.context_prediction(y_hat)], dim=1)
        scales, means = self.entropy_parameters(features).float().chunk(2, dim=1)
        return scales, means

    def rounded(self, y: Tensor, hyperprior: Tensor) -> Tensor:
        """round(y − μ) + μ for this layer's channels, with the gradient of y.

        Each μ depends on the rounded values before it, which a file finds one front at a time.
        A few passes over all positions at once give errors of the same kind.
        """
        y = y[:, self.channels]
        with torch.no_grad():
            y_hat = y.round()
            for _ in range(_ROUNDING_PASSES):
                _, means = self.predict(y_hat, hyperprior)
                y_hat = (y - means).round() + means
        return y + (y_hat - y.detach())


class _Context(MaskedConv2d):
    """Masks inside the graph. CompressAI's does so outside it, so the hidden taps get gradients.

    Those are large, since they see the very value to be predicted, and would rule the clipping.
    """

    def __init__(self, channels: int):
        super().__init__(channels, 2 * channels, CONTEXT_SIZE, padding=CONTEXT_SIZE // 2)

    def forward(self, x: Tensor) -> Tensor:
        reach = CONTEXT_SIZE // 2
        above = (self.weight * self.mask)[:, :, : reach + 1]  # The rows below are all hidden.
        return torch.conv2d(F.pad(x, (reach, reach, reach, 0)), above, self.bias)


class _Shortcut(nn.Conv2d):
    """A 1×1 convolution of stride 2, as subsampling and then one of stride 1.

    oneDNN's gradient of the strided one corrupts memory on few channels in channels-last order
    (https://github.com/uxlfoundation/oneDNN/issues/6035).
    """

    def forward(self, x: Tensor) -> Tensor:
        return super().forward(x[..., ::2, ::2])


def _entropy_parameters(channels: int, side: int) -> nn.Sequential:
    """From the hyperprior and a context to scales and means, narrowing in three equal steps."""
    widths = [2 * channels + 2 * side * thirds // 3 for thirds in (3, 2, 1, 0)]
    return nn.Sequential(
        nn.Conv2d(widths[0], widths[1], 1),
        nn.LeakyReLU(inplace=True),
        nn.Conv2d(widths[1], widths[2], 1),
        nn.LeakyReLU(inplace=True),
        nn.Conv2d(widths[2], widths[3], 1),
    )


class Synthesis(nn.Sequential):
    """g_s: residual blocks, each followed by a doubling."""


def _synthesis(channels: int, shape: Cheng2020Config) -> Synthesis:
    blocks, width = [ResidualBlock(channels, shape.latent_width)], shape.width
    for inputs in (shape.latent_width, width, width):
        blocks += [ResidualBlockUpsample(inputs, width, 2), ResidualBlock(width, width)]
    return Synthesis(*blocks, subpel_conv3x3(width, 3, 2))


class Cheng2020(CompressionModel, Network):
    """CompressAI's `Cheng2020Anchor`, with the same weights under the same names.

    It takes RGB pictures in 0–1 of any size, shaped (N, 3, H, W), and computes likelihoods in
    float32 under mixed precision. `jicd.load` adds `compress` and `decompress`.
    """

    Config: ClassVar[type] = Cheng2020Config

    def __init__(self, shape: Cheng2020Config | None = None):
        super().__init__()
        self.shape = shape or Cheng2020Config()
        width, latent, side = self.shape.width, self.shape.latent_width, self.shape.side_width
        anchor = Cheng2020Anchor(width)
        hyper = anchor if side == width else Cheng2020Anchor(side)
        self.g_a, self.h_a, self.h_s = anchor.g_a, hyper.h_a, hyper.h_s
        for block in self.g_a[:-1:2]:
            block.skip = _Shortcut(block.skip.in_channels, block.skip.out_channels, 1)
        if not width == latent == side:
            self.g_a[-1] = nn.Conv2d(width, latent, 3, stride=2, padding=1)
            self.h_a[0] = nn.Conv2d(latent, side, 3, padding=1)
            anchor.entropy_parameters = _entropy_parameters(latent, side)
            anchor.g_s = _synthesis(latent, self.shape)
        anchor.g_s = Synthesis(*anchor.g_s)
        self.entropy_bottleneck = hyper.entropy_bottleneck
        self.gaussian_conditional = anchor.gaussian_conditional
        self._add_layers(anchor)
        self.to(memory_format=torch.channels_last)
        self.register_load_state_dict_pre_hook(_complete)

    def _add_layers(self, anchor: Cheng2020Anchor) -> None:
        self.context_prediction = _Context(self.shape.latent_width)
        self.entropy_parameters, self.g_s = anchor.entropy_parameters, anchor.g_s

    def layers(self) -> list[Layer]:
        """From the base on."""
        channels = slice(0, self.context_prediction.in_channels)
        return [Layer("", channels, self.context_prediction, self.entropy_parameters, self.g_s)]

    def forward(self, x: Tensor, *, rounded: bool = False) -> dict[str, Any]:
        """Each layer's picture and `likelihoods`, under uniform noise, or rounded in evaluation.

        Args:
            x: The pictures.
            rounded: The contexts and the syntheses read ŷ as a file would hold it, with gradients
                that pass straight through. In training, rates are still those under noise.
        """
        (height, width), layers = x.shape[2:], self.layers()
        y = self.g_a(mirror(x, SIDE_STRIDE)).float()
        z = self.h_a(y).float()
        with _full_precision(x.device):
            z_hat, z_likelihoods = self.entropy_bottleneck(z)
        hyperprior = self.h_s(z_hat)
        if rounded:
            y_hat = torch.cat([layer.rounded(y, hyperprior) for layer in layers], dim=1)
        else:
            y_hat = self.gaussian_conditional.quantize(
                y, "noise" if self.training else "dequantize"
            )

        result: dict[str, Any] = {"likelihoods": {"z": z_likelihoods}}
        result["latents"] = {"y": y, "y_hat": y_hat, "z": z, "z_hat": z_hat}
        for layer in layers:
            scales, means = layer.predict(y_hat[:, layer.channels], hyperprior)
            _, likelihoods = self.gaussian_conditional(y[:, layer.channels], scales, means)
            result["likelihoods"][f"y{layer.suffix}"] = likelihoods
            x_hat = layer.g_s(y_hat[:, : layer.channels.stop])
            result[f"x_hat{layer.suffix}"] = x_hat[..., :height, :width]
        return result

    def aux_loss(self) -> Tensor:
        with _full_precision(self.entropy_bottleneck.quantiles.device):
            loss: Tensor = super().aux_loss()
        return loss

    @torch.no_grad()
    def derive_tables(self) -> None:
        """Solve for the quantiles that the auxiliary loss seeks, and fill z's tables from them.

        It works in float64, so that other machines round to the same 16-bit frequencies.
        """
        prior = copy.deepcopy(self.entropy_bottleneck).cpu().double()
        prior.quantiles.zero_()
        for halving in range(1, 23):  # Bisection, down to the 2⁻¹² of a fixed-point activation.
            below = prior._logits_cumulative(prior.quantiles, True) < prior.target
            prior.quantiles += torch.where(below, 1, -1) * _TABLE_REACH / 2**halving
        prior.update(force=True)
        self.load_state_dict(prior.state_dict(prefix="entropy_bottleneck."), strict=False)

    def exported_weights(self) -> dict[str, Tensor]:
        self.derive_tables()
        return super().exported_weights()

    # CompressAI's own resizes the tables, but only once and never under a parent module.
    load_state_dict = nn.Module.load_state_dict


class Paper(Cheng2020):
    """Joint compression and denoising by a scalable latent (Ranjbar Alvar et al. 2022, section 4).

    `forward` gives the denoised `x_hat`, which costs the likelihoods `z` and `y`, and the noisy
    `x_hat_noisy`, which also costs `y_noisy`.
    """

    Config = PaperConfig
    shape: PaperConfig

    def __init__(self, shape: PaperConfig | None = None):
        super().__init__(shape or PaperConfig())

    def _add_layers(self, anchor: Cheng2020Anchor) -> None:
        side, enhancement = self.shape.side_width, self.shape.enhancement
        base = self.shape.latent_width - enhancement
        self.context_prediction = _Context(base)
        self.entropy_parameters = _entropy_parameters(base, side)
        self.g_s = _synthesis(base, self.shape)
        self.context_prediction_noisy = _Context(enhancement)
        self.entropy_parameters_noisy = _entropy_parameters(enhancement, side)
        self.g_s_noisy = anchor.g_s

    def layers(self) -> list[Layer]:
        (base,) = super().layers()
        rest = slice(base.channels.stop, self.shape.latent_width)
        networks = self.context_prediction_noisy, self.entropy_parameters_noisy, self.g_s_noisy
        return [base, Layer("_noisy", rest, *networks)]


def _full_precision(device: torch.device) -> contextlib.AbstractContextManager[Any]:
    if not torch.amp.is_autocast_available(device.type):
        return contextlib.nullcontext()
    return torch.autocast(device.type, enabled=False)


def _complete(network: nn.Module, weights: dict[str, Tensor], prefix: str, *_: Any) -> None:
    """Before loading: room for CompressAI's tables, and the masks, which a file may leave out."""
    for name, buffer in network.named_buffers():
        if name.endswith(TABLE_BUFFERS) and prefix + name in weights:
            buffer.resize_(weights[prefix + name].shape)
        elif name.endswith(".mask"):
            weights.setdefault(prefix + name, buffer)
